#include "icc_feed.h"

#include "icc_rescale.h"

void icc_feed(const icc_feed_params_t *params, const int32_t *input, void *output) {
    const icc_feed_params_t p = *params;
    for (int32_t row = 0; row < p.rows; row++) {
        for (int32_t column = 0; column < p.columns; column++) {
            const int64_t steps =
                icc_rescale((int64_t)*input++ - p.input_zero_point, p.multiplier, p.shift);
            const int32_t value = icc_clamp_wide(steps + p.zero_point, p.lowest, p.highest);
            const int32_t index = column * p.rows + row;
            if (p.bytes == 1) {
                ((uint8_t *)output)[index] = (uint8_t)value;
            } else {
                const int16_t wide = (int16_t)value;
                memcpy((uint8_t *)output + 2 * index, &wide, sizeof wide);
            }
        }
    }
}
