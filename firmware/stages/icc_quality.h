/* Tells a dead, saturated or disconnected lead, and lost packets, from a quiet brain. */
#ifndef ICC_QUALITY_H
#define ICC_QUALITY_H

#include "icc_fault.h"
#include "icc_runs.h"
#include "icc_window.h"

#define ICC_FAULT_KINDS 3 /* of event: dead, saturated and disconnected */

typedef struct {
    int32_t channels, window_length;
    int32_t blocks, block_length; /* they end with the window; 8 <= block_length <= 4096 */
    int32_t lag; /* at which a brain's samples still resemble each other, and noise's don't */
    /* Limits for a block's sums of products, in counts squared. */
    int32_t flat_sum, live_sum, noise_sum, hum_sum;
    int32_t beside_hum_sum;                   /* or -1 for no limit */
    int32_t rail;                             /* in counts */
    int32_t faint;                            /* the fault of a dead block that isn't flat */
    int32_t bridged;                          /* 1 if `raw` may hold ICC_LOST_SAMPLE */
    int32_t twice_cosine_50, twice_cosine_60; /* of the mains' angle for each sample, times 64 */
    int32_t min_frames;                       /* shorter faults aren't reported */
} icc_quality_params_t;

typedef struct {
    icc_runs_t runs[ICC_FAULT_KINDS];
    icc_runs_t losses;
} icc_quality_t;

/* Give each block of each channel its fault. Returns true if none has any.
 * `work` has room for a block. */
bool icc_quality_check(const icc_quality_params_t *params, const int16_t *raw, int16_t *work,
                       int32_t *faults);

/* Report an event for each kind of fault. */
void icc_quality_follow(icc_quality_t *state, const icc_quality_params_t *params,
                        const int32_t *faults, uint64_t now, bool restarted, icc_event_t *events);

/* Report lost packets. Where they are bridged, losses in successive windows are one event. */
void icc_quality_follow_loss(icc_quality_t *state, const icc_quality_params_t *params,
                             const int16_t *raw, uint64_t now, uint64_t lost_frames,
                             icc_event_t *event);

#endif
