#include "icc_feed.h"

void icc_feed(const icc_feed_params_t *params, const int32_t *input, void *output) {
    const icc_feed_params_t p = *params;
    for (int32_t row = 0; row < p.rows; row++) {
        for (int32_t column = 0; column < p.columns; column++) {
            icc_feed_one(&p, *input++, output, column * p.rows + row);
        }
    }
}
