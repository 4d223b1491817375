/* The one sort of a window, and the bits that its median gives. */
#ifndef ICC_RANKS_H
#define ICC_RANKS_H

#include "icc_compiler.h"

#define ICC_SORT_DIGITS 256
#define ICC_SORT_WORK(length) (ICC_SORT_DIGITS + (length))

/* `order` gets the times of the samples, lowest first; equal ones stay in order. */
void icc_sort(const int32_t *samples, uint32_t length, uint16_t *order, uint16_t *work);

/* `bits` gets 1 for each sample that is above the median, and 0 for the rest. */
void icc_above_median(const int32_t *samples, uint32_t length, const uint16_t *order,
                      uint8_t *bits);

#endif
