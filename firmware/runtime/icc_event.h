/* What a detector says of an event, for each window. */
#ifndef ICC_EVENT_H
#define ICC_EVENT_H

#include <stdint.h>

enum {
    ICC_EVENT_NONE,    /* nothing is going on, and the other fields are 0 */
    ICC_EVENT_BEGAN,   /* the first report of an event */
    ICC_EVENT_ONGOING, /* it goes on */
    ICC_EVENT_ENDED    /* its last report */
};

typedef struct {
    uint64_t onset_frame; /* counted from init, lost frames included */
    uint64_t frames;      /* its duration so far */
    int32_t state;        /* one of the above */
    int32_t level;        /* how many of the pipeline's alarm durations it has reached */
} icc_event_t;

#endif
