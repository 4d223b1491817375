#include "icc_copy.h"

void icc_copy(void *to, const void *from, int32_t bytes) {
#if ICC_DSP
    uint8_t *target = (uint8_t *)to;
    const uint8_t *source = (const uint8_t *)from;
    for (; bytes >= 16; bytes -= 16, target += 16, source += 16) {
        icc_copy_few(target, source, 16);
    }
    for (int32_t i = 0; i < bytes; ++i) {
        target[i] = source[i];
    }
#else
    memcpy(to, from, (size_t)bytes);
#endif
}
