#include "icc_log_softmax.h"

#include "icc_reciprocal.h"

/* With 31 fractional bits. R is the fourth root of 2. */
#define LOG_2 1488522236
#define ROOT_HALF 1518500250
#define CENTRE 1805811301      /* 1 / R */
#define ABOVE_CUBIC 117049297  /* 11 R / 240 */
#define BELOW_START 1057819769 /* 2 / R - R */
#define BELOW_SQUARE 127690142 /* R / 20 */
#define BELOW_LINEAR 638450708 /* R / 4 */

#define LOWEST_SCORE (-(16 << 26)) /* at which the output is -128 already */

static int32_t saturating_shift(int32_t x, int32_t left) {
    return x > INT32_MAX >> left ? INT32_MAX : x << left;
}

/* The logarithm of x / CENTRE, with 25 fractional bits, as a ratio of two polynomials. */
static int32_t approximate_logarithm(int32_t x) {
    const int32_t mean = (int32_t)(((uint32_t)x + (uint32_t)CENTRE + 1u) >> 1);
    const int32_t step = 2 * (x - CENTRE);
    const int32_t square = icc_high_multiply(step, step);
    const int32_t cube = icc_high_multiply(step, square);
    const int32_t above = icc_high_multiply(step, x) + icc_high_multiply(cube, ABOVE_CUBIC);
    const int32_t factor = BELOW_START + step + icc_high_multiply(BELOW_SQUARE, square);
    const int32_t below = icc_high_multiply(mean, factor) + icc_high_multiply(BELOW_LINEAR, step);
    return icc_high_multiply(icc_rounding_shift(above, 6),
                             icc_reciprocal((below >> 1) + (1 << 30)));
}

/* 26 fractional bits from 19, for x >= 1. Of two ways to take half octaves out of x, one leaves a
 * value near CENTRE. The other saturates, and takes out fewer. */
static int32_t logarithm(int32_t x) {
    const int32_t bits = icc_bits_used((uint32_t)x);
    const int32_t lesser_bits = icc_bits_used((uint32_t)icc_high_multiply(x, ROOT_HALF));
    const int32_t first = saturating_shift(icc_high_multiply(x << (31 - bits), ROOT_HALF), 1);
    const int32_t second = saturating_shift(x, 31 - lesser_bits);
    const int32_t quarters = bits > lesser_bits ? 4 * bits - 79 : 4 * bits - 77;
    const int32_t octaves = icc_high_multiply(quarters * (1 << 23), LOG_2);
    return 2 * (octaves + approximate_logarithm(first < second ? first : second));
}

void icc_log_softmax(const icc_log_softmax_t *row, const int32_t *exponentials, const int8_t *input,
                     int8_t *output) {
    int32_t most = INT8_MIN, total = 0;
    for (int32_t i = 0; i < row->length; ++i) {
        most = input[i] > most ? input[i] : most;
    }
    for (int32_t i = 0; i < row->length; ++i) {
        const int32_t distance = most - input[i];
        if (distance <= row->furthest) {
            total += exponentials[distance];
        }
    }
    const int32_t normaliser = logarithm(total);
    for (int32_t i = 0; i < row->length; ++i) {
        const int32_t distance = most - input[i];
        int32_t score = LOWEST_SCORE;
        if (distance <= row->furthest) {
            score = icc_clamp(icc_requantise(-distance, row->multiplier, row->shift), score, 0);
        }
        const int32_t steps = icc_rounding_shift(score - normaliser, 22);
        output[i] = (int8_t)icc_clamp(steps + INT8_MAX, INT8_MIN, INT8_MAX);
    }
}
