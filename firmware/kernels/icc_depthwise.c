#include "icc_depthwise.h"

#include "icc_pairs.h"

enum { BATCH = 32 }; /* neighbouring channels that are summed together */

/* Kept apart so that its few variables stay in registers on a Cortex-M0+. */
static ICC_NOINLINE void add_tap(uint32_t *restrict sums, const int8_t *input,
                                 const int8_t *weights, int32_t count, int32_t zero_point) {
    int32_t i = 0;
#if ICC_DSP
    const uint32_t offsets = icc_both_halves(-zero_point);
    for (; i + 4 <= count; i += 4, sums += 4) {
        const uint32_t values = icc_word_at(input + i), four = icc_word_at(weights + i);
        const uint32_t even = icc_add_even_bytes(offsets, values),
                       even_weights = icc_even_bytes(four);
        const uint32_t odd = icc_add_odd_bytes(offsets, values), odd_weights = icc_odd_bytes(four);
        sums[0] += (uint32_t)((int16_t)even * (int16_t)even_weights);
        sums[1] += (uint32_t)((int16_t)odd * (int16_t)odd_weights);
        sums[2] += (uint32_t)(((int32_t)even >> 16) * ((int32_t)even_weights >> 16));
        sums[3] += (uint32_t)(((int32_t)odd >> 16) * ((int32_t)odd_weights >> 16));
    }
#endif
    for (; i != count; ++i) {
        *sums++ += (uint32_t)((input[i] - zero_point) * weights[i]);
    }
}

static void sum_taps(const icc_sliding_t *shape, const icc_taps_t *taps, const int8_t *weights,
                     const int8_t *input, int32_t count, uint32_t *sums) {
    const int32_t step = shape->dilation_x * shape->input_pixel_step;
    for (int32_t i = 0; i < count; ++i) {
        sums[i] = 0;
    }
    for (int32_t row = 0; row < taps->rows; ++row) {
        int32_t pixel = taps->first_input + row * shape->dilation_y * shape->input_row_step;
        int32_t tap = (taps->first_tap + row * shape->kernel_width) * shape->groups;
        for (int32_t column = taps->columns; column > 0; --column) {
            add_tap(sums, input + pixel, weights + tap, count, shape->input_zero_point);
            pixel += step;
            tap += shape->groups;
        }
    }
}

static void apply_filters(const icc_sliding_t *shape, const icc_taps_t *taps, const int8_t *weights,
                          const int32_t *scaling, const int8_t *input, int8_t *output) {
    const int32_t groups = shape->groups, filters = shape->filters;
    uint32_t sums[BATCH];
    for (int32_t filter = 0; filter < filters; ++filter) {
        for (int32_t first = 0; first < groups; first += BATCH) {
            const int32_t count = groups - first < BATCH ? groups - first : BATCH;
            sum_taps(shape, taps, weights + first, input + first, count, sums);
            icc_finish_sums(shape, sums, count, 0, scaling + 3 * first,
                            output + (first * filters + filter), filters);
        }
        weights += shape->kernel_height * shape->kernel_width * groups;
        scaling += 3 * groups;
    }
}

void icc_depthwise(const icc_sliding_t *shape, const int8_t *weights, const int32_t *scaling,
                   const int8_t *input, int8_t *output) {
    for (int32_t y = 0; y < shape->output_height; ++y) {
        for (int32_t x = 0; x < shape->output_width; ++x) {
            const icc_taps_t taps = icc_taps_at(shape, y, x);
            apply_filters(shape, &taps, weights, scaling, input,
                          output + (y * shape->output_row_step + x * shape->output_pixel_step));
        }
    }
}
