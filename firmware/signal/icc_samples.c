#include "icc_samples.h"

#include "icc_fixed.h"

void icc_amplify(const int32_t *window, uint32_t length, int32_t gain, int32_t *samples) {
    ICC_UNROLLED
    for (uint32_t i = 0; i < length; i++) {
        samples[i] = window[i] * gain;
    }
}

void icc_centre(const int32_t *window, uint32_t length, int32_t gain, int32_t *samples) {
    const int64_t total = icc_total(window, length) * gain;
    const int32_t mean = total > 0 ? (int32_t)(((uint64_t)total + length - 1) / length)
                                   : -(int32_t)((uint64_t)-total / length);
    ICC_UNROLLED
    for (uint32_t i = 0; i < length; i++) {
        samples[i] = window[i] * gain - mean;
    }
}

int64_t icc_total(const int32_t *samples, uint32_t length) {
    int64_t total = 0;
    ICC_UNROLLED
    for (uint32_t i = 0; i < length; i++) {
        total += samples[i];
    }
    return total;
}
