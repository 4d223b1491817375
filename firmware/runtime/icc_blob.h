/* The frame around all that the firmware saves.
 *
 * A blob lies at any alignment, and is little-endian: a magic word, the version, the detector's
 * identity, a body, and a CRC-32 of all those. Bytes after it are ignored. */
#ifndef ICC_BLOB_H
#define ICC_BLOB_H

#include "icc_compiler.h"

#define ICC_BLOB_BODY 12 /* where the body begins */

typedef struct {
    int32_t magic;
    int32_t identity; /* tells this detector's blobs from another's */
    int32_t body_bytes;
} icc_blob_kind_t;

bool icc_blob_fits(const icc_blob_kind_t *kind, const uint8_t *blob, size_t bytes);

/* Write the frame around a body that is in its place. */
void icc_blob_seal(const icc_blob_kind_t *kind, uint8_t *blob);

/* Whether it is whole, undamaged and of this kind. */
bool icc_blob_is_sound(const icc_blob_kind_t *kind, const uint8_t *blob, size_t bytes);

/* A word of the body. */
int32_t icc_blob_word(const uint8_t *blob, int32_t index);

#endif
