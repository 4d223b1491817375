#include "icc_reciprocal.h"

/* With 29 fractional bits: 1, and the line 48/17 - 32/17 x that starts Newton's method. */
#define ONE (1 << 29)
#define INTERCEPT 1515870810
#define SLOPE (-1010580540)

int32_t icc_reciprocal(int32_t x) {
    const int32_t half = (int32_t)((uint32_t)x << (31 - icc_bits_used((uint32_t)x)));
    int32_t guess = INTERCEPT + icc_high_multiply(half, SLOPE);
    for (int step = 0; step < 3; ++step) {
        guess += 4 * icc_high_multiply(guess, ONE - icc_high_multiply(half, guess));
    }
    return guess >= 2 * ONE ? INT32_MAX : 2 * guess;
}

int32_t icc_quotient(int32_t a, int32_t b, int32_t multiplier, int32_t shift) {
    if (b < 0) {
        a = -a;
        b = -b;
    }
    b += (b == 0) ? 1 : 0;
    const int32_t headroom = 31 - icc_bits_used((uint32_t)(a < 0 ? ~a : a));
    const int32_t quotient =
        icc_high_multiply((int32_t)((uint32_t)a << headroom), icc_reciprocal(b));
    shift -= icc_bits_used((uint32_t)b) - 1 + headroom;
    return shift < -31 ? 0 : icc_requantise(quotient, multiplier, shift);
}
