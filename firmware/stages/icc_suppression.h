/* Follows PGES block by block: finds its onset, rides through artefacts, and finds its end. */
#ifndef ICC_SUPPRESSION_H
#define ICC_SUPPRESSION_H

#include "icc_compiler.h"
#include "icc_event.h"

typedef struct {
    int32_t channels, blocks, block_length;
    int32_t deep;        /* a block under this amplitude is quiet */
    int32_t limit;       /* and so is one under this, in an anomalous window */
    int32_t ride_frames; /* a loud stretch this long ends it */
    int32_t alarms;      /* the length of `alarm_frames` */
} icc_suppression_params_t;

/* One window. */
typedef struct {
    const icc_suppression_params_t *params;
    const int32_t *confirm_frames; /* for each level of `armed`, from 1 */
    const uint32_t *alarm_frames;
    const int32_t *amplitude, *faults; /* channels * blocks */
    int32_t armed;
    bool anomalous;
    uint64_t now; /* where its last block ends */
} icc_suppression_input_t;

typedef struct {
    uint64_t seen; /* the end of the latest block */
    uint64_t onset, until;
    int32_t level;   /* how surely the onset was armed; 0 while there is none */
    int32_t typical; /* the amplitude of its quiet blocks */
    int32_t credit;  /* quiet frames toward confirming the onset */
    int32_t debt;    /* loud frames since `until` that quiet hasn't made up for */
    bool on;
} icc_suppression_t;

/* Returns whether PGES is going on. */
bool icc_suppression_follow(icc_suppression_t *state, const icc_suppression_input_t *input,
                            icc_event_t *event);

#endif
