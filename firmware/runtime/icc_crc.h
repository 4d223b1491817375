/* The checksum of constants in flash and of saved state. */
#ifndef ICC_CRC_H
#define ICC_CRC_H

#include "icc_compiler.h"

/* CRC-32 as zlib computes it. */
uint32_t icc_crc32(const void *data, size_t bytes);

#endif
