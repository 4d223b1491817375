/* Two 16-bit numbers in one word, as the DSP instructions take them. Only where ICC_DSP is 1. */
#ifndef ICC_PAIRS_H
#define ICC_PAIRS_H

#include "icc_compiler.h"

#if ICC_DSP

/* The address need not be aligned. */
ICC_INLINE uint32_t icc_word_at(const void *address) {
    uint32_t word;
    __builtin_memcpy(&word, address, sizeof word);
    return word;
}

ICC_INLINE void icc_put_word(void *address, uint32_t word) {
    __builtin_memcpy(address, &word, sizeof word);
}

/* Bytes 0 and 2, sign-extended. */
ICC_INLINE uint32_t icc_even_bytes(uint32_t word) {
    uint32_t pair;
    __asm__("sxtb16 %0, %1" : "=r"(pair) : "r"(word));
    return pair;
}

/* Bytes 1 and 3, sign-extended. */
ICC_INLINE uint32_t icc_odd_bytes(uint32_t word) {
    uint32_t pair;
    __asm__("sxtb16 %0, %1, ror #8" : "=r"(pair) : "r"(word));
    return pair;
}

ICC_INLINE uint32_t icc_even_unsigned_bytes(uint32_t word) {
    uint32_t pair;
    __asm__("uxtb16 %0, %1" : "=r"(pair) : "r"(word));
    return pair;
}

ICC_INLINE uint32_t icc_odd_unsigned_bytes(uint32_t word) {
    uint32_t pair;
    __asm__("uxtb16 %0, %1, ror #8" : "=r"(pair) : "r"(word));
    return pair;
}

/* icc_even_bytes, added to the halves of `offsets`. */
ICC_INLINE uint32_t icc_add_even_bytes(uint32_t offsets, uint32_t word) {
    uint32_t pair;
    __asm__("sxtab16 %0, %1, %2" : "=r"(pair) : "r"(offsets), "r"(word));
    return pair;
}

ICC_INLINE uint32_t icc_add_odd_bytes(uint32_t offsets, uint32_t word) {
    uint32_t pair;
    __asm__("sxtab16 %0, %1, %2, ror #8" : "=r"(pair) : "r"(offsets), "r"(word));
    return pair;
}

/* A 16-bit value in both halves. */
ICC_INLINE uint32_t icc_both_halves(int32_t value) {
    return (uint16_t)value * 0x00010001u;
}

/* The low half of `first`, and above it the low half of `second`. */
ICC_INLINE uint32_t icc_low_halves(uint32_t first, uint32_t second) {
    uint32_t pair;
    __asm__("pkhbt %0, %1, %2, lsl #16" : "=r"(pair) : "r"(first), "r"(second));
    return pair;
}

ICC_INLINE uint32_t icc_high_halves(uint32_t first, uint32_t second) {
    uint32_t pair;
    __asm__("pkhtb %0, %2, %1, asr #16" : "=r"(pair) : "r"(first), "r"(second));
    return pair;
}

/* sum + a.low * b.low + a.high * b.high, wrapping. */
ICC_INLINE uint32_t icc_add_products(uint32_t sum, uint32_t a, uint32_t b) {
    __asm__("smlad %0, %1, %2, %0" : "+r"(sum) : "r"(a), "r"(b));
    return sum;
}

ICC_INLINE int64_t icc_add_products_wide(int64_t sum, uint32_t a, uint32_t b) {
    __asm__("smlald %Q0, %R0, %1, %2" : "+r"(sum) : "r"(a), "r"(b));
    return sum;
}

#endif

#endif
