/* Takes frames from the queue, filters them, and cuts them into windows.
 * The start of a gap may be bridged with the frame before it. No window spans the rest. */
#ifndef ICC_WINDOW_H
#define ICC_WINDOW_H

#include "icc_filter.h"
#include "icc_queue.h"

/* Where gaps are bridged, this stands in `raw` for a lost sample. A true one is raised by 1. */
#define ICC_LOST_SAMPLE INT16_MIN

typedef struct {
    int32_t length;
    /* The hop is whole + numerator / denominator frames, and at most the length. */
    int32_t hop_whole, hop_numerator, hop_denominator;
    int32_t sections; /* of the filter; 0 for none */
    int32_t bridge;   /* how many frames of each gap are bridged */
} icc_window_params_t;

/* All zeros is the start. */
typedef struct {
    uint64_t position;     /* frames since the start, lost ones included */
    uint64_t lost_frames;  /* since the window before */
    uint32_t filled;       /* frames in the window so far */
    uint32_t hop_fraction; /* carried from hop to hop, so that the windows don't drift */
    uint32_t bridged;      /* frames of the gap that the queue has next */
    bool has_latest;       /* some frame has come, so there is one to bridge with */
    bool continues;        /* there was a window before this one, and no gap since */
} icc_window_t;

/* Where everything is. */
typedef struct {
    icc_window_t *state;
    const icc_window_params_t *params;
    int32_t *samples; /* channels * length */
    int16_t *raw;     /* the same, unfiltered; or NULL */
    int16_t *latest;  /* the latest frame; NULL if gaps are not bridged */
    icc_queue_t *queue;
    const icc_queue_params_t *queue_params;
    const volatile int16_t *ring;
    icc_filter_section_t *sections; /* channels * sections */
    const int32_t *coefficients;
} icc_window_parts_t;

/* Returns true when `samples` holds a new window, which stays there until the next call. */
bool icc_window_next(const icc_window_parts_t *parts);

/* The frames since the start, received or lost, whether or not they have left the queue. */
uint64_t icc_window_clock(const icc_window_t *state, const icc_queue_t *queue);

#endif
