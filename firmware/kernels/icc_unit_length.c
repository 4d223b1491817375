#include "icc_unit_length.h"

#include "icc_reciprocal.h"
#include "icc_sum.h"

#define ONE (1 << 28)
#define ROOT_HALF 1518500250 /* sqrt(1/2), with 31 fractional bits */

static int32_t saturating_shift(int32_t x, int32_t left) {
    return x > INT32_MAX >> left ? INT32_MAX : x < INT32_MIN >> left ? INT32_MIN : x * (1 << left);
}

/* 1 / sqrt(x) as a multiplier and a shift, by five steps of Newton's method. 0 <= x < 2^29. */
static int32_t inverse_root(int32_t x, int32_t *shift) {
    *shift = 0;
    if (x <= 1) {
        return INT32_MAX;
    }
    const int32_t pairs = (31 - icc_bits_used((uint32_t)x)) / 2 - 1;
    const int32_t half = (((x << 2 * pairs) >> 1) + 1) >> 1;
    int32_t guess = ONE;
    for (int step = 0; step < 5; ++step) {
        const int32_t cube =
            saturating_shift(icc_high_multiply(icc_high_multiply(guess, guess), guess), 6);
        guess = saturating_shift(
            icc_high_multiply(ONE + ONE / 2, guess) - icc_high_multiply(half, cube), 3);
    }
    const int32_t multiplier = icc_high_multiply(guess, ROOT_HALF);
    if (pairs > 11) {
        return multiplier << (pairs - 11);
    }
    *shift = pairs - 11;
    return multiplier;
}

void icc_unit_length(const int8_t *input, int32_t count, int32_t zero_point, int8_t *output) {
    int32_t shift;
    const int32_t multiplier = inverse_root(icc_sum_squares(input, count, zero_point), &shift);
    for (int32_t i = 0; i < count; ++i) {
        const int32_t value = icc_requantise_narrow(input[i] - zero_point, multiplier, shift + 7);
        output[i] = (int8_t)icc_clamp(value, INT8_MIN, INT8_MAX);
    }
}
