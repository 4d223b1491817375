#include "icc_zscore.h"

#include "icc_moments.h"
#include "icc_rescale.h"

#define ONE_COUNT 256
#define RECIPROCAL_BITS 46
#define SCORE_BITS 16

void icc_zscore(const int32_t *samples, int32_t length, int32_t gain, int32_t limit,
                int32_t *scores) {
    const icc_moments_t moments = icc_moments(samples, length, gain);
    const int32_t deviation = moments.deviation < ONE_COUNT ? ONE_COUNT : moments.deviation;
    const int64_t reciprocal = ((int64_t)1 << RECIPROCAL_BITS) / deviation;
    for (int32_t i = 0; i < length; i++) {
        const int64_t score = (samples[i] * gain - moments.mean) * reciprocal;
        scores[i] = icc_clamp_wide(score >> (RECIPROCAL_BITS - SCORE_BITS), -limit, limit);
    }
}
