/* Turns runs of positive decisions into events. */
#ifndef ICC_RUNS_H
#define ICC_RUNS_H

#include "icc_compiler.h"
#include "icc_event.h"

typedef struct {
    /* How long before a window's end the stretch that its decision stands for begins and ends. */
    int32_t onset_lag, end_lag;
    int32_t min_frames; /* shorter runs aren't reported */
    int32_t alarms;     /* the length of `alarm_frames` */
} icc_runs_params_t;

typedef struct {
    uint64_t onset, frames;
    bool open, reported;
} icc_runs_t;

/* Take the decision of the window that ends at `now`. A restart ends the run. */
void icc_runs_follow(icc_runs_t *run, const icc_runs_params_t *params, const uint32_t *alarm_frames,
                     bool positive, uint64_t now, bool restarted, icc_event_t *event);

#endif
