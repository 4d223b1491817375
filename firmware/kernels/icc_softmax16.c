#include "icc_softmax16.h"

#include "icc_reciprocal.h"

ICC_INLINE int32_t interpolate(const int16_t *table, int32_t x) {
    x = icc_clamp(x, INT16_MIN, INT16_MAX);
    const int16_t *point = table + 256 + (x >> 7);
    return point[0] + (((point[1] - point[0]) * (x & 127) + 64) >> 7);
}

void icc_softmax16(const icc_softmax16_t *shape, const int16_t *exponentials,
                   const int16_t *reciprocals, const int16_t *input, int16_t *output) {
    const int32_t length = shape->length, multiplier = shape->multiplier, shift = shape->shift;
    for (int32_t row = 0; row < shape->rows; ++row, input += length, output += length) {
        int32_t most = INT16_MIN, total = 0;
        for (int32_t i = 0; i < length; ++i) {
            most = input[i] > most ? input[i] : most;
        }
        for (int32_t i = 0; i < length; ++i) {
            const int32_t below = icc_requantise_narrow(input[i] - most, multiplier, shift);
            output[i] = (int16_t)interpolate(exponentials, below + INT16_MAX);
            total += output[i];
        }
        const int32_t bits = icc_bits_used((uint32_t)total);
        const uint32_t normalised = (((uint32_t)total << (31 - bits)) + (1u << 13)) >> 14;
        const int32_t inverse = interpolate(reciprocals, (int32_t)normalised - (3 << 15));
        for (int32_t i = 0; i < length; ++i) {
            const int32_t share = (((output[i] * inverse) >> (bits - 2)) + 1) >> 1;
            output[i] = (int16_t)(share < INT16_MAX ? share : INT16_MAX);
        }
    }
}
