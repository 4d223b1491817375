/* The latest events, and counters of the device's health. */
#ifndef ICC_LOG_H
#define ICC_LOG_H

#include "icc_compiler.h"
#include "icc_event.h"

/* All zeros is an empty log. Counters wrap. */
typedef struct {
    uint64_t time_ms, time_frame; /* the caller's clock read the first at the second */
    uint64_t end_frame;           /* of the latest window */
    uint64_t lost_frames;
    uint32_t windows, faulty_windows, gaps, overruns, resets;
    uint32_t written[2]; /* the entries ever begun, in the ring of events and in that of faults */
    uint32_t unused;     /* so that there is no padding */
} icc_log_head_t;

/* The latest report of one event. */
typedef struct {
    uint64_t onset_frame;
    uint32_t frames;
    uint16_t label;
    uint8_t level, state;
} icc_log_entry_t;

typedef struct {
    icc_log_entry_t *entries;
    uint32_t size;
    uint32_t *written;
} icc_log_ring_t;

/* Take a window's reports for `count` labels. A new event takes the place of the oldest. */
void icc_log_note(const icc_log_ring_t *ring, const icc_event_t *events, uint32_t first_label,
                  uint32_t count);

#endif
