/* Element-wise arithmetic, written once for every core. An icc_lanes_t is four int32_t where there
 * is Helium and one elsewhere, and takes C's +, -, * and >>.
 * Generated code builds some names from a type, such as icc_load_uint8.
 * `left` is how many elements remain, at least 1. Lanes beyond it touch no memory. */
#ifndef ICC_LANES_H
#define ICC_LANES_H

#include "icc_requantise.h"

/* Before a loop. GCC doesn't unroll at -O2, and a Cortex-M4 pays three cycles for a branch. */
#if defined(__GNUC__) && (defined(__clang__) || __GNUC__ >= 8) && defined(__ARM_ARCH_PROFILE) &&   \
    !defined(__OPTIMIZE_SIZE__)
#define ICC_UNROLL _Pragma("GCC unroll 4")
#else
#define ICC_UNROLL
#endif

#if ICC_HELIUM

#include <arm_mve.h>

#define ICC_LANES 4
typedef int32x4_t icc_lanes_t;

#define ICC_ALL_LANES(left) (__builtin_constant_p(left) && (left) >= ICC_LANES)

ICC_INLINE mve_pred16_t icc_first_lanes(int32_t left) {
    return vctp32q((uint32_t)left);
}

ICC_INLINE icc_lanes_t icc_splat(int32_t value) {
    return vdupq_n_s32(value);
}

ICC_INLINE icc_lanes_t icc_load_int8(const int8_t *from, int32_t left) {
    return ICC_ALL_LANES(left) ? vldrbq_s32(from) : vldrbq_z_s32(from, icc_first_lanes(left));
}

ICC_INLINE icc_lanes_t icc_load_uint8(const uint8_t *from, int32_t left) {
    return vreinterpretq_s32_u32(ICC_ALL_LANES(left) ? vldrbq_u32(from)
                                                     : vldrbq_z_u32(from, icc_first_lanes(left)));
}

ICC_INLINE icc_lanes_t icc_load_int16(const int16_t *from, int32_t left) {
    return ICC_ALL_LANES(left) ? vldrhq_s32(from) : vldrhq_z_s32(from, icc_first_lanes(left));
}

ICC_INLINE icc_lanes_t icc_load_int32(const int32_t *from, int32_t left) {
    return vldrwq_z_s32(from, icc_first_lanes(left));
}

ICC_INLINE void icc_store_int8(int8_t *to, icc_lanes_t x, int32_t left) {
    if (ICC_ALL_LANES(left)) {
        vstrbq_s32(to, x);
    } else {
        vstrbq_p_s32(to, x, icc_first_lanes(left));
    }
}

ICC_INLINE void icc_store_uint8(uint8_t *to, icc_lanes_t x, int32_t left) {
    icc_store_int8((int8_t *)to, x, left);
}

ICC_INLINE void icc_store_int16(int16_t *to, icc_lanes_t x, int32_t left) {
    if (ICC_ALL_LANES(left)) {
        vstrhq_s32(to, x);
    } else {
        vstrhq_p_s32(to, x, icc_first_lanes(left));
    }
}

ICC_INLINE void icc_store_int32(int32_t *to, icc_lanes_t x, int32_t left) {
    vstrwq_p_s32(to, x, icc_first_lanes(left));
}

ICC_INLINE icc_lanes_t icc_look_up_int8(const int8_t *table, icc_lanes_t index) {
    return vldrbq_gather_offset_s32(table, vreinterpretq_u32_s32(index));
}

ICC_INLINE icc_lanes_t icc_look_up_uint8(const uint8_t *table, icc_lanes_t index) {
    return vreinterpretq_s32_u32(vldrbq_gather_offset_u32(table, vreinterpretq_u32_s32(index)));
}

ICC_INLINE icc_lanes_t icc_look_up_int16(const int16_t *table, icc_lanes_t index) {
    return vldrhq_gather_shifted_offset_s32(table, vreinterpretq_u32_s32(index));
}

ICC_INLINE icc_lanes_t icc_look_up_int32(const int32_t *table, icc_lanes_t index) {
    return vldrwq_gather_shifted_offset_s32(table, vreinterpretq_u32_s32(index));
}

ICC_INLINE icc_lanes_t icc_min(icc_lanes_t a, icc_lanes_t b) {
    return vminq_s32(a, b);
}

ICC_INLINE icc_lanes_t icc_max(icc_lanes_t a, icc_lanes_t b) {
    return vmaxq_s32(a, b);
}

ICC_INLINE icc_lanes_t icc_limit(icc_lanes_t x, int32_t lowest, int32_t highest) {
    return icc_min(icc_max(x, icc_splat(lowest)), icc_splat(highest));
}

ICC_INLINE icc_lanes_t icc_wrapping_add(icc_lanes_t a, icc_lanes_t b) {
    return vaddq_s32(a, b);
}

ICC_INLINE icc_lanes_t icc_scale_any(icc_lanes_t x, int32_t multiplier, int32_t shift) {
    if (shift >= 0) {
        return vqrdmulhq_n_s32(vshlq_r_s32(x, shift), multiplier);
    }
    /* The shift rounds halves up, so one is first taken from negative values. */
    const icc_lanes_t high = vqrdmulhq_n_s32(x, multiplier);
    return vrshlq_n_s32(vqaddq_s32(high, vshrq_n_s32(high, 31)), shift);
}

ICC_INLINE icc_lanes_t icc_scale_small(icc_lanes_t x, int32_t multiplier, int32_t shift) {
    return icc_scale_any(x, multiplier, shift);
}

ICC_INLINE int32_t icc_fold_sum(int32_t total, icc_lanes_t x, int32_t left) {
    return ICC_ALL_LANES(left) ? vaddvaq_s32(total, x)
                               : vaddvaq_p_s32(total, x, icc_first_lanes(left));
}

ICC_INLINE int32_t icc_fold_min(int32_t least, icc_lanes_t x, int32_t left) {
    return vminvq_p_s32(least, x, icc_first_lanes(left));
}

ICC_INLINE int32_t icc_fold_max(int32_t most, icc_lanes_t x, int32_t left) {
    return vmaxvq_p_s32(most, x, icc_first_lanes(left));
}

#else

#define ICC_LANES 1
typedef int32_t icc_lanes_t;

#define ICC_LANE_ACCESS(type)                                                                      \
    ICC_INLINE icc_lanes_t icc_load_##type(const type##_t *from, int32_t left) {                   \
        (void)left;                                                                                \
        return *from;                                                                              \
    }                                                                                              \
    ICC_INLINE void icc_store_##type(type##_t *to, icc_lanes_t x, int32_t left) {                  \
        (void)left;                                                                                \
        *to = (type##_t)x;                                                                         \
    }                                                                                              \
    ICC_INLINE icc_lanes_t icc_look_up_##type(const type##_t *table, icc_lanes_t index) {          \
        return table[index];                                                                       \
    }

ICC_LANE_ACCESS(int8)
ICC_LANE_ACCESS(uint8)
ICC_LANE_ACCESS(int16)
ICC_LANE_ACCESS(int32)

ICC_INLINE icc_lanes_t icc_splat(int32_t value) {
    return value;
}

ICC_INLINE icc_lanes_t icc_min(icc_lanes_t a, icc_lanes_t b) {
    return a < b ? a : b;
}

ICC_INLINE icc_lanes_t icc_max(icc_lanes_t a, icc_lanes_t b) {
    return a > b ? a : b;
}

ICC_INLINE icc_lanes_t icc_limit(icc_lanes_t x, int32_t lowest, int32_t highest) {
#if ICC_DSP
    /* Compilers often miss that these are one instruction. */
    if (__builtin_constant_p(lowest) && lowest == INT8_MIN && highest == INT8_MAX) {
        __asm__("ssat %0, #8, %1" : "=r"(x) : "r"(x));
        return x;
    }
    if (__builtin_constant_p(lowest) && lowest == INT16_MIN && highest == INT16_MAX) {
        __asm__("ssat %0, #16, %1" : "=r"(x) : "r"(x));
        return x;
    }
#endif
    return icc_clamp(x, lowest, highest);
}

ICC_INLINE icc_lanes_t icc_wrapping_add(icc_lanes_t a, icc_lanes_t b) {
    return (int32_t)((uint32_t)a + (uint32_t)b);
}

/* As icc_requantise. */
ICC_INLINE icc_lanes_t icc_scale_any(icc_lanes_t x, int32_t multiplier, int32_t shift) {
    return icc_requantise(x, multiplier, shift);
}

/* The same, for |x| < 2^30. */
ICC_INLINE icc_lanes_t icc_scale_small(icc_lanes_t x, int32_t multiplier, int32_t shift) {
    return icc_requantise_narrow(x, multiplier, shift);
}

ICC_INLINE int32_t icc_fold_sum(int32_t total, icc_lanes_t x, int32_t left) {
    (void)left;
    return total + x;
}

ICC_INLINE int32_t icc_fold_min(int32_t least, icc_lanes_t x, int32_t left) {
    (void)left;
    return icc_min(least, x);
}

ICC_INLINE int32_t icc_fold_max(int32_t most, icc_lanes_t x, int32_t left) {
    (void)left;
    return icc_max(most, x);
}

#endif

/* x >> right, limited. 1 <= right <= 31. */
ICC_INLINE icc_lanes_t icc_shift_and_limit(icc_lanes_t x, int32_t right, int32_t lowest,
                                           int32_t highest) {
#if ICC_DSP && !ICC_HELIUM && defined(__OPTIMIZE__)
    if (__builtin_constant_p(right) && lowest == INT8_MIN && highest == INT8_MAX) {
        __asm__("ssat %0, #8, %1, asr %2" : "=r"(x) : "r"(x), "i"(right));
        return x;
    }
#endif
    return icc_limit(x >> right, lowest, highest);
}

/* icc_scale_small, plus a zero point, limited.
 * shift < 0, and (|zero_point| + 1) * 2^-shift <= 2^30. */
ICC_INLINE icc_lanes_t icc_scale_and_limit(icc_lanes_t x, int32_t multiplier, int32_t shift,
                                           int32_t zero_point, int32_t lowest, int32_t highest) {
#if ICC_DSP && !ICC_HELIUM
    int32_t sum = (2 * zero_point + 1) * (1 << (-shift - 1)) + (x >> 31);
    __asm__("smmlar %0, %1, %2, %3" : "=r"(sum) : "r"(x * 2), "r"(multiplier), "r"(sum));
    return icc_shift_and_limit(sum, -shift, lowest, highest);
#else
    return icc_limit(icc_scale_small(x, multiplier, shift) + zero_point, lowest, highest);
#endif
}

#endif
