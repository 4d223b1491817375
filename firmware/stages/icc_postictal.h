/* Follows PGES against the patient's own background, and says so when it can't tell. */
#ifndef ICC_POSTICTAL_H
#define ICC_POSTICTAL_H

#include "icc_compiler.h"
#include "icc_event.h"

typedef struct {
    int32_t channels, blocks, block_length;
    int32_t limit;             /* a quiet lead's level is under this */
    int32_t ride_frames;       /* loud signal for this long ends PGES */
    int32_t unverified_frames; /* leads that can't be read for this long raise that alarm */
    int32_t levels;            /* of arming: the length of `shares` and `confirm_frames` */
    int32_t alarms;            /* the length of `alarm_frames` */
} icc_postictal_params_t;

/* One window. */
typedef struct {
    const icc_postictal_params_t *params;
    const int32_t *shares;         /* of its background, in 256ths, that a quiet lead is under */
    const int32_t *confirm_frames; /* the quiet that confirms an onset */
    const int32_t *alarm_frames;
    const int32_t *levels, *faults; /* channels * blocks */
    const int32_t *ordinary;        /* each channel's background */
    int32_t armed;
    uint64_t now; /* where its last block ends */
} icc_postictal_input_t;

typedef struct {
    int32_t ordinary; /* its background, held from the onset on */
    int32_t typical;  /* the level of its quiet blocks */
    int32_t dead_blocks;
    int32_t fault; /* of the block before */
} icc_postictal_lead_t;

/* One that has ended must be reported before another can begin. */
typedef struct {
    uint64_t onset, until;
    int32_t state; /* as an event's */
} icc_episode_t;

typedef struct {
    icc_episode_t pges, unverified;
    uint64_t seen;  /* the end of the latest block */
    int32_t armed;  /* by the latest window */
    int32_t level;  /* how surely the onset was armed; 0 while there is none */
    int32_t credit; /* quiet frames toward confirming the onset */
    int32_t debt;   /* loud frames since `until` that quiet hasn't made up for */
    int32_t unread; /* frames since the leads last agreed */
    int32_t doubt;  /* frames toward the unverified alarm */
} icc_postictal_t;

/* Gives both kinds of event, and returns 1 while PGES is going on. */
int32_t icc_postictal_follow(icc_postictal_t *state, icc_postictal_lead_t *leads,
                             const icc_postictal_input_t *input, icc_event_t *pges,
                             icc_event_t *unverified);

#endif
