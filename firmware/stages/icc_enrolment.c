#include "icc_enrolment.h"

#include "icc_blob.h"

#define MAGIC 0x4c524e45 /* "ENRL" */

static int32_t enrolment_words(const icc_enrolment_params_t *params) {
    return params->classes * (1 + params->width);
}

static icc_blob_kind_t blob_kind(const icc_enrolment_params_t *params, int32_t identity) {
    const icc_blob_kind_t kind = {MAGIC, identity, 4 * enrolment_words(params)};
    return kind;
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
    const icc_blob_kind_t kind = blob_kind(params, params->identity);
    if (!icc_blob_fits(&kind, blob, bytes)) {
        return ICC_BAD_ARGUMENT;
    }
    (void)memcpy(&blob[ICC_BLOB_BODY], enrolment, (size_t)kind.body_bytes);
    icc_blob_seal(&kind, blob);
    return ICC_OK;
}

/* A CRC guards against damage only. Sums that no examples could have would overflow later. */
static bool is_possible(const icc_enrolment_params_t *params, const uint8_t *blob) {
    int32_t next = params->classes;
    for (int32_t index = 0; index < params->classes; index++) {
        const int32_t count = icc_blob_word(blob, index);
        if (count < 0 || count > ICC_MOST_EXAMPLES) {
            return false;
        }
        const int32_t most = count * ICC_UNIT_LENGTH;
        for (int32_t i = 0; i < params->width; i++) {
            const int32_t sum = icc_blob_word(blob, next++);
            if (sum < -most || sum > most) {
                return false;
            }
        }
    }
    return true;
}

icc_status_t icc_enrolment_restore(const icc_enrolment_params_t *params, int32_t *enrolment,
                                   const uint8_t *blob, size_t bytes) {
    const icc_blob_kind_t own = blob_kind(params, params->identity);
    const icc_blob_kind_t former = blob_kind(params, params->former_identity);
    const bool sound =
        icc_blob_is_sound(&own, blob, bytes) || icc_blob_is_sound(&former, blob, bytes);
    if (!sound || !is_possible(params, blob)) {
        return ICC_BAD_BLOB;
    }
    (void)memcpy(enrolment, &blob[ICC_BLOB_BODY], (size_t)own.body_bytes);
    return ICC_OK;
}
