#include "icc_blob.h"

#include "icc_crc.h"

#define VERSION 1
#define WORD_BYTES 4
#define HEADER_WORDS (ICC_BLOB_BODY / WORD_BYTES)

static size_t content_bytes(const icc_blob_kind_t *kind) {
    return (size_t)kind->body_bytes + (size_t)ICC_BLOB_BODY;
}

bool icc_blob_fits(const icc_blob_kind_t *kind, const uint8_t *blob, size_t bytes) {
    return blob != NULL && bytes >= content_bytes(kind) + (size_t)WORD_BYTES;
}

void icc_blob_seal(const icc_blob_kind_t *kind, uint8_t *blob) {
    const int32_t header[HEADER_WORDS] = {kind->magic, VERSION, kind->identity};
    (void)memcpy(blob, header, sizeof header);
    const uint32_t crc = icc_crc32(blob, content_bytes(kind));
    (void)memcpy(&blob[content_bytes(kind)], &crc, sizeof crc);
}

bool icc_blob_is_sound(const icc_blob_kind_t *kind, const uint8_t *blob, size_t bytes) {
    if (!icc_blob_fits(kind, blob, bytes)) {
        return false;
    }
    int32_t header[HEADER_WORDS];
    uint32_t crc;
    (void)memcpy(header, blob, sizeof header);
    (void)memcpy(&crc, &blob[content_bytes(kind)], sizeof crc);
    const bool ours =
        header[0] == kind->magic && header[1] == VERSION && header[2] == kind->identity;
    return ours && crc == icc_crc32(blob, content_bytes(kind));
}

int32_t icc_blob_word(const uint8_t *blob, int32_t index) {
    int32_t word;
    (void)memcpy(&word, &blob[ICC_BLOB_BODY + WORD_BYTES * index], sizeof word);
    return word;
}
