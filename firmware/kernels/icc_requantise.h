/* Rescaling an accumulator, bit for bit as TFLite Micro's reference kernels do it.
 * The real factor is multiplier * 2^(shift - 31). */
#ifndef ICC_REQUANTISE_H
#define ICC_REQUANTISE_H

#include "icc_compiler.h"

ICC_INLINE int32_t icc_clamp(int32_t value, int32_t lowest, int32_t highest) {
    value = value < lowest ? lowest : value;
    return value > highest ? highest : value;
}

/* a * b / 2^31, to nearest, halves up: gemmlowp's SaturatingRoundingDoublingHighMul, except that
 * a and b must not both be INT32_MIN. */
ICC_INLINE int32_t icc_high_multiply(int32_t a, int32_t b) {
#if ICC_ARMV6M
    /* Four 16-bit products are far quicker than the run-time library's 64-bit multiply. */
    const int32_t a_high = a >> 16, a_low = a & 0xffff;
    const int32_t b_high = b >> 16, b_low = b & 0xffff;
    const int32_t first = a_high * b_low + (int32_t)(((uint32_t)a_low * (uint32_t)b_low) >> 16);
    const int32_t second = a_low * b_high + (first & 0xffff) + (1 << 14);
    return (int32_t)(((uint32_t)(a_high * b_high + (first >> 16)) << 1) + (uint32_t)(second >> 15));
#else
    return (int32_t)(((int64_t)a * b + (1 << 30)) >> 31);
#endif
}

/* value / 2^shift, to nearest, halves away from zero: gemmlowp's RoundingDivideByPOT.
 * 0 <= shift <= 31. */
ICC_INLINE int32_t icc_rounding_shift(int32_t value, int32_t shift) {
    const uint32_t mask = (1u << shift) - 1u;
    const uint32_t threshold = (mask >> 1) + ((uint32_t)value >> 31);
    return (value >> shift) + (((uint32_t)value & mask) > threshold ? 1 : 0);
}

/* TFLite's MultiplyByQuantizedMultiplier, which rounds twice.
 * multiplier >= 0 and -31 <= shift <= 30. A left shift wraps. */
ICC_INLINE int32_t icc_requantise(int32_t x, int32_t multiplier, int32_t shift) {
    if (shift >= 0) {
        return icc_high_multiply((int32_t)((uint32_t)x << shift), multiplier);
    }
    /* icc_rounding_shift, in fewer steps as the product is at neither end of the range. */
    const int32_t product = icc_high_multiply(x, multiplier);
    return (((product + (product >> 31)) >> ~shift) + 1) >> 1;
}

/* Equal to icc_requantise where |x| < 2^30, in four instructions on a Cortex-M4. */
ICC_INLINE int32_t icc_requantise_narrow(int32_t x, int32_t multiplier, int32_t shift) {
    if (shift >= 0) {
        return icc_requantise(x, multiplier, shift);
    }
    /* One less than a half sends negative halves away from zero. */
    int32_t sum = (1 << (-shift - 1)) + (x >> 31);
#if ICC_DSP
    __asm__("smmlar %0, %1, %2, %3" : "=r"(sum) : "r"(x * 2), "r"(multiplier), "r"(sum));
#else
    sum += icc_high_multiply(x, multiplier);
#endif
    return sum >> -shift;
}

/* The same for a 64-bit accumulator, which keeps 15 bits of the multiplier and rounds once.
 * |x| < 2^47, multiplier >= 0 and -31 <= shift <= 7. */
ICC_INLINE int32_t icc_requantise_wide(int64_t x, int32_t multiplier, int32_t shift) {
    const int32_t reduced = multiplier < 0x7fff0000 ? (multiplier + (1 << 15)) >> 16 : 0x7fff;
    return (int32_t)((((x * reduced) >> (14 - shift)) + 1) >> 1);
}

#endif
