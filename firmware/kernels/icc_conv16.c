#include "icc_conv16.h"

#include "icc_pairs.h"
#include "icc_requantise.h"

/* So many products of an input and a weight fit in 32 bits. */
enum { RUN = 256 };

static int64_t sum_run(const int16_t *input, const int8_t *weights, int32_t count) {
    int64_t sum = 0;
    for (int32_t start = 0; start < count; start += RUN) {
        const int32_t end = count - start < RUN ? count : start + RUN;
        int32_t part = 0, k = start;
#if ICC_DSP
        for (; k + 4 <= end; k += 4) {
            const uint32_t four = icc_word_at(weights + k);
            const uint32_t first = icc_word_at(input + k), second = icc_word_at(input + k + 2);
            const uint32_t even = icc_low_halves(first, second);
            const uint32_t odd = icc_high_halves(first, second);
            const uint32_t half = icc_add_products((uint32_t)part, even, icc_even_bytes(four));
            part = (int32_t)icc_add_products(half, odd, icc_odd_bytes(four));
        }
#endif
        for (; k < end; ++k) {
            part += input[k] * weights[k];
        }
        sum += part;
    }
    return sum;
}

static int64_t sum_taps(const icc_sliding_t *shape, const icc_taps_t *taps, const int8_t *weights,
                        const int16_t *input) {
    const int32_t depth = shape->depth;
    const int32_t step = shape->dilation_x * shape->input_pixel_step;
    /* Taps whose channels follow one another in memory make one run. */
    const int32_t runs = step == depth ? 1 : taps->columns;
    const int32_t count = step == depth ? taps->columns * depth : depth;
    int64_t sum = 0;
    for (int32_t row = 0; row < taps->rows; ++row) {
        const int16_t *line = input + row * shape->dilation_y * shape->input_row_step;
        const int8_t *weight = weights + (taps->first_tap + row * shape->kernel_width) * depth;
        for (int32_t run = 0; run < runs; ++run) {
            sum += sum_run(line + run * step, weight + run * depth, count);
        }
    }
    return sum;
}

void icc_conv16(const icc_sliding_t *shape, const int8_t *weights, const int64_t *biases,
                const int32_t *scaling, const int16_t *input, int16_t *output) {
    const int32_t length = shape->kernel_height * shape->kernel_width * shape->depth;
    for (int32_t y = 0; y < shape->output_height; ++y) {
        for (int32_t x = 0; x < shape->output_width; ++x) {
            const icc_taps_t taps = icc_taps_at(shape, y, x);
            int16_t *pixel = output + (y * shape->output_row_step + x * shape->output_pixel_step);
            int32_t channel = 0;
            for (int32_t group = 0; group < shape->groups; ++group) {
                const int16_t *first = input + (taps.first_input + group * shape->depth);
                for (int32_t filter = 0; filter < shape->filters; ++filter, ++channel) {
                    const int64_t sum = sum_taps(shape, &taps, weights + channel * length, first);
                    const int32_t *own = scaling + 2 * channel;
                    const int32_t value =
                        icc_requantise_wide(sum + biases[channel], own[0], own[1]);
                    pixel[channel] = (int16_t)icc_clamp(value, shape->lowest, shape->highest);
                }
            }
        }
    }
}
