/* The median of the magnitudes of a window, in linear time whatever the signal. */
#ifndef ICC_MEDIAN_H
#define ICC_MEDIAN_H

#include "icc_compiler.h"

#define ICC_MEDIAN_BUCKETS 32
#define ICC_MEDIAN_WORK(length) (ICC_MEDIAN_BUCKETS + (length))

/* The sum of the two magnitudes in the middle, or twice the one. `mean` is their mean, rounded
 * down. */
uint32_t icc_twice_median(const int32_t *samples, uint32_t length, uint32_t mean, int32_t *work);

#endif
