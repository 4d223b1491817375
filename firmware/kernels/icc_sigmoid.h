/* Sigmoid and tanh with 15 fractional bits, from an input in which 3 * 4096 stands for 1.
 * The table holds 65536 / (1 + exp(-i / 24)) - 32768, for i from -256 to 256. */
#ifndef ICC_SIGMOID_H
#define ICC_SIGMOID_H

#include "icc_lanes.h"
#include "icc_pairs.h"

/* The table at x / 2^bits, times 2^(bits - right), to nearest with halves away from zero. */
ICC_INLINE icc_lanes_t icc_sigmoid_at(const int16_t *table, icc_lanes_t x, int32_t bits,
                                      int32_t right) {
    const int16_t *middle = table + 256;
    const icc_lanes_t fraction = x & ((1 << bits) - 1);
#if ICC_DSP && !ICC_HELIUM
    const uint32_t shares = icc_low_halves((uint32_t)((1 << bits) - fraction), (uint32_t)fraction);
    const uint32_t half = (uint32_t)((x >> 31) + (1 << (right - 1)));
    return (int32_t)icc_add_products(half, icc_word_at(middle + (x >> bits)), shares) >> right;
#else
    const icc_lanes_t below = icc_look_up_int16(middle, x >> bits);
    const icc_lanes_t above = icc_look_up_int16(middle + 1, x >> bits);
    const icc_lanes_t rise = (above - below) * fraction + (x >> 31);
#if ICC_HELIUM
    return vrshlq_n_s32(vmlaq_n_s32(rise, below, 1 << bits), -right);
#else
    return (below * (1 << bits) + rise + (1 << (right - 1))) >> right;
#endif
#endif
}

/* For |x| < 255 * 512. */
ICC_INLINE icc_lanes_t icc_logistic16_small(const int16_t *table, icc_lanes_t x) {
#if ICC_HELIUM
    /* GCC would spill a vector of the constant. */
    return vaddq_n_s32(icc_sigmoid_at(table, x, 9, 10), 1 << 14);
#else
    return icc_sigmoid_at(table, x, 9, 10) + (1 << 14);
#endif
}

ICC_INLINE icc_lanes_t icc_logistic16(const int16_t *table, icc_lanes_t x) {
    return icc_logistic16_small(table, icc_limit(x, 1 - 255 * 512, 255 * 512 - 1));
}

ICC_INLINE icc_lanes_t icc_tanh16(const int16_t *table, icc_lanes_t x) {
#if ICC_HELIUM
    x = vqshlq_n_s32(x, 15) >> 15;
#elif ICC_DSP
    __asm__("ssat %0, #17, %1" : "=r"(x) : "r"(x));
#else
    x = icc_limit(x, -65536, 65535);
#endif
    return icc_sigmoid_at(table, x, 8, 8);
}

#endif
