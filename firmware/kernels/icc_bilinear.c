#include "icc_bilinear.h"

#include "icc_requantise.h"

ICC_INLINE int32_t blend(int32_t first, int32_t second, int32_t weight) {
    return 1024 * first + (second - first) * weight;
}

void icc_bilinear(const icc_bilinear_t *shape, const int32_t *rows, const int32_t *columns,
                  const int8_t *input, int8_t *output) {
    for (const int32_t *row = rows; row < rows + 3 * shape->height; row += 3) {
        const int8_t *above = input + row[0], *below = input + row[1];
        for (const int32_t *column = columns; column < columns + 3 * shape->width; column += 3) {
            const int32_t left = column[0], right = column[1], weight = column[2];
            for (int32_t c = 0; c < shape->channels; ++c) {
                const int32_t sum = blend(blend(above[left + c], above[right + c], weight),
                                          blend(below[left + c], below[right + c], weight), row[2]);
                *output++ = (int8_t)icc_rounding_shift(sum, 20);
            }
        }
    }
}
