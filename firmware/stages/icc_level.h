/* How large the brain's own waves are, each half second, whatever else the lead picks up. */
#ifndef ICC_LEVEL_H
#define ICC_LEVEL_H

#include "icc_median.h"

typedef struct {
    int32_t channels, window_length;
    int32_t blocks, block_length; /* they end with the window */
    int32_t gain;                 /* brings a sample to 8 fraction bits, within +-2^24 */
    int32_t stride;               /* samples to a point, at most 32 */
    int32_t points;               /* taken from the window's end */
    int32_t trend;                /* points in the mean that is taken out: odd, and under 64 */
    int32_t span;                 /* points in a median: odd, and from 9 to 99 */
    int32_t log_of_step;          /* log2 of the microvolts in a step of a level, in Q16 */
} icc_level_params_t;

#define ICC_LEVEL_WORK(points, span) ((points) + ICC_MEDIAN_WORK(span))

/* Give each block of each channel the median size of its waves. */
void icc_level(const icc_level_params_t *params, const int32_t *window, int32_t *work,
               int32_t *levels);

/* Give each channel's levels in rising order, as log2 of microvolts in Q16. */
void icc_level_profile(const icc_level_params_t *params, const int32_t *levels, int32_t *profile);

#endif
