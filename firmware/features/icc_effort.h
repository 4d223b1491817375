/* Effort to compress: how often the commonest pair of symbols must become a new symbol before a
 * string of bits is constant. Pairs are counted without overlap, from the left, and of equally
 * common ones the first is taken. */
#ifndef ICC_EFFORT_H
#define ICC_EFFORT_H

#include "icc_compiler.h"

#define ICC_EFFORT_CELLS(length) ((length) + 4)

/* Places count from 1, and 0 is no place. */
typedef struct {
    uint16_t symbol;
    uint16_t previous, next; /* the places beside this one that are still in the string */
    uint16_t earlier, later; /* where the pair that begins here also begins */
    uint16_t count;          /* at a pair's first place, at least its count; elsewhere 0 */
    /* Two more tables, which only share the cells. */
    uint16_t head;  /* the first place of each pair that holds the newest symbol */
    uint16_t bound; /* for each block of places, at least its largest `count` over 1 */
} icc_effort_cell_t;

/* The number of substitutions over length - 1, in Q16. */
int32_t icc_effort_to_compress(const uint8_t *bits, uint32_t length, icc_effort_cell_t *cells);

#endif
