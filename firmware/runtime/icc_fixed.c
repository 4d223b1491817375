#include "icc_fixed.h"

/* For 2^30 <= value. Newton's method comes down to the root from a tangent. */
static uint32_t normalised_root(uint32_t value) {
    uint32_t root = (value >> 17) + 0x8000u;
    for (int step = 0; step < 3; step++) {
        root = (root + value / root) / 2;
    }
    return root > 0xffffu || root * root > value ? root - 1 : root;
}

uint32_t icc_isqrt64(uint64_t value) {
    if (value == 0) {
        return 0;
    }
    const uint32_t shift = (64 - icc_bit_length64(value)) / 2;
    value <<= 2 * shift;
    const uint32_t high = (uint32_t)(value >> 32);
    const uint32_t upper = normalised_root(high);
    if (shift >= 16) {
        return upper >> (shift - 16);
    }
    /* One division gives the lower 16 bits, or one too many (Zimmermann's square root). */
    const uint32_t lower = ((high - upper * upper) << 15 | (uint32_t)value >> 17) / upper;
    const uint32_t root = upper << 16 | (lower > 0xffffu ? 0xffffu : lower);
    return ((uint64_t)root * root > value ? root - 1 : root) >> shift;
}

uint64_t icc_hypotenuse(int64_t a, int64_t b) {
    const uint32_t bits = icc_bit_length64(icc_magnitude64(a) | icc_magnitude64(b));
    const uint32_t dropped = bits > 31 ? bits - 31 : 0;
    const uint32_t x = (uint32_t)(icc_magnitude64(a) >> dropped);
    const uint32_t y = (uint32_t)(icc_magnitude64(b) >> dropped);
    return (uint64_t)icc_isqrt64((uint64_t)x * x + (uint64_t)y * y) << dropped;
}

/* A step of Horner's rule: terms are Q30, and the fraction is Q31. The polynomials are Chebyshev
 * interpolants on 0 <= x < 1. */
static int32_t horner(int32_t total, int32_t term, int32_t fraction) {
    return 2 * icc_multiply_high(total + term, fraction);
}

int32_t icc_log2(uint64_t value) {
    if (value == 0) {
        return 0;
    }
    const uint32_t exponent = icc_bit_length64(value) - 1;
    const int32_t fraction = (int32_t)(((value << (63 - exponent)) >> 32) & 0x7fffffffu);
    int32_t total = horner(0, 21492714, fraction);
    total = horner(total, -101604763, fraction);
    total = horner(total, 229719775, fraction);
    total = horner(total, -363329749, fraction);
    total = horner(total, 512707816, fraction);
    total = horner(total, -774322573, fraction);
    total = horner(total, 1549079795, fraction);
    return (int32_t)(exponent << 16) + ((total + 0x2000) >> 14);
}

int32_t icc_log2_above(uint64_t value, uint32_t least) {
    return icc_log2(value > least ? value : least);
}

uint32_t icc_exp2(int32_t value) {
    const int32_t whole = value >> 16;
    if (whole >= 16) {
        return UINT32_MAX;
    }
    if (whole < -17) {
        return 0;
    }
    const int32_t fraction = (value & 0xffff) << 15;
    int32_t total = horner(0, 1920246, fraction);
    total = horner(total, 9877767, fraction);
    total = horner(total, 59761307, fraction);
    total = horner(total, 257920511, fraction);
    total = horner(total, 744261533, fraction);
    const uint32_t mantissa = 0x40000000u + (uint32_t)total;
    if (whole >= 14) {
        return mantissa << (whole - 14);
    }
    return ((mantissa >> (13 - whole)) + 1) >> 1;
}
