#include "icc_tile.h"

#include "icc_pairs.h"
#include "icc_requantise.h"

#if ICC_HELIUM
#include <arm_mve.h>
#endif

#if ICC_DSP

/* `size` is the bytes of an element of the copy, 1 or 2, and is a constant wherever these are
 * inlined. They stand in for memcpy and memset, which in small C libraries go byte by byte. */

ICC_INLINE void put_one(uint8_t *to, int8_t value, int32_t size) {
    if (size == 1) {
        *to = (uint8_t)value;
    } else {
        const int16_t wide = value;
        __builtin_memcpy(to, &wide, sizeof wide);
    }
}

ICC_INLINE void put_four(uint8_t *to, uint32_t word, int32_t size) {
    if (size == 1) {
        icc_put_word(to, word);
    } else {
        const uint32_t even = icc_even_bytes(word), odd = icc_odd_bytes(word);
        icc_put_word(to, icc_low_halves(even, odd));
        icc_put_word(to + 4, icc_high_halves(even, odd));
    }
}

ICC_INLINE uint8_t *put_run(uint8_t *to, const int8_t *from, int32_t count, int32_t size) {
#if ICC_HELIUM
    if (size == 1) {
        int32_t done = 0;
        for (; done + 16 <= count; done += 16) {
            vst1q_u8(to + done, vld1q_u8((const uint8_t *)from + done));
        }
        const mve_pred16_t rest = vctp8q((uint32_t)(count - done));
        vst1q_p_u8(to + done, vld1q_z_u8((const uint8_t *)from + done, rest), rest);
        return to + count;
    }
#endif
    for (const int8_t *end = from + (count & ~15); from != end; from += 16, to += 16 * size) {
        const uint32_t first = icc_word_at(from), second = icc_word_at(from + 4);
        const uint32_t third = icc_word_at(from + 8), fourth = icc_word_at(from + 12);
        put_four(to, first, size);
        put_four(to + 4 * size, second, size);
        put_four(to + 8 * size, third, size);
        put_four(to + 12 * size, fourth, size);
    }
    if (count & 8) {
        const uint32_t first = icc_word_at(from), second = icc_word_at(from + 4);
        put_four(to, first, size);
        put_four(to + 4 * size, second, size);
        from += 8;
        to += 8 * size;
    }
    if (count & 4) {
        put_four(to, icc_word_at(from), size);
        from += 4;
        to += 4 * size;
    }
    for (count &= 3; count > 0; --count, to += size) {
        put_one(to, *from++, size);
    }
    return to;
}

/* `word` is the padding, repeated. */
static ICC_NOINLINE uint8_t *put_padding(uint8_t *to, uint32_t word, int32_t bytes) {
#if ICC_HELIUM
    for (; bytes >= 16; bytes -= 16, to += 16) {
        vst1q_u8(to, vreinterpretq_u8_u32(vdupq_n_u32(word)));
    }
#else
    for (; bytes >= 16; bytes -= 16, to += 16) {
        icc_put_word(to, word);
        icc_put_word(to + 4, word);
        icc_put_word(to + 8, word);
        icc_put_word(to + 12, word);
    }
#endif
    for (; bytes >= 4; bytes -= 4, to += 4) {
        icc_put_word(to, word);
    }
    for (; bytes > 0; --bytes, word >>= 8) {
        *to++ = (uint8_t)word;
    }
    return to;
}

ICC_INLINE void put_tile(const icc_tile_t *tile, const int8_t *input, int32_t top, int32_t left,
                         uint8_t *to, int32_t size) {
    const uint32_t word =
        size == 1 ? (uint8_t)tile->padding * 0x01010101u : icc_both_halves(tile->padding);
    const int32_t channels = tile->channels, step = tile->input_pixel_step;
    const int32_t pixel_bytes = channels * size, row_bytes = tile->width * pixel_bytes;
    const int32_t above = icc_clamp(-top, 0, tile->height);
    const int32_t before = icc_clamp(-left, 0, tile->width);
    const int32_t rows = icc_clamp(tile->input_height - top, above, tile->height) - above;
    const int32_t columns = icc_clamp(tile->input_width - left, before, tile->width) - before;
    uint8_t *const end = to + tile->height * row_bytes;

    if (rows > 0 && columns > 0) {
        const int32_t runs = step == channels ? 1 : columns;
        const int32_t count = step == channels ? columns * channels : channels;
        const int32_t between_rows = row_bytes - columns * pixel_bytes;
        int32_t padding = above * row_bytes + before * pixel_bytes;
        input += (top + above) * tile->input_row_step + (left + before) * step;
        for (int32_t row = 0; row < rows; ++row, padding = between_rows) {
            const int8_t *from = input + row * tile->input_row_step;
            if (padding > 0) {
                to = put_padding(to, word, padding);
            }
            for (int32_t run = runs;; from += step) {
                to = put_run(to, from, count, size);
                if (--run == 0) {
                    break;
                }
            }
        }
    }
    if (to != end) {
        put_padding(to, word, (int32_t)(end - to));
    }
}

void icc_tile_copy(const icc_tile_t *tile, const void *input, int32_t top, int32_t left,
                   void *copy) {
    put_tile(tile, input, top, left, copy, 1);
}

void icc_tile_widen(const icc_tile_t *tile, const void *input, int32_t top, int32_t left,
                    void *copy) {
    put_tile(tile, input, top, left, copy, 2);
}

#endif
