#include "icc_matmul.h"

#include "icc_pairs.h"
#include "icc_requantise.h"

#if ICC_HELIUM
#include <arm_mve.h>
#endif

/* Rows and columns are both "lines". Each is widened to int16, less its zero point, and filled up
 * with zeros to whole units. Two lines are stored together, a unit of each in turn. */
enum { UNIT = 8 };

typedef struct {
    int32_t upper_left, upper_right, lower_left, lower_right;
} square_t;

ICC_INLINE int32_t whole_units(int32_t depth) {
    return (depth + UNIT - 1) & -UNIT;
}

ICC_INLINE void widen_unit(int16_t *to, const int8_t *from, int32_t step, int32_t zero_point) {
#if ICC_HELIUM
    if (step < 8192) {
        const uint16x8_t offsets = vmulq_n_u16(vidupq_n_u16(0, 1), (uint16_t)step);
        vst1q_s16(to, vsubq_n_s16(vldrbq_gather_offset_s16(from, offsets), (int16_t)zero_point));
        return;
    }
#elif ICC_DSP
    if (step == 1) {
        const uint32_t offsets = icc_both_halves(-zero_point);
        const uint32_t words[2] = {icc_word_at(from), icc_word_at(from + 4)};
        for (int32_t i = 0; i < 2; ++i) {
            const uint32_t even = icc_add_even_bytes(offsets, words[i]);
            const uint32_t odd = icc_add_odd_bytes(offsets, words[i]);
            icc_put_word(to + 4 * i, icc_low_halves(even, odd));
            icc_put_word(to + 4 * i + 2, icc_high_halves(even, odd));
        }
        return;
    }
#endif
    for (int32_t k = 0; k < UNIT; k += 4) {
        const int8_t *four = from + k * step;
        const int32_t first = four[0], second = four[step];
        const int32_t third = four[2 * step], fourth = four[3 * step];
        to[k] = (int16_t)(first - zero_point);
        to[k + 1] = (int16_t)(second - zero_point);
        to[k + 2] = (int16_t)(third - zero_point);
        to[k + 3] = (int16_t)(fourth - zero_point);
    }
}

/* Widens `lines` lines, and the last one twice if their number is odd. */
static ICC_NOINLINE void widen(int16_t *pairs, const int8_t *from, int32_t lines, int32_t line_step,
                               int32_t step, int32_t depth, int32_t zero_point) {
    for (int32_t line = 0; line < lines + (lines & 1); ++line) {
        const int8_t *first = from + (line < lines ? line : line - 1) * line_step;
        int16_t *to = pairs + (line & ~1) * whole_units(depth) + (line & 1) * UNIT;
        int32_t done = 0;
        for (; done + UNIT <= depth; done += UNIT) {
            widen_unit(to + 2 * done, first + done * step, step, zero_point);
        }
        for (int32_t k = done; k < whole_units(depth); ++k) {
            to[done + k] = (int16_t)(k < depth ? first[k * step] - zero_point : 0);
        }
    }
}

#if ICC_DSP && !ICC_HELIUM
#define PRODUCTS(offset)                                                                           \
    "ldr %[u], [%[rows], #" #offset "]; ldr %[v], [%[rows], #16 + " #offset "]\n"                  \
    "ldr %[l], [%[columns], #" #offset "]; ldr %[r], [%[columns], #16 + " #offset "]\n"            \
    "smlad %[a], %[u], %[l], %[a]; smlad %[b], %[u], %[r], %[b]\n"                                 \
    "smlad %[c], %[v], %[l], %[c]; smlad %[d], %[v], %[r], %[d]\n"
#endif

/* A pair of rows by a pair of columns. `end` is where the rows stop. */
ICC_INLINE square_t multiply(const int16_t *rows, const int16_t *end, const int16_t *columns) {
    int32_t a = 0, b = 0, c = 0, d = 0;
#if ICC_DSP && !ICC_HELIUM
    /* Compilers part these loads, which then take two cycles each. */
    uint32_t upper, lower, left, right;
    /* clang-format off */
    __asm__("1:\n" PRODUCTS(0) PRODUCTS(4) PRODUCTS(8) PRODUCTS(12)
            "adds %[rows], #32; adds %[columns], #32; cmp %[rows], %[end]; bne 1b"
            : [a] "+&r"(a), [b] "+&r"(b), [c] "+&r"(c), [d] "+&r"(d), [rows] "+&r"(rows),
              [columns] "+&r"(columns), [u] "=&r"(upper), [v] "=&r"(lower), [l] "=&r"(left),
              [r] "=&r"(right)
            : [end] "r"(end)
            : "cc", "memory");
    /* clang-format on */
#else
    for (; rows != end; rows += 2 * UNIT, columns += 2 * UNIT) {
#if ICC_HELIUM
        const int16x8_t upper = vld1q_s16(rows), lower = vld1q_s16(rows + UNIT);
        const int16x8_t left = vld1q_s16(columns), right = vld1q_s16(columns + UNIT);
        a = vmladavaq_s16(a, upper, left);
        b = vmladavaq_s16(b, upper, right);
        c = vmladavaq_s16(c, lower, left);
        d = vmladavaq_s16(d, lower, right);
#else
        for (int32_t k = 0; k < UNIT; ++k) {
            a += rows[k] * columns[k];
            b += rows[k] * columns[UNIT + k];
            c += rows[UNIT + k] * columns[k];
            d += rows[UNIT + k] * columns[UNIT + k];
        }
#endif
    }
#endif
    const square_t square = {a, b, c, d};
    return square;
}

ICC_INLINE int8_t to_int8(int32_t value, int32_t zero_point) {
    const int32_t sum = (int32_t)((uint32_t)value + (uint32_t)zero_point);
#if ICC_DSP
    int32_t limited;
    __asm__("ssat %0, #8, %1" : "=r"(limited) : "r"(sum) : "cc");
    return (int8_t)limited;
#else
    return (int8_t)icc_clamp(sum, INT8_MIN, INT8_MAX);
#endif
}

/* The widened rows by two widened columns. `next` is 0 if the second repeats the first, or 1. */
static ICC_NOINLINE void multiply_panel(const icc_matmul_t *shape, const int16_t *panel,
                                        int32_t rows, const int16_t *columns, int32_t next,
                                        int8_t *output) {
    for (int32_t row = 0; row < rows; row += 2) {
        const int16_t *const end = panel + 2 * whole_units(shape->depth);
        const square_t sums = multiply(panel, end, columns);
        const int32_t multiplier = shape->multiplier, zero_point = shape->output_zero_point;
        const int32_t shift = shape->shift < 0 ? shape->shift : -1; /* spares four tests of it */
        /* A row or column that was repeated is written twice to the same place. */
        int8_t *upper = output + row * shape->columns;
        int8_t *lower = row + 1 < rows ? upper + shape->columns : upper;
        upper[next] =
            to_int8(icc_requantise_narrow(sums.upper_right, multiplier, shift), zero_point);
        upper[0] = to_int8(icc_requantise_narrow(sums.upper_left, multiplier, shift), zero_point);
        lower[next] =
            to_int8(icc_requantise_narrow(sums.lower_right, multiplier, shift), zero_point);
        lower[0] = to_int8(icc_requantise_narrow(sums.lower_left, multiplier, shift), zero_point);
        panel = end;
    }
}

void icc_matmul(const icc_matmul_t *shape, const int8_t *left, const int8_t *right, int8_t *output,
                int16_t *scratch) {
    int16_t *const panel = scratch + 2 * whole_units(shape->depth);
    for (int32_t top = 0; top < shape->rows; top += shape->panel_rows) {
        const int32_t rows = icc_clamp(shape->rows - top, 1, shape->panel_rows);
        widen(panel, left + top * shape->left_row_step, rows, shape->left_row_step,
              shape->left_depth_step, shape->depth, shape->left_zero_point);
        for (int32_t column = 0; column < shape->columns; column += 2) {
            const int32_t next = column + 1 < shape->columns ? 1 : 0;
            widen(scratch, right + column * shape->right_column_step, 1 + next,
                  shape->right_column_step, shape->right_depth_step, shape->depth,
                  shape->right_zero_point);
            multiply_panel(shape, panel, rows, scratch, next,
                           output + (top * shape->columns + column));
        }
    }
}

ICC_INLINE int32_t dot(const icc_matmul_t *shape, const int8_t *row, const int8_t *column) {
    const int32_t row_step = shape->left_depth_step, column_step = shape->right_depth_step;
    const int32_t row_zero = shape->left_zero_point, column_zero = shape->right_zero_point;
    int32_t sum = 0, k = 0;
#if ICC_HELIUM
    for (; row_step == 1 && column_step == 1 && k + UNIT <= shape->depth; k += UNIT) {
        sum = vmladavaq_s16(sum, vsubq_n_s16(vldrbq_s16(row + k), (int16_t)row_zero),
                            vsubq_n_s16(vldrbq_s16(column + k), (int16_t)column_zero));
    }
#elif ICC_DSP
    const uint32_t less_row = icc_both_halves(-row_zero),
                   less_column = icc_both_halves(-column_zero);
    for (; row_step == 1 && column_step == 1 && k + 4 <= shape->depth; k += 4) {
        const uint32_t a = icc_word_at(row + k), b = icc_word_at(column + k);
        const uint32_t half = icc_add_products((uint32_t)sum, icc_add_even_bytes(less_row, a),
                                               icc_add_even_bytes(less_column, b));
        sum = (int32_t)icc_add_products(half, icc_add_odd_bytes(less_row, a),
                                        icc_add_odd_bytes(less_column, b));
    }
#endif
    for (; k < shape->depth; ++k) {
        sum += (row[k * row_step] - row_zero) * (column[k * column_step] - column_zero);
    }
    return sum;
}

void icc_matmul_direct(const icc_matmul_t *shape, const int8_t *left, const int8_t *right,
                       int8_t *output) {
    for (int32_t row = 0; row < shape->rows; ++row) {
        for (int32_t column = 0; column < shape->columns; ++column) {
            const int32_t sum = dot(shape, left + row * shape->left_row_step,
                                    right + column * shape->right_column_step);
            *output++ = to_int8(icc_requantise(sum, shape->multiplier, shape->shift),
                                shape->output_zero_point);
        }
    }
}

ICC_INLINE int64_t dot16(const icc_matmul_t *shape, const int16_t *row, const int16_t *column) {
    const int32_t row_step = shape->left_depth_step, column_step = shape->right_depth_step;
    int64_t sum = 0;
    int32_t k = 0;
#if ICC_DSP
    for (; row_step == 1 && column_step == 1 && k + 4 <= shape->depth; k += 4) {
        const uint32_t a = icc_word_at(row + k), b = icc_word_at(column + k);
        const uint32_t c = icc_word_at(row + k + 2), d = icc_word_at(column + k + 2);
        sum = icc_add_products_wide(icc_add_products_wide(sum, a, b), c, d);
    }
#endif
    for (; k < shape->depth; ++k) {
        sum += row[k * row_step] * column[k * column_step];
    }
    return sum;
}

void icc_matmul16(const icc_matmul_t *shape, const int16_t *left, const int16_t *right,
                  int16_t *output) {
    for (int32_t row = 0; row < shape->rows; ++row) {
        for (int32_t column = 0; column < shape->columns; ++column) {
            const int64_t sum = dot16(shape, left + row * shape->left_row_step,
                                      right + column * shape->right_column_step);
            const int32_t value = icc_requantise_wide(sum, shape->multiplier, shape->shift);
            *output++ = (int16_t)icc_clamp(value, INT16_MIN, INT16_MAX);
        }
    }
}
