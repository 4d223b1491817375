/* Multiplying by a real constant, between the stages of a pipeline. */
#ifndef ICC_RESCALE_H
#define ICC_RESCALE_H

#include "icc_compiler.h"

/* value * multiplier / 2^shift, to nearest, halves up.
 * |value| < 2^32, |multiplier| <= 2^30 and 1 <= shift <= 62. */
static inline int64_t icc_rescale(int64_t value, int32_t multiplier, int32_t shift) {
    return (((value * multiplier) >> (shift - 1)) + 1) >> 1;
}

static inline int32_t icc_clamp_wide(int64_t value, int32_t lowest, int32_t highest) {
    if (value < lowest) {
        return lowest;
    }
    return value > highest ? highest : (int32_t)value;
}

#endif
