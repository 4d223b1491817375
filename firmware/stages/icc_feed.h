/* Quantises a stage's values into an input of the network. */
#ifndef ICC_FEED_H
#define ICC_FEED_H

#include "icc_rescale.h"

typedef struct {
    int32_t rows, columns; /* of the input; the output is its transpose */
    int32_t input_zero_point, multiplier, shift, zero_point;
    int32_t bytes; /* of an output value: 1 or 2 */
    int32_t lowest, highest;
} icc_feed_params_t;

static inline void icc_feed_one(const icc_feed_params_t *p, int32_t given, void *output,
                                int32_t index) {
    const int64_t steps =
        icc_rescale((int64_t)given - p->input_zero_point, p->multiplier, p->shift);
    const int32_t value = icc_clamp_wide(steps + p->zero_point, p->lowest, p->highest);
    if (p->bytes == 1) {
        ((uint8_t *)output)[index] = (uint8_t)value;
    } else {
        const int16_t wide = (int16_t)value;
        memcpy((uint8_t *)output + 2 * index, &wide, sizeof wide);
    }
}

void icc_feed(const icc_feed_params_t *params, const int32_t *input, void *output);

#endif
