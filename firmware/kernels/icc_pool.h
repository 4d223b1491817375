/* Maximum and average pooling of NHWC images. These are inline, so that a layer's constant shape
 * turns their loops and divisions into the few instructions that it needs.
 * With no padding before the input, the output may start where the input does. */
#ifndef ICC_POOL_H
#define ICC_POOL_H

#include "icc_lanes.h"
#include "icc_pairs.h"

/* The part of a window that lies on the input: at least one pixel, and so few that their sum is
 * under 2^30 in size. Steps are in elements. */
typedef struct {
    int32_t rows, row_step;
    int32_t columns, channels;
    int32_t lowest, highest; /* of the output */
} icc_pool_t;

/* How many of `taps`, from `start`, lie within an axis of `size`. */
ICC_INLINE int32_t icc_pool_taps(int32_t start, int32_t taps, int32_t size) {
    return (start + taps < size ? start + taps : size) - (start > 0 ? start : 0);
}

/* To nearest, halves away from zero. */
ICC_INLINE int32_t icc_pool_mean(icc_pool_t window, int32_t total) {
    const int32_t count = window.rows * window.columns;
#if defined(__GNUC__)
    if (__builtin_constant_p(count) && count > 1 && (count & (count - 1)) == 0) {
        return (total + (total >> 31) + count / 2) >> __builtin_ctz((unsigned)count);
    }
#endif
    const int32_t sign = total >> 31;
    const uint32_t size = (uint32_t)((total ^ sign) - sign + count / 2) / (uint32_t)count;
    return ((int32_t)size ^ sign) - sign;
}

/* Runs its statement with `tap` as the offset of each pixel of the window. */
#define ICC_EACH_TAP(window, statement)                                                            \
    for (int32_t row = 0; row < (window).rows; ++row) {                                            \
        ICC_UNROLL                                                                                 \
        for (int32_t column = 0; column < (window).columns; ++column) {                            \
            const int32_t tap = row * (window).row_step + column * (window).channels;              \
            statement;                                                                             \
        }                                                                                          \
    }

#if ICC_DSP
/* The larger of each pair of signed bytes. */
ICC_INLINE uint32_t icc_larger_bytes(uint32_t a, uint32_t b) {
    uint32_t larger;
    __asm__("ssub8 %0, %1, %2\n\tsel %0, %1, %2" : "=&r"(larger) : "r"(a), "r"(b) : "cc");
    return larger;
}
#endif

/* Whether the output's limits are narrower than those of a type that goes up to `highest`. */
ICC_INLINE bool icc_pool_clamps(icc_pool_t window, int32_t highest) {
    return window.lowest != -highest - 1 || window.highest != highest;
}

/* Each of these makes one pixel, from the window whose first pixel is at `input`. */

ICC_INLINE void icc_max_pool_int8(icc_pool_t window, const int8_t *input, int8_t *output) {
    int32_t c = 0;
#if ICC_HELIUM
    for (; c < window.channels; c += 16) {
        const mve_pred16_t live = vctp8q((uint32_t)(window.channels - c));
        int8x16_t most = vdupq_n_s8((int8_t)window.lowest);
        ICC_EACH_TAP(window,
                     most = vmaxq_s8(most, window.channels % 16 ? vldrbq_z_s8(input + tap + c, live)
                                                                : vldrbq_s8(input + tap + c)))
        vstrbq_p_s8(output + c, vminq_s8(most, vdupq_n_s8((int8_t)window.highest)), live);
    }
#elif ICC_DSP
    for (; c + 4 <= window.channels && window.highest == INT8_MAX; c += 4) {
        uint32_t most = (uint32_t)(uint8_t)window.lowest * 0x01010101u;
        ICC_EACH_TAP(window, most = icc_larger_bytes(most, icc_word_at(input + tap + c)))
        icc_put_word(output + c, most);
    }
#endif
    for (; c < window.channels; ++c) {
        int32_t most = window.lowest;
        ICC_EACH_TAP(window, most = input[tap + c] > most ? input[tap + c] : most)
        output[c] = (int8_t)(most < window.highest ? most : window.highest);
    }
}

ICC_INLINE void icc_max_pool_int16(icc_pool_t window, const int16_t *input, int16_t *output) {
    for (int32_t c = 0; c < window.channels; c += ICC_LANES) {
        const int32_t left = window.channels - c;
        icc_lanes_t most = icc_splat(window.lowest);
        ICC_EACH_TAP(window, most = icc_max(most, icc_load_int16(input + tap + c, left)))
        icc_store_int16(output + c, icc_min(most, icc_splat(window.highest)), left);
    }
}

ICC_INLINE int8_t icc_pool_mean_int8(icc_pool_t window, int32_t total) {
    const int32_t mean = icc_pool_mean(window, total);
    return (int8_t)(icc_pool_clamps(window, INT8_MAX)
                        ? icc_clamp(mean, window.lowest, window.highest)
                        : mean);
}

ICC_INLINE void icc_average_pool_int8(icc_pool_t window, const int8_t *input, int8_t *output) {
    int32_t c = 0;
#if ICC_DSP
    const int32_t count = window.rows * window.columns;
#endif
#if ICC_HELIUM
    /* This is just under 2^31 / count, so for a small n, (n + 1) times it gives n / count. */
    const int32_t inverse = (int32_t)(INT32_MAX / (uint32_t)count);
    for (; c < window.channels && count <= 128; c += 4) {
        const int32_t left = window.channels % 4 ? window.channels - c : 4;
        icc_lanes_t total = icc_splat(0);
        ICC_EACH_TAP(window, total += icc_load_int8(input + tap + c, left))
        const icc_lanes_t sign = total >> 31;
        const icc_lanes_t size = vqdmulhq_n_s32(vabsq_s32(total) + (count / 2 + 1), inverse);
        icc_lanes_t mean = (size ^ sign) - sign;
        if (icc_pool_clamps(window, INT8_MAX)) {
            mean = icc_limit(mean, window.lowest, window.highest);
        }
        icc_store_int8(output + c, mean, left);
    }
#elif ICC_DSP
    /* Two channels' sums share a word. */
    for (; c + 4 <= window.channels && count <= 256; c += 4) {
        uint32_t even = 0, odd = 0;
        ICC_EACH_TAP(window, {
            const uint32_t word = icc_word_at(input + tap + c);
            __asm__("sxtab16 %0, %0, %1" : "+r"(even) : "r"(word));
            __asm__("sxtab16 %0, %0, %1, ror #8" : "+r"(odd) : "r"(word));
        })
        output[c] = icc_pool_mean_int8(window, (int16_t)even);
        output[c + 1] = icc_pool_mean_int8(window, (int16_t)odd);
        output[c + 2] = icc_pool_mean_int8(window, (int32_t)even >> 16);
        output[c + 3] = icc_pool_mean_int8(window, (int32_t)odd >> 16);
    }
#endif
    for (; c < window.channels; ++c) {
        int32_t total = 0;
        ICC_EACH_TAP(window, total += input[tap + c])
        output[c] = icc_pool_mean_int8(window, total);
    }
}

ICC_INLINE void icc_average_pool_int16(icc_pool_t window, const int16_t *input, int16_t *output) {
    for (int32_t c = 0; c < window.channels; ++c) {
        int32_t total = 0;
        ICC_EACH_TAP(window, total += input[tap + c])
        output[c] = (int16_t)icc_clamp(icc_pool_mean(window, total), window.lowest, window.highest);
    }
}

#endif
