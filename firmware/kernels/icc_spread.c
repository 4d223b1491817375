#include "icc_spread.h"

#include "icc_pairs.h"

static void copy(int8_t *to, const int8_t *from, int32_t count) {
#if ICC_DSP
    for (; count >= 8; count -= 8, to += 8, from += 8) {
        const uint32_t first = icc_word_at(from), second = icc_word_at(from + 4);
        icc_put_word(to, first);
        icc_put_word(to + 4, second);
    }
#endif
    while (count-- > 0) {
        to[count] = from[count];
    }
}

void icc_spread(int8_t *pixel, int32_t pixels, const int8_t *constants, int32_t channels,
                const uint16_t *places, int32_t count, int8_t *scratch) {
    for (; pixels > 0; --pixels, pixel += channels) {
        copy(scratch, pixel, count);
        copy(pixel, constants, channels);
        for (int32_t i = 0; i < count; ++i) {
            pixel[places[i]] = scratch[i];
        }
    }
}
