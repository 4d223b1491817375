/* Prepares a window for the feature kernels.
 *
 * In every one of them, samples are counts with 8 fraction bits, 16 <= length < 2^15, and they lie
 * within +-2^24, or did before their mean was removed. */
#ifndef ICC_SAMPLES_H
#define ICC_SAMPLES_H

#include "icc_compiler.h"

/* `gain` brings the window to 8 fraction bits. */
void icc_amplify(const int32_t *window, uint32_t length, int32_t gain, int32_t *samples);

/* The same, less the mean. That is rounded up, which leaves each sample its true sign. */
void icc_centre(const int32_t *window, uint32_t length, int32_t gain, int32_t *samples);

int64_t icc_total(const int32_t *samples, uint32_t length);

#endif
