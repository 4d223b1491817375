/* Decides whether a run of stages is needed for a window. */
#ifndef ICC_SLEEP_H
#define ICC_SLEEP_H

#include "icc_compiler.h"

typedef struct {
    int32_t every;  /* they run on at least one window in so many; or 0 */
    int32_t zeroed; /* 1 if their results are cleared while they sleep */
} icc_sleep_params_t;

typedef struct {
    uint32_t forced; /* windows that they must run on */
    uint32_t slept;
    bool stale; /* they have missed a gap, or lost their results */
} icc_sleep_t;

/* Returns whether they run. If so, `*restarted` becomes 1 where they must start afresh. */
bool icc_sleep_wakes(icc_sleep_t *state, const icc_sleep_params_t *params, bool called,
                     int32_t *restarted);

/* Give a sleeping stage's output one value throughout. */
void icc_sleep_clear(int32_t *output, int32_t count, int32_t value);

#endif
