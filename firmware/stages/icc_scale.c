#include "icc_scale.h"

#include "icc_rescale.h"

void icc_scale(const int32_t *table, uint32_t rows, const int32_t *input, int32_t *output,
               uint32_t count) {
    const int32_t *row = table;
    for (uint32_t i = 0; i < count; i++) {
        const int64_t scaled = icc_rescale((int64_t)input[i] - row[0], row[1], row[2]);
        output[i] = icc_clamp_wide(scaled, INT32_MIN, INT32_MAX);
        row += 3;
        if (row == table + 3 * rows) {
            row = table;
        }
    }
}
