/* Lempel and Ziv's 1976 complexity of a string of bits, in linear time. */
#ifndef ICC_LEMPEL_ZIV_H
#define ICC_LEMPEL_ZIV_H

#include "icc_compiler.h"

/* A state of a suffix automaton: the substrings that end at the same places. */
typedef struct {
    uint16_t next[2]; /* 0 for none, as no bit leads to the start */
    uint16_t link;    /* the state of the longest suffix that ends in more places */
    uint16_t longest;
} icc_suffix_state_t;

/* The number of phrases over length / log2(length), in Q16. `states` has room for 2 * length. */
int32_t icc_lempel_ziv(const uint8_t *bits, uint32_t length, icc_suffix_state_t *states);

#endif
