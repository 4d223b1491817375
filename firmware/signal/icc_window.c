#include "icc_window.h"

/* Filtering fewer frames than this at a time spends more on set-up than on work. */
#define SMALLEST_BATCH 64u

/* Drop the oldest hop of the window that was just handed out. */
static void slide(const icc_window_parts_t *parts) {
    const icc_window_params_t *params = parts->params;
    icc_window_t *state = parts->state;
    const uint32_t length = (uint32_t)params->length;
    uint32_t hop = (uint32_t)params->hop_whole;
    state->hop_fraction += (uint32_t)params->hop_numerator;
    if (state->hop_fraction >= (uint32_t)params->hop_denominator) {
        state->hop_fraction -= (uint32_t)params->hop_denominator;
        hop++;
    }
    state->filled = length - hop;
    state->lost_frames = 0;
    state->continues = true;
    for (uint32_t channel = 0; channel < (uint32_t)parts->queue_params->channels; channel++) {
        /* volatile stops the compiler from calling memmove, which the firmware does without. */
        volatile int32_t *row = &parts->samples[channel * length];
        for (uint32_t i = hop; i < length; i++) {
            row[i - hop] = row[i];
        }
        if (parts->raw != NULL) {
            volatile int16_t *raw_row = &parts->raw[channel * length];
            for (uint32_t i = hop; i < length; i++) {
                raw_row[i - hop] = raw_row[i];
            }
        }
    }
}

/* Filter `count` frames that have been put after the others in the window. */
static ICC_NOINLINE void filter(const icc_window_parts_t *parts, uint32_t count) {
    icc_window_t *state = parts->state;
    const uint32_t length = (uint32_t)parts->params->length;
    const uint32_t section_count = (uint32_t)parts->params->sections;
    const uint32_t channels = (uint32_t)parts->queue_params->channels;
    for (uint32_t channel = 0; section_count > 0 && channel < channels; channel++) {
        icc_filter_section_t *sections = &parts->sections[channel * section_count];
        int32_t *fresh = &parts->samples[channel * length + state->filled];
        if (state->filled == 0 && !state->continues) {
            icc_filter_settle(sections, parts->coefficients, section_count, fresh[0]);
        }
        icc_filter_run(sections, parts->coefficients, section_count, fresh, count);
    }
    state->filled += count;
    state->position += count;
}

/* Raise any true sample that would pass for a lost one. */
static ICC_SMALL ICC_NOINLINE void unmark(int16_t *raw, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        if (raw[i] == ICC_LOST_SAMPLE) {
            raw[i] = ICC_LOST_SAMPLE + 1;
        }
    }
}

static ICC_NOINLINE void append(const icc_window_parts_t *parts, uint32_t count) {
    icc_window_t *state = parts->state;
    const uint32_t length = (uint32_t)parts->params->length;
    icc_queue_read(parts->queue, parts->queue_params, parts->ring, &parts->samples[state->filled],
                   length, count);
    for (uint32_t channel = 0; channel < (uint32_t)parts->queue_params->channels; channel++) {
        const int32_t *fresh = &parts->samples[channel * length + state->filled];
        if (parts->raw != NULL) {
            int16_t *raw = &parts->raw[channel * length + state->filled];
            for (uint32_t i = 0; i < count; i++) {
                raw[i] = (int16_t)fresh[i];
            }
            if (parts->latest != NULL) {
                unmark(raw, count);
            }
        }
        if (parts->latest != NULL) {
            parts->latest[channel] = (int16_t)fresh[count - 1];
            state->has_latest = true;
        }
    }
    filter(parts, count);
}

/* Fill what the window has room for, and the bridge allows, of a gap of `lost` frames. */
static ICC_SMALL void bridge(const icc_window_parts_t *parts, uint64_t lost) {
    icc_window_t *state = parts->state;
    const uint32_t length = (uint32_t)parts->params->length;
    const uint32_t most = (uint32_t)parts->params->bridge;
    const uint32_t wanted = lost < most ? (uint32_t)lost : most;
    if (!state->has_latest || wanted <= state->bridged) {
        return;
    }
    const uint32_t room = length - state->filled;
    const uint32_t count = wanted - state->bridged < room ? wanted - state->bridged : room;
    for (uint32_t channel = 0; channel < (uint32_t)parts->queue_params->channels; channel++) {
        const uint32_t first = channel * length + state->filled;
        for (uint32_t i = first; i < first + count; i++) {
            parts->samples[i] = parts->latest[channel];
            if (parts->raw != NULL) {
                parts->raw[i] = ICC_LOST_SAMPLE;
            }
        }
    }
    state->bridged += count;
    state->lost_frames += count;
    filter(parts, count);
}

static void restart(icc_window_t *state, uint64_t lost_frames) {
    state->position += lost_frames;
    state->lost_frames += lost_frames;
    state->filled = 0;
    state->hop_fraction = 0;
    state->continues = false;
}

bool icc_window_next(const icc_window_parts_t *parts) {
    icc_window_t *state = parts->state;
    const uint32_t length = (uint32_t)parts->params->length;
    if (state->filled == length) {
        slide(parts);
    }
    for (;;) {
        uint64_t lost;
        bool closed;
        const uint32_t waiting = icc_queue_waiting(parts->queue, &lost, &closed);
        const uint32_t needed = length - state->filled;
        if (waiting >= needed) {
            append(parts, needed);
            return true;
        }
        if (waiting >= SMALLEST_BATCH || (lost > 0 && waiting > 0)) {
            append(parts, waiting);
        }
        if (lost == 0) {
            return false;
        }
        bridge(parts, lost);
        if (state->filled == length || !closed) {
            return state->filled == length;
        }
        const uint64_t unbridged = icc_queue_read_gap(parts->queue) - state->bridged;
        state->bridged = 0;
        if (unbridged > 0) {
            restart(state, unbridged);
        }
    }
}

uint64_t icc_window_clock(const icc_window_t *state, const icc_queue_t *queue) {
    const uint64_t backlog = icc_queue_backlog(queue);
    /* Bridged frames are in both, except for the instant in which the writer closes their gap. */
    return state->position + (backlog > state->bridged ? backlog - state->bridged : 0u);
}
