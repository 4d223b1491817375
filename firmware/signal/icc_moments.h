/* The mean and standard deviation of some samples. */
#ifndef ICC_MOMENTS_H
#define ICC_MOMENTS_H

#include "icc_compiler.h"

typedef struct {
    int32_t mean, deviation; /* both rounded down */
} icc_moments_t;

/* Of samples[i] * gain, which must lie within +-2^24. 1 <= length <= 2^15. */
icc_moments_t icc_moments(const int32_t *samples, int32_t length, int32_t gain);

#endif
