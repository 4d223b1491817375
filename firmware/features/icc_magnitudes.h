/* Features of how large a window is. icc_samples.h gives the range of the samples. */
#ifndef ICC_MAGNITUDES_H
#define ICC_MAGNITUDES_H

#include "icc_compiler.h"

/* Of the magnitudes of the samples. */
typedef struct {
    uint64_t total, squares;
    uint32_t largest, smallest;
} icc_summary_t;

icc_summary_t icc_summarise(const int32_t *samples, uint32_t length);

/* From the sum of squares and the size of the sum, with 16 fraction bits. */
uint64_t icc_variance(uint64_t squares, uint64_t total, uint32_t length);

uint64_t icc_line_length(const int32_t *samples, uint32_t length);

/* The share of samples with -limit <= sample < limit, in Q16. limit < 2^30. */
int32_t icc_share_within(const int32_t *samples, uint32_t length, uint32_t limit);

#endif
