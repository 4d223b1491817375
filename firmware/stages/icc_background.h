/* Learns how large each lead's waves ordinarily are in this patient. */
#ifndef ICC_BACKGROUND_H
#define ICC_BACKGROUND_H

#include "icc_compiler.h"

#define ICC_BACKGROUND_BINS 48 /* four to an octave */

typedef struct {
    int32_t channels, blocks;
    int32_t first_shift; /* the first bin begins at 4 << first_shift; at most 12 */
    int32_t percent;     /* of the levels that lie under the background */
    int32_t known;       /* the levels that must be counted before it is known */
    int32_t most;        /* at this many, every count is halved; at most 60,000 */
    int32_t assumed;     /* the background until it is known; at least 1 */
} icc_background_params_t;

/* One channel's. */
typedef struct {
    uint16_t counts[ICC_BACKGROUND_BINS];
    int32_t ordinary; /* 0 until it is known */
    int32_t loud_blocks;
} icc_background_t;

/* Count the levels of the blocks that have no fault, and give each channel's background. */
void icc_background(icc_background_t *leads, const icc_background_params_t *params,
                    const int32_t *levels, const int32_t *faults, int32_t *ordinary);

/* How many times its background the loudest channel is, in 256ths. */
int32_t icc_background_surge(const icc_background_params_t *params, const int32_t *levels,
                             const int32_t *ordinary);

/* The inverse of a surge, also in 256ths. */
int32_t icc_background_depth(int32_t surge);

#endif
