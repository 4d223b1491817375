/* Brings one channel of a window to a mean of 0 and a standard deviation of 1. */
#ifndef ICC_ZSCORE_H
#define ICC_ZSCORE_H

#include "icc_compiler.h"

/* `gain` brings the samples to 8 fraction bits, within +-2^24. length <= 2^15.
 * Scores have 16 fraction bits, and are held within +-limit. */
void icc_zscore(const int32_t *samples, int32_t length, int32_t gain, int32_t limit,
                int32_t *scores);

#endif
