/* Fixed-point arithmetic. "Q16" means 16 fraction bits. */
#ifndef ICC_FIXED_H
#define ICC_FIXED_H

#include "icc_compiler.h"

/* Goes before a short loop, whose branch would otherwise take a large share of its time. */
#if ICC_DSP && defined(__clang__) && !defined(__OPTIMIZE_SIZE__)
#define ICC_UNROLLED _Pragma("clang loop unroll_count(8)")
#elif ICC_DSP && __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)
#define ICC_UNROLLED _Pragma("GCC unroll 8")
#else
#define ICC_UNROLLED
#endif

#if defined(__GNUC__)
#define ICC_SELDOM(condition) __builtin_expect(condition, 0)
#else
#define ICC_SELDOM(condition) (condition)
#endif

/* The top half of a * b, rounded down. */
ICC_INLINE int32_t icc_multiply_high(int32_t a, int32_t b) {
#if ICC_DSP
    int32_t product;
    __asm__("smmul %0, %1, %2" : "=r"(product) : "r"(a), "r"(b));
    return product;
#elif ICC_ARMV6M
    /* From 16-bit halves, as the library's 64-bit multiply takes several times as long. */
    const int32_t a_low = a & 0xffff, a_high = a >> 16;
    const int32_t b_low = b & 0xffff, b_high = b >> 16;
    const int32_t first = a_high * b_low + (int32_t)(((uint32_t)a_low * (uint32_t)b_low) >> 16);
    const int32_t second = a_low * b_high + (first & 0xffff);
    return a_high * b_high + (first >> 16) + (second >> 16);
#else
    return (int32_t)(((int64_t)a * b) >> 32);
#endif
}

/* The whole product. */
ICC_INLINE int64_t icc_multiply_wide(int32_t a, int32_t b) {
#if ICC_ARMV6M
    const uint32_t high = (uint32_t)icc_multiply_high(a, b), low = (uint32_t)a * (uint32_t)b;
    return (int64_t)(((uint64_t)high << 32) | low);
#else
    return (int64_t)a * b;
#endif
}

/* total + icc_multiply_high(a, b), which must fit. */
ICC_INLINE int32_t icc_add_high(int32_t total, int32_t a, int32_t b) {
#if ICC_DSP
    int32_t sum;
    __asm__("smmla %0, %1, %2, %3" : "=r"(sum) : "r"(a), "r"(b), "r"(total));
    return sum;
#else
    return total + icc_multiply_high(a, b);
#endif
}

/* total + icc_multiply_high(a, -b), which must fit. b > INT32_MIN. */
ICC_INLINE int32_t icc_subtract_high(int32_t total, int32_t a, int32_t b) {
#if ICC_DSP
    int32_t difference;
    __asm__("smmls %0, %1, %2, %3" : "=r"(difference) : "r"(a), "r"(b), "r"(total));
    return difference;
#else
    return total + icc_multiply_high(a, -b);
#endif
}

ICC_INLINE uint32_t icc_magnitude(int32_t value) {
#if ICC_DSP
    /* Half the instructions that the compilers choose. */
    uint32_t flipped, magnitude;
    __asm__("eor %0, %1, %1, asr #31" : "=r"(flipped) : "r"(value));
    __asm__("sub %0, %1, %2, asr #31" : "=r"(magnitude) : "r"(flipped), "r"(value));
    return magnitude;
#else
    return value < 0 ? 0u - (uint32_t)value : (uint32_t)value;
#endif
}

ICC_INLINE uint64_t icc_magnitude64(int64_t value) {
    return value < 0 ? 0u - (uint64_t)value : (uint64_t)value;
}

/* The number of bits in a value: 0 for 0. */
ICC_INLINE uint32_t icc_bit_length(uint32_t value) {
#if defined(__GNUC__) && !defined(ICC_PLAIN_C) && !ICC_ARMV6M
    return value == 0 ? 0 : 32 - (uint32_t)__builtin_clz(value);
#else
    uint32_t bits = 0;
    for (uint32_t step = 16; step > 0; step /= 2) {
        if (value >> step != 0) {
            value >>= step;
            bits += step;
        }
    }
    return bits + value;
#endif
}

ICC_INLINE uint32_t icc_bit_length64(uint64_t value) {
    const uint32_t high = (uint32_t)(value >> 32);
    return high != 0 ? 32 + icc_bit_length(high) : icc_bit_length((uint32_t)value);
}

/* A logarithm to base 2, under 2^30 in size, as a logarithm to base e. */
ICC_INLINE int32_t icc_to_natural(int32_t logarithm) {
    return icc_multiply_high(2 * logarithm, 1488522236); /* ln 2 in Q31 */
}

/* The square root, rounded down. */
uint32_t icc_isqrt64(uint64_t value);

/* The square root of a^2 + b^2, rounded down to its top 31 bits or so. Both are under 2^62. */
uint64_t icc_hypotenuse(int64_t a, int64_t b);

/* The logarithm in Q16, to within 0.6 of a step. 0 is taken as 1. */
int32_t icc_log2(uint64_t value);

/* The logarithm of the larger of the two. */
int32_t icc_log2_above(uint64_t value, uint32_t least);

/* Two to the power of a Q16 value, in Q16, held at UINT32_MAX. It is within half a step plus one
 * part in a million. */
uint32_t icc_exp2(int32_t value);

#endif
