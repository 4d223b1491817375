#include "icc_crc.h"

#define POLYNOMIAL 0xedb88320u

/* Bit by bit: it runs rarely, and a table would be one more constant to check. */
ICC_SMALL uint32_t icc_crc32(const void *data, size_t bytes) {
    const uint8_t *next = (const uint8_t *)data;
    uint32_t crc = 0xffffffffu;
    for (size_t i = 0; i < bytes; i++) {
        crc ^= next[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (POLYNOMIAL & (0u - (crc & 1u)));
        }
    }
    return ~crc;
}
