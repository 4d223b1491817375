/* Features that count crossings, turns, patterns and levels. All are Q16. */
#ifndef ICC_SHAPE_H
#define ICC_SHAPE_H

#include "icc_compiler.h"

/* Zero counts as positive. */
int32_t icc_zero_crossings(const int32_t *samples, uint32_t length);

/* Petrosian's fractal dimension. */
int32_t icc_petrosian(const int32_t *samples, uint32_t length);

/* Of order 3, from 0 to 1. Of two equal samples, the earlier is the smaller. */
int32_t icc_permutation_entropy(const int32_t *samples, uint32_t length);

/* In bits, of 32 equal bins from the lowest sample to the highest. */
int32_t icc_histogram_entropy(const int32_t *samples, uint32_t length);

#endif
