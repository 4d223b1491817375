#include "icc_sliding.h"

#include "icc_requantise.h"

/* Counts the taps inside one axis, and moves *start and *first on to the first of them. */
static int32_t count_taps(int32_t *start, int32_t *first, int32_t taps, int32_t dilation,
                          int32_t size) {
    for (*first = 0; *first < taps && *start < 0; ++*first) {
        *start += dilation;
    }
    int32_t count = taps - *first;
    while (count > 0 && *start + (count - 1) * dilation >= size) {
        --count;
    }
    return count;
}

icc_taps_t icc_taps_at(const icc_sliding_t *shape, int32_t y, int32_t x) {
    int32_t top = y * shape->stride_y - shape->pad_top, row;
    int32_t left = x * shape->stride_x - shape->pad_left, column;
    const int32_t rows =
        count_taps(&top, &row, shape->kernel_height, shape->dilation_y, shape->input_height);
    const int32_t columns =
        count_taps(&left, &column, shape->kernel_width, shape->dilation_x, shape->input_width);
    icc_taps_t taps = {0, 0, 0, 0};
    if (rows > 0 && columns > 0) {
        taps.rows = rows;
        taps.columns = columns;
        taps.first_tap = row * shape->kernel_width + column;
        taps.first_input = top * shape->input_row_step + left * shape->input_pixel_step;
    }
    return taps;
}

void icc_finish_sums(const icc_sliding_t *shape, const uint32_t *sums, int32_t count,
                     uint32_t excess, const int32_t *scaling, int8_t *output, int32_t step) {
    const int32_t zero_point = shape->output_zero_point;
    const int32_t lowest = shape->lowest - zero_point, highest = shape->highest - zero_point;
    /* After a ReLU, a sum below zero needs no multiplying. */
    const int32_t least_useful = lowest >= 0 ? 0 : INT32_MIN;
    const uint32_t *const end = sums + count;
    for (;; scaling += 3, output += step) {
        const int32_t sum = (int32_t)(*sums++ - excess + (uint32_t)scaling[0]);
        int32_t value = lowest;
        if (sum >= least_useful) {
            value = icc_clamp(icc_requantise(sum, scaling[1], scaling[2]), lowest, highest);
        }
        *output = (int8_t)(value + zero_point);
        if (sums == end) {
            break;
        }
    }
}
