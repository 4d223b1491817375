#include "icc_packed.h"

void icc_packed_make(const icc_feed_params_t *params, int32_t *values, int32_t runs) {
    /* As one row, each value is written at or before the place that it was read from. */
    icc_feed_params_t in_order = *params;
    in_order.rows = 1;
    in_order.columns = runs * params->rows * params->columns;
    icc_feed(&in_order, values, values);
}

void icc_packed_feed(const icc_feed_params_t *params, const int32_t *values, int32_t run,
                     void *output) {
    const int32_t rows = params->rows, columns = params->columns, bytes = params->bytes;
    const uint8_t *packed = &((const uint8_t *)(const void *)values)[run * rows * columns * bytes];
    uint8_t *input = (uint8_t *)output;
    if (rows == 1) {
        (void)memcpy(input, packed, (size_t)columns * (size_t)bytes);
        return;
    }
    for (int32_t row = 0; row < rows; row++) {
        for (int32_t column = 0; column < columns; column++) {
            const int32_t from = (row * columns + column) * bytes;
            const int32_t to = (column * rows + row) * bytes;
            input[to] = packed[from];
            input[to + bytes - 1] = packed[from + bytes - 1];
        }
    }
}
