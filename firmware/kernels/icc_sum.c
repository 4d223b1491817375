#include "icc_sum.h"

#include "icc_pairs.h"

#if ICC_HELIUM
#include <arm_mve.h>
#endif

int32_t icc_sum_bytes(const int8_t *values, int32_t count) {
    int32_t total = 0;
#if ICC_HELIUM
    for (int32_t i = 0; i < count; i += 16) {
        total = vaddvaq_s8(total, vldrbq_z_s8(values + i, vctp8q((uint32_t)(count - i))));
    }
#else
#if ICC_DSP
    /* Flipping the top bits adds 128 to each byte, and one instruction sums unsigned bytes. */
    uint32_t raised = 0u - 128u * (uint32_t)(count & ~7);
    for (; count >= 8; count -= 8, values += 8) {
        const uint32_t first = icc_word_at(values) ^ 0x80808080u;
        const uint32_t second = icc_word_at(values + 4) ^ 0x80808080u;
        __asm__("usada8 %0, %1, %2, %0" : "+r"(raised) : "r"(first), "r"(0));
        __asm__("usada8 %0, %1, %2, %0" : "+r"(raised) : "r"(second), "r"(0));
    }
    total = (int32_t)raised;
#endif
    for (int32_t i = 0; i < count; ++i) {
        total += values[i];
    }
#endif
    return total;
}

int32_t icc_sum_squares(const int8_t *values, int32_t count, int32_t zero_point) {
    int32_t total = 0;
#if ICC_HELIUM
    for (int32_t i = 0; i < count; i += 8) {
        const mve_pred16_t live = vctp16q((uint32_t)(count - i));
        const int16x8_t x =
            vsubq_s16(vldrbq_z_s16(values + i, live), vdupq_n_s16((int16_t)zero_point));
        total = vmladavaq_p_s16(total, x, x, live);
    }
#else
#if ICC_DSP
    const uint32_t offsets = icc_both_halves(-zero_point);
    for (; count >= 4; count -= 4, values += 4) {
        const uint32_t word = icc_word_at(values);
        const uint32_t even = icc_add_even_bytes(offsets, word);
        const uint32_t odd = icc_add_odd_bytes(offsets, word);
        total = (int32_t)icc_add_products(icc_add_products((uint32_t)total, even, even), odd, odd);
    }
#endif
    for (int32_t i = 0; i < count; ++i) {
        total += (values[i] - zero_point) * (values[i] - zero_point);
    }
#endif
    return total;
}
