/* The queue and the windowing, where Python can't reach: at the wrap of their counters. */
#include "check.h"
#include "icc_window.h"

#define LENGTH 10
#define CAPACITY 16

static const icc_queue_params_t queue_params = {1, CAPACITY};
static const icc_window_params_t window_params = {LENGTH, 2, 1, 2, 0, 0}; /* a hop of 2.5 */

static icc_queue_t queue;
static icc_window_t window;
static volatile int16_t ring[CAPACITY];
static int32_t samples[LENGTH];
static const icc_window_parts_t parts = {
    .state = &window,
    .params = &window_params,
    .samples = samples,
    .queue = &queue,
    .queue_params = &queue_params,
    .ring = ring,
};

static void start_at(uint32_t counter, uint64_t position) {
    memset(&queue, 0, sizeof queue);
    memset(&window, 0, sizeof window);
    queue.written = queue.read = queue.gaps_written = queue.gaps_read = counter;
    window.position = position;
}

static bool push(int16_t value) {
    return icc_queue_write(&queue, &queue_params, ring, &value, 1);
}

static void windows_do_not_drift(uint32_t counter, uint64_t position) {
    start_at(counter, position);
    int32_t windows = 0;
    for (int16_t frame = 0; frame < 1000; frame++) {
        CHECK(push(frame));
        while (icc_window_next(&parts)) {
            const int32_t first = windows++ * 5 / 2;
            CHECK(window.position == position + (uint64_t)first + LENGTH);
            for (int32_t i = 0; i < LENGTH; i++) {
                CHECK(samples[i] == first + i);
            }
        }
    }
    CHECK(windows == 397);
}

static void gaps_keep_time_true(uint32_t counter) {
    start_at(counter, 0);
    for (uint64_t gaps = 1; gaps <= 40; gaps++) {
        CHECK(push(-1));
        icc_queue_write_gap(&queue, UINT32_MAX);
        for (int16_t frame = 0; frame < LENGTH; frame++) {
            CHECK(!icc_window_next(&parts));
            CHECK(push(frame));
        }
        CHECK(icc_window_next(&parts));
        CHECK(samples[0] == 0 && !window.continues);
        CHECK(window.position == gaps * ((uint64_t)UINT32_MAX + 1 + LENGTH));
    }
}

static void an_overrun_becomes_a_gap(uint32_t counter) {
    start_at(counter, 0);
    for (int16_t frame = 0; frame < CAPACITY + 7; frame++) {
        CHECK(push(frame) == (frame < CAPACITY));
    }
    while (icc_window_next(&parts)) {
        CHECK(samples[LENGTH - 1] < CAPACITY);
    }
    for (int16_t frame = 100; frame < 100 + LENGTH; frame++) {
        CHECK(push(frame));
    }
    CHECK(icc_window_next(&parts));
    CHECK(samples[0] == 100 && window.lost_frames == 7);
    CHECK(window.position == CAPACITY + 7 + LENGTH);
}

int main(void) {
    const uint64_t ten_years = 10ull * 366 * 86400 * 250;
    for (uint32_t before_wrap = 0; before_wrap < 40; before_wrap++) {
        windows_do_not_drift(0u - before_wrap, ten_years);
        windows_do_not_drift(0u - before_wrap, UINT32_MAX - before_wrap);
        gaps_keep_time_true(0u - before_wrap);
        an_overrun_becomes_a_gap(0u - before_wrap);
    }
    return 0;
}
