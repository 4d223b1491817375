/* Copying that is quick whatever the C library: a small one's memcpy moves a byte at a time. */
#ifndef ICC_COPY_H
#define ICC_COPY_H

#include "icc_lanes.h"
#include "icc_pairs.h"

/* The two places must not overlap. */
void icc_copy(void *to, const void *from, int32_t bytes);

/* The same for a few bytes whose number is a constant. */
ICC_INLINE void icc_copy_few(void *to, const void *from, int32_t bytes) {
    uint8_t *target = (uint8_t *)to;
    const uint8_t *source = (const uint8_t *)from;
#if ICC_HELIUM
    for (; bytes >= 16; bytes -= 16, target += 16, source += 16) {
        vstrbq_u8(target, vldrbq_u8(source));
    }
#endif
#if ICC_DSP
    ICC_UNROLL
    for (; bytes >= 4; bytes -= 4, target += 4, source += 4) {
        icc_put_word(target, icc_word_at(source));
    }
#endif
    ICC_UNROLL
    for (int32_t i = 0; i < bytes; ++i) {
        target[i] = source[i];
    }
}

#endif
