/* Hands samples and gaps from an interrupt to the main loop, without a lock.
 *
 * There is one writer and one reader, on one core. Each counter is changed by only one of them,
 * in a single 32-bit store, after the data that it announces. All that they share is volatile,
 * so the compiler keeps that order. Counters wrap, and only their differences are used. */
#ifndef ICC_QUEUE_H
#define ICC_QUEUE_H

#include "icc_compiler.h"

#define ICC_QUEUE_GAPS 8u /* a power of two */

typedef struct {
    int32_t channels;
    int32_t capacity; /* in frames, a power of two */
} icc_queue_params_t;

typedef struct {
    uint64_t frames;
    uint32_t position; /* the value of `written` when it happened */
} icc_queue_gap_t;

/* All zeros is an empty queue. */
typedef struct {
    volatile uint32_t written, gaps_written; /* the writer's */
    volatile uint32_t read, gaps_read;       /* the reader's */
    volatile icc_queue_gap_t gaps[ICC_QUEUE_GAPS];
    uint64_t open_gap;             /* the writer's: frames lost since it last wrote any */
    volatile uint32_t open_frames; /* the writer's: as much of that as one store can tell */
} icc_queue_t;

/* For the writer. `ring` holds capacity * channels samples. */

size_t icc_queue_space(const icc_queue_t *queue, const icc_queue_params_t *params);

/* Returns false if some frames didn't fit. They become a gap. */
bool icc_queue_write(icc_queue_t *queue, const icc_queue_params_t *params, volatile int16_t *ring,
                     const int16_t *frames, size_t count);

void icc_queue_write_gap(icc_queue_t *queue, uint32_t frames);

/* For the reader. */

/* How many frames wait before the next gap, and how many that gap has lost so far. It is `closed`
 * once frames have come after it, and only then can it be taken. */
uint32_t icc_queue_waiting(const icc_queue_t *queue, uint64_t *lost, bool *closed);

/* Take waiting frames. Channel c goes to samples[c * stride] and on. */
void icc_queue_read(icc_queue_t *queue, const icc_queue_params_t *params,
                    const volatile int16_t *ring, int32_t *samples, uint32_t stride,
                    uint32_t count);

/* All the frames that the reader has yet to take, lost ones included. */
uint64_t icc_queue_backlog(const icc_queue_t *queue);

/* Take the closed gap that follows, once no frames wait before it. Returns its length. */
uint64_t icc_queue_read_gap(icc_queue_t *queue);

#endif
