/* Division without a divide instruction, rounded as TFLite Micro rounds it. */
#ifndef ICC_RECIPROCAL_H
#define ICC_RECIPROCAL_H

#include "icc_requantise.h"

/* The number of bits up to and including the highest that is set. */
ICC_INLINE int32_t icc_bits_used(uint32_t x) {
#if ICC_DSP
    return x ? 32 - __builtin_clz(x) : 0;
#else
    int32_t bits = 0;
    for (int32_t step = 16; step > 0; step >>= 1) {
        if ((x >> step) != 0) {
            x >>= step;
            bits += step;
        }
    }
    return bits + (int32_t)x;
#endif
}

/* 2^31 / x, after shifting x to lie between 1 and 2. x > 0. */
int32_t icc_reciprocal(int32_t x);

/* a / b * multiplier * 2^(shift - 31). |a|, |b| <= 255 and shift <= 23. A b of 0 counts as 1. */
int32_t icc_quotient(int32_t a, int32_t b, int32_t multiplier, int32_t shift);

#endif
