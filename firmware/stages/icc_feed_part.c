#include "icc_feed_part.h"

void icc_feed_part(const icc_feed_params_t *params, const int32_t *input, void *output,
                   int32_t length, int32_t first, int32_t stop) {
    const icc_feed_params_t p = *params;
    const int32_t rows = (p.rows * p.columns) / length;
    const int32_t row_step = (p.rows > 1) ? 1 : length;
    for (int32_t row = 0; row < rows; row++) {
        for (int32_t column = first; column < stop; column++) {
            const int32_t index = (row * row_step) + (column * p.rows);
            icc_feed_one(&p, input[(row * length) + column], output, index);
        }
    }
}
