#include "icc_queue.h"

size_t icc_queue_space(const icc_queue_t *queue, const icc_queue_params_t *params) {
    /* Frames can't follow a gap that there is no room to record. */
    if (queue->open_gap > 0 && queue->gaps_written - queue->gaps_read == ICC_QUEUE_GAPS) {
        return 0;
    }
    return (uint32_t)params->capacity - (queue->written - queue->read);
}

static void close_gap(icc_queue_t *queue) {
    volatile icc_queue_gap_t *gap = &queue->gaps[queue->gaps_written % ICC_QUEUE_GAPS];
    gap->frames = queue->open_gap;
    gap->position = queue->written;
    queue->open_frames = 0; /* first, so that the reader never sees one gap as two */
    queue->gaps_written = queue->gaps_written + 1;
    queue->open_gap = 0;
}

static void lose(icc_queue_t *queue, uint64_t frames) {
    queue->open_gap += frames;
    queue->open_frames = queue->open_gap < UINT32_MAX ? (uint32_t)queue->open_gap : UINT32_MAX;
}

/* How many of `count` frames from `position` on lie before the ring's end. */
static uint32_t before_wrap(const icc_queue_params_t *params, uint32_t position, uint32_t count) {
    const uint32_t capacity = (uint32_t)params->capacity;
    const uint32_t room = capacity - (position & (capacity - 1));
    return count < room ? count : room;
}

static uint32_t ring_index(const icc_queue_params_t *params, uint32_t position) {
    return (position & ((uint32_t)params->capacity - 1)) * (uint32_t)params->channels;
}

bool icc_queue_write(icc_queue_t *queue, const icc_queue_params_t *params, volatile int16_t *ring,
                     const int16_t *frames, size_t count) {
    const size_t space = icc_queue_space(queue, params);
    const size_t taken = count < space ? count : space;
    if (taken > 0 && queue->open_gap > 0) {
        close_gap(queue);
    }
    for (uint32_t left = (uint32_t)taken; left > 0;) {
        const uint32_t run = before_wrap(params, queue->written, left);
        volatile int16_t *next = &ring[ring_index(params, queue->written)];
        for (uint32_t i = run * (uint32_t)params->channels; i > 0; i--) {
            *next++ = *frames++;
        }
        queue->written = queue->written + run;
        left -= run;
    }
    if (taken < count) {
        lose(queue, count - taken);
    }
    return taken == count;
}

void icc_queue_write_gap(icc_queue_t *queue, uint32_t frames) {
    lose(queue, frames);
}

uint32_t icc_queue_waiting(const icc_queue_t *queue, uint64_t *lost, bool *closed) {
    /* In this order: a gap is announced before the frames after it, so none is missed, and an open
     * gap that is seen here, and hasn't closed by the end, lies after all the frames. */
    *lost = queue->open_frames;
    uint32_t end = queue->written;
    *closed = queue->gaps_written != queue->gaps_read;
    if (*closed) {
        end = queue->gaps[queue->gaps_read % ICC_QUEUE_GAPS].position;
        *lost = queue->gaps[queue->gaps_read % ICC_QUEUE_GAPS].frames;
    }
    return end - queue->read;
}

ICC_SMALL uint64_t icc_queue_backlog(const icc_queue_t *queue) {
    uint32_t gaps_written;
    uint64_t frames;
    /* Again if a gap closed meanwhile, as it would then be counted twice or not at all. */
    do {
        gaps_written = queue->gaps_written;
        frames = queue->open_frames;
        const uint32_t written = queue->written;
        frames += written - queue->read;
        for (uint32_t gap = queue->gaps_read; gap != gaps_written; gap++) {
            frames += queue->gaps[gap % ICC_QUEUE_GAPS].frames;
        }
    } while (gaps_written != queue->gaps_written);
    return frames;
}

void icc_queue_read(icc_queue_t *queue, const icc_queue_params_t *params,
                    const volatile int16_t *ring, int32_t *samples, uint32_t stride,
                    uint32_t count) {
    const uint32_t channels = (uint32_t)params->channels;
    while (count > 0) {
        const uint32_t run = before_wrap(params, queue->read, count);
        const volatile int16_t *first = &ring[ring_index(params, queue->read)];
        for (uint32_t channel = 0; channel < channels; channel++) {
            int32_t *row = &samples[channel * stride];
            for (uint32_t i = 0; i < run; i++) {
                row[i] = first[i * channels + channel];
            }
        }
        queue->read = queue->read + run;
        samples += run;
        count -= run;
    }
}

uint64_t icc_queue_read_gap(icc_queue_t *queue) {
    const uint64_t frames = queue->gaps[queue->gaps_read % ICC_QUEUE_GAPS].frames;
    queue->gaps_read = queue->gaps_read + 1;
    return frames;
}
