#include "icc_enrolment.h"

#include "icc_crc.h"

#define MAGIC 0x4c524e45u /* "ENRL" */
#define VERSION 1u
#define HEADER_WORDS 3

static int32_t enrolment_words(const icc_enrolment_params_t *params) {
    return params->classes * (1 + params->width);
}

static void write_word(uint8_t *blob, int32_t index, uint32_t word) {
    for (int32_t i = 0; i < 4; i++) {
        blob[4 * index + i] = (uint8_t)(word >> (8 * i));
    }
}

static uint32_t read_word(const uint8_t *blob, int32_t index) {
    uint32_t word = 0;
    for (int32_t i = 0; i < 4; i++) {
        word |= (uint32_t)blob[4 * index + i] << (8 * i);
    }
    return word;
}

int32_t icc_enrolment_shots(const icc_enrolment_params_t *params, const int32_t *enrolment) {
    int32_t fewest = enrolment[0];
    for (int32_t i = 1; i < params->classes; i++) {
        fewest = enrolment[i] < fewest ? enrolment[i] : fewest;
    }
    return fewest;
}

int32_t *icc_enrolment_claim(const icc_enrolment_params_t *params, int32_t *enrolment,
                             int32_t class_index, int32_t count) {
    if (enrolment[class_index] + count > ICC_MOST_EXAMPLES) {
        return NULL;
    }
    enrolment[class_index] += count;
    return &enrolment[params->classes + class_index * params->width];
}

icc_status_t icc_enrolment_add(const icc_enrolment_params_t *params, int32_t *enrolment,
                               unsigned class_index, const int16_t *unit) {
    if (class_index >= (unsigned)params->classes) {
        return ICC_BAD_ARGUMENT;
    }
    if (unit == NULL) {
        return ICC_NO_WINDOW;
    }
    int32_t *sums = icc_enrolment_claim(params, enrolment, (int32_t)class_index, 1);
    if (sums == NULL) {
        return ICC_FULL;
    }
    for (int32_t i = 0; i < params->width; i++) {
        sums[i] += unit[i];
    }
    return ICC_OK;
}

void icc_enrolment_reset(const icc_enrolment_params_t *params, int32_t *enrolment) {
    memset(enrolment, 0, (size_t)enrolment_words(params) * sizeof *enrolment);
}

icc_status_t icc_enrolment_save(const icc_enrolment_params_t *params, const int32_t *enrolment,
                                uint8_t *blob, size_t bytes) {
    const int32_t body = HEADER_WORDS + enrolment_words(params);
    if (bytes < 4 * (size_t)(body + 1) || blob == NULL) {
        return ICC_BAD_ARGUMENT;
    }
    write_word(blob, 0, MAGIC);
    write_word(blob, 1, VERSION);
    write_word(blob, 2, (uint32_t)params->identity);
    for (int32_t i = HEADER_WORDS; i < body; i++) {
        write_word(blob, i, (uint32_t)enrolment[i - HEADER_WORDS]);
    }
    write_word(blob, body, icc_crc32(blob, 4 * (size_t)body));
    return ICC_OK;
}

/* A CRC guards against damage only. Sums that no examples could have would overflow later. */
static bool is_possible(const icc_enrolment_params_t *params, const uint8_t *blob) {
    int32_t next = HEADER_WORDS + params->classes;
    for (int32_t index = 0; index < params->classes; index++) {
        const uint32_t count = read_word(blob, HEADER_WORDS + index);
        if (count > ICC_MOST_EXAMPLES) {
            return false;
        }
        const int32_t most = (int32_t)count * ICC_UNIT_LENGTH;
        for (int32_t i = 0; i < params->width; i++) {
            const int32_t sum = (int32_t)read_word(blob, next++);
            if (sum < -most || sum > most) {
                return false;
            }
        }
    }
    return true;
}

icc_status_t icc_enrolment_restore(const icc_enrolment_params_t *params, int32_t *enrolment,
                                   const uint8_t *blob, size_t bytes) {
    const int32_t body = HEADER_WORDS + enrolment_words(params);
    if (bytes < 4 * (size_t)(body + 1) || blob == NULL) {
        return ICC_BAD_BLOB;
    }
    const bool ours = read_word(blob, 0) == MAGIC && read_word(blob, 1) == VERSION &&
                      read_word(blob, 2) == (uint32_t)params->identity;
    const bool intact = read_word(blob, body) == icc_crc32(blob, 4 * (size_t)body);
    if (!ours || !intact || !is_possible(params, blob)) {
        return ICC_BAD_BLOB;
    }
    for (int32_t i = HEADER_WORDS; i < body; i++) {
        enrolment[i - HEADER_WORDS] = (int32_t)read_word(blob, i);
    }
    return ICC_OK;
}
