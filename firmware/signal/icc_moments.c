#include "icc_moments.h"

#include "icc_fixed.h"

#define OFFSET (1 << 24) /* makes every sample positive, so that the mean rounds down */

icc_moments_t icc_moments(const int32_t *samples, int32_t length, int32_t gain) {
    uint64_t sum = 0;
    for (int32_t i = 0; i < length; i++) {
        sum += (uint32_t)(samples[i] * gain + OFFSET);
    }
    icc_moments_t moments;
    moments.mean = (int32_t)(sum / (uint32_t)length) - OFFSET;

    uint64_t squares = 0;
    for (int32_t i = 0; i < length; i++) {
        const int32_t centred = samples[i] * gain - moments.mean;
        squares += (uint64_t)((int64_t)centred * centred);
    }
    moments.deviation = (int32_t)icc_isqrt64(squares / (uint32_t)length);
    return moments;
}
