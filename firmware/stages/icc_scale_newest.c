#include "icc_scale_newest.h"

void icc_scale_newest(const int32_t *table, uint32_t rows, const int32_t *input, int32_t *output,
                      uint32_t count, uint32_t length, uint32_t fresh) {
    const uint32_t old = length - fresh;
    for (uint32_t start = 0u; start < count; start += length) {
        /* volatile stops the compiler from calling memmove, which the firmware does without. */
        volatile int32_t *values = &output[start];
        for (uint32_t i = 0u; i < old; i++) {
            values[i] = values[i + fresh];
        }
        const int32_t *row = &table[(rows > start) ? (3u * start) : 0u];
        icc_scale(row, 1u, &input[start + old], &output[start + old], fresh);
    }
}
