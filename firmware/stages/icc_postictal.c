#include "icc_postictal.h"

#include "icc_fault.h"

#define SHARE_ONE 256
/* A lead over this share of its background shows that a suppression isn't generalised. */
#define ORDINARY_SHARE 205
/* While an onset is in doubt, a loud block cancels this many quiet ones. */
#define DOUBT 2
/* During PGES a lead has woken at this share of its typical level. Slow waves then end an event,
 * even while they are smaller than the background. */
#define WOKEN_SHARE 416
/* Of its background: a lead under this hasn't woken, however quiet it was before. */
#define DEEP_SHARE 40
#define TYPICAL_BLOCKS 32 /* that a lead's typical level is a running mean of */
#define ONSET_BLOCKS 4    /* the same until the onset is confirmed, so that it settles by then */
/* A lead that was dead for this long before an onset says nothing of the brain. */
#define DEAD_BLOCKS 10
/* In frames: longer than any setting, and short enough for 32-bit sums. */
#define LONGEST_GAP 0x10000000

/* What one lead, or all of them together, say of half a second. */
typedef enum {
    READ_BLIND, /* nothing can be read */
    READ_QUIET,
    READ_LOW, /* only of one lead: below its background, though not quiet */
    READ_LOUD,
    READ_MIXED /* only of all: one is quiet, and another loud */
} reading_t;

typedef struct {
    reading_t reading;
    uint64_t end;
    int32_t frames;
} stretch_t;

static int32_t smaller(int32_t a, int32_t b) {
    return (a < b) ? a : b;
}

static int32_t larger(int32_t a, int32_t b) {
    return (a > b) ? a : b;
}

static int32_t share_of(int32_t level, int32_t share) {
    return (int32_t)((int64_t)level * share / SHARE_ONE);
}

static bool is_on(const icc_episode_t *episode) {
    return episode->state == ICC_EVENT_BEGAN || episode->state == ICC_EVENT_ONGOING;
}

/* Leads that come back during the unverified alarm may show PGES, however late. */
static int32_t arming(const icc_postictal_t *state, const icc_postictal_params_t *params) {
    return is_on(&state->unverified) ? params->levels : larger(state->level, state->armed);
}

static bool hides_waves(int32_t fault) {
    return fault != ICC_FAULT_NONE && fault != ICC_FAULT_FAINT;
}

static reading_t read_lead(const icc_postictal_t *state, icc_postictal_lead_t *lead,
                           const icc_postictal_input_t *input, int32_t level, int32_t fault) {
    const icc_postictal_params_t *params = input->params;
    const int32_t before = lead->fault;
    lead->fault = fault;
    if (fault == ICC_FAULT_LOST || before == ICC_FAULT_LOST) {
        return READ_BLIND;
    }
    const int32_t share = input->shares[larger(arming(state, params), 1) - 1];
    int32_t bound = smaller(share_of(lead->ordinary, share), params->limit);
    if (level >= larger(share_of(lead->ordinary, ORDINARY_SHARE), bound)) {
        return READ_LOUD;
    }
    /* A fault can hide waves, but it can't hide that there are some. */
    if (hides_waves(fault) || hides_waves(before) || lead->dead_blocks > DEAD_BLOCKS) {
        return READ_BLIND;
    }
    if (is_on(&state->pges)) {
        const int32_t deep = share_of(lead->ordinary, DEEP_SHARE);
        bound = smaller(bound, larger(share_of(lead->typical, WOKEN_SHARE), deep));
    }
    if (level >= bound) {
        return READ_LOW;
    }
    /* Dips between the loud blocks of a recovery aren't typical of the event. */
    if (state->debt == 0) {
        const int32_t blocks = is_on(&state->pges) ? TYPICAL_BLOCKS : ONSET_BLOCKS;
        lead->typical += (level - lead->typical) / blocks;
    }
    return READ_QUIET;
}

static reading_t read_block(const icc_postictal_t *state, icc_postictal_lead_t *leads,
                            const icc_postictal_input_t *input, int32_t block) {
    bool quiet = false;
    bool loud = false;
    bool blind = true;
    for (int32_t channel = 0; channel < input->params->channels; channel++) {
        icc_postictal_lead_t *lead = &leads[channel];
        const int32_t level = input->levels[channel * input->params->blocks + block];
        const int32_t fault = input->faults[channel * input->params->blocks + block];
        if (state->level == 0) {
            const int32_t step = (fault == ICC_FAULT_DEAD || fault == ICC_FAULT_FAINT) ? 1 : -1;
            lead->ordinary = input->ordinary[channel];
            lead->typical = level;
            lead->dead_blocks = smaller(larger(lead->dead_blocks + step, 0), 2 * DEAD_BLOCKS);
        }
        const reading_t reading = read_lead(state, lead, input, level, fault);
        quiet = quiet || reading == READ_QUIET;
        loud = loud || reading == READ_LOUD;
        blind = blind && reading == READ_BLIND;
    }
    if (quiet) {
        return loud ? READ_MIXED : READ_QUIET;
    }
    return blind ? READ_BLIND : READ_LOUD;
}

static void search(icc_postictal_t *state, const icc_postictal_input_t *input,
                   const stretch_t *stretch) {
    const int32_t armed = arming(state, input->params);
    if (stretch->reading == READ_QUIET && armed > 0) {
        if (state->level == 0) {
            state->pges.onset = stretch->end - (uint64_t)stretch->frames;
        }
        state->level = armed;
        state->credit += stretch->frames;
        if (state->credit >= input->confirm_frames[armed - 1]) {
            state->pges.state = ICC_EVENT_BEGAN;
            state->pges.until = stretch->end;
            state->credit = 0;
        }
        return;
    }
    if (stretch->reading == READ_LOUD) {
        state->credit -= DOUBT * stretch->frames;
    }
    if (stretch->reading == READ_MIXED) {
        state->credit -= stretch->frames;
    }
    if (state->credit <= 0 || state->unread >= input->params->unverified_frames) {
        state->credit = 0;
        state->level = 0;
    }
}

static void ride(icc_postictal_t *state, const icc_postictal_params_t *params,
                 const stretch_t *stretch) {
    if (stretch->reading == READ_LOUD) {
        state->debt += stretch->frames;
    }
    if (stretch->reading == READ_QUIET) {
        state->debt = larger(state->debt - stretch->frames, 0);
        if (state->debt == 0) {
            state->pges.until = stretch->end;
        }
    }
    if (state->debt >= params->ride_frames || state->unread >= params->unverified_frames) {
        state->pges.state = ICC_EVENT_ENDED;
        state->debt = 0;
        state->level = 0;
    }
}

static void weigh_doubt(icc_postictal_t *state, const icc_postictal_params_t *params,
                        const stretch_t *stretch) {
    icc_episode_t *alarm = &state->unverified;
    if (stretch->reading == READ_BLIND || stretch->reading == READ_MIXED) {
        if (state->doubt == 0) {
            if (!is_on(&state->pges) && arming(state, params) < params->levels) {
                return;
            }
            /* The alarm's levels count from the onset of the PGES that was lost from sight. */
            const uint64_t start = stretch->end - (uint64_t)stretch->frames;
            alarm->onset = (state->level > 0) ? state->pges.onset : start;
        }
        state->doubt = smaller(state->doubt + stretch->frames, params->unverified_frames);
        alarm->until = stretch->end;
        if (state->doubt == params->unverified_frames && !is_on(alarm)) {
            alarm->state = ICC_EVENT_BEGAN;
        }
    } else if (stretch->reading == READ_QUIET && is_on(alarm)) {
        alarm->until = stretch->end;
    } else {
        state->doubt = larger(state->doubt - stretch->frames, 0);
        if (is_on(alarm) && state->doubt == 0) {
            alarm->state = ICC_EVENT_ENDED;
        }
    }
}

static void advance(icc_postictal_t *state, const icc_postictal_input_t *input,
                    const stretch_t *stretch) {
    const bool readable = stretch->reading == READ_QUIET || stretch->reading == READ_LOUD;
    state->unread = readable ? 0 : smaller(state->unread + stretch->frames, LONGEST_GAP);
    if (state->unverified.state != ICC_EVENT_ENDED) {
        weigh_doubt(state, input->params, stretch);
    }
    if (state->pges.state == ICC_EVENT_NONE) {
        search(state, input, stretch);
    } else if (is_on(&state->pges)) {
        ride(state, input->params, stretch);
    } else {
        /* Its end hasn't been reported yet. */
    }
}

static void report(icc_episode_t *episode, const icc_postictal_input_t *input, icc_event_t *event) {
    (void)memset(event, 0, sizeof *event);
    if (episode->state != ICC_EVENT_NONE) {
        event->onset_frame = episode->onset;
        event->frames = episode->until - episode->onset;
        event->state = episode->state;
        for (int32_t i = 0; i < input->params->alarms; i++) {
            event->level += (event->frames >= (uint64_t)input->alarm_frames[i]) ? 1 : 0;
        }
        episode->state = is_on(episode) ? ICC_EVENT_ONGOING : ICC_EVENT_NONE;
    }
}

int32_t icc_postictal_follow(icc_postictal_t *state, icc_postictal_lead_t *leads,
                             const icc_postictal_input_t *input, icc_event_t *pges,
                             icc_event_t *unverified) {
    const icc_postictal_params_t *params = input->params;
    const uint64_t length = (uint64_t)params->block_length;
    for (int32_t block = 0; block < params->blocks; block++) {
        /* A level describes the block before its own. */
        const uint64_t lag = (uint64_t)(params->blocks - block + 1) * length;
        const uint64_t start = (input->now > lag) ? (input->now - lag) : 0u;
        /* A hop that isn't whole blocks leaves a few frames over. More than that is a gap. */
        if (start > state->seen + length) {
            const uint64_t missed = start - state->seen;
            const int32_t frames = (missed < (uint64_t)LONGEST_GAP) ? (int32_t)missed : LONGEST_GAP;
            const stretch_t gap = {READ_BLIND, start, frames};
            advance(state, input, &gap);
        }
        state->armed = input->armed;
        state->seen = start + length;
        const reading_t reading = read_block(state, leads, input, block);
        const stretch_t stretch = {reading, state->seen, params->block_length};
        advance(state, input, &stretch);
    }
    report(&state->pges, input, pges);
    report(&state->unverified, input, unverified);
    return is_on(&state->pges) ? 1 : 0;
}
