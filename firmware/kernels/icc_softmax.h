/* Softmax of one row of int8 values, inline so that a constant length can be unrolled. */
#ifndef ICC_SOFTMAX_H
#define ICC_SOFTMAX_H

#include "icc_lanes.h"
#include "icc_reciprocal.h"

/* exponentials[d], with 31 fractional bits, is for a value that is d below the row's maximum. */
typedef struct {
    const int32_t *exponentials;
    int32_t furthest; /* their last index */
    int32_t length;   /* of the row, at most 4095 */
} icc_softmax_t;

ICC_INLINE icc_lanes_t icc_exponential(icc_softmax_t row, icc_lanes_t distance) {
#if ICC_LANES > 1
    /* A lane past the row's end holds 0, which may be above the maximum. */
    distance = icc_max(distance, icc_splat(0));
#endif
#if defined(__GNUC__)
    if (__builtin_constant_p(row.furthest) && row.furthest == UINT8_MAX) {
        return icc_look_up_int32(row.exponentials, distance);
    }
#endif
    return icc_look_up_int32(row.exponentials, icc_min(distance, icc_splat(row.furthest)));
}

/* power * inverse / 2^31, rounded, and then over 2^shift, rounded again. Neither is negative. */
ICC_INLINE icc_lanes_t icc_share(icc_lanes_t power, int32_t inverse, int32_t shift) {
#if ICC_DSP && !ICC_HELIUM
    const int64_t halves = (int64_t)(1 << (shift - 2)) << 32 | 1 << 30;
    return (int32_t)(((int64_t)power * inverse + halves) >> 32) >> (shift - 1);
#else
    return ((icc_scale_any(power, inverse, 0) >> (shift - 1)) + 1) >> 1;
#endif
}

/* `bits` is 8 or 16, and says which of `narrow` and `wide` is the output. `narrow` may be where the
 * input is. */
ICC_INLINE void icc_softmax(icc_softmax_t row, const int8_t *input, int32_t bits, int8_t *narrow,
                            int16_t *wide) {
    int32_t most = INT8_MIN, total = 0;
    ICC_UNROLL
    for (int32_t i = 0; i < row.length; i += ICC_LANES) {
        most = icc_fold_max(most, icc_load_int8(input + i, row.length - i), row.length - i);
    }
    ICC_UNROLL
    for (int32_t i = 0; i < row.length; i += ICC_LANES) {
        const int32_t left = row.length - i;
        const icc_lanes_t power = icc_exponential(row, most - icc_load_int8(input + i, left));
        total = icc_fold_sum(total, ((power >> 11) + 1) >> 1, left);
    }
    int32_t inverse = icc_reciprocal(total);
    int32_t shift = icc_bits_used((uint32_t)total) + 11 - bits;
    if (shift > 31) {
        /* Every share is under half a step. */
        inverse = 0;
        shift = 31;
    }
    ICC_UNROLL
    for (int32_t i = 0; i < row.length; i += ICC_LANES) {
        const int32_t left = row.length - i;
        const icc_lanes_t power = icc_exponential(row, most - icc_load_int8(input + i, left));
        const icc_lanes_t share = icc_share(power, inverse, shift) - (1 << (bits - 1));
        if (bits == 8) {
            icc_store_int8(narrow + i, icc_limit(share, INT8_MIN, INT8_MAX), left);
        } else {
            icc_store_int16(wide + i, icc_limit(share, INT16_MIN, INT16_MAX), left);
        }
    }
}

#endif
