#include "icc_suppression.h"

/* While an onset is in doubt, a loud block cancels this many quiet ones. */
#define DOUBT 2
/* During PGES, a block within this percentage of the event's typical amplitude is more of the same.
 * Only such a block moves the end on, and it makes up for several loud ones. */
#define SAME_PERCENT 150
#define SAME_WEIGHT 3
#define TYPICAL_BLOCKS 32 /* that the typical amplitude is a running mean of */
#define ONSET_BLOCKS 4    /* the same until the onset is confirmed, so that it settles by then */
#define LOUD (-1)         /* in place of the amplitude of a block that isn't quiet */
/* In frames: longer than any setting, and short enough for 32-bit sums. */
#define LONGEST_GAP (1 << 28)

typedef struct {
    uint64_t end;
    int32_t amplitude;
    int32_t loud_frames; /* its own, and those before it that no block covers, as in a gap */
} block_t;

static int32_t quiet_amplitude(const icc_suppression_input_t *input, int32_t block) {
    const icc_suppression_params_t *params = input->params;
    int32_t loudest = LOUD;
    for (int32_t channel = 0; channel < params->channels; channel++) {
        const int32_t i = channel * params->blocks + block;
        if (input->faults[i] == 0 && input->amplitude[i] > loudest) {
            loudest = input->amplitude[i];
        }
    }
    /* If no lead works, nothing says that the brain is quiet, and this is LOUD too. */
    return loudest < (input->anomalous ? params->limit : params->deep) ? loudest : LOUD;
}

static block_t next_block(icc_suppression_t *state, const icc_suppression_input_t *input,
                          int32_t index) {
    const icc_suppression_params_t *params = input->params;
    block_t block;
    block.end = input->now - (uint64_t)((params->blocks - 1 - index) * params->block_length);
    block.amplitude = quiet_amplitude(input, index);
    const uint64_t quiet = block.amplitude == LOUD ? 0 : (uint64_t)params->block_length;
    const uint64_t loud = block.end - state->seen - quiet;
    block.loud_frames = loud < LONGEST_GAP ? (int32_t)loud : LONGEST_GAP;
    state->seen = block.end;
    return block;
}

static void search(icc_suppression_t *state, const icc_suppression_input_t *input,
                   const block_t *block) {
    state->credit -= DOUBT * block->loud_frames;
    if (state->credit <= 0) {
        state->credit = 0;
        state->level = 0;
    }
    if (block->amplitude == LOUD || (state->level == 0 && input->armed == 0)) {
        return;
    }
    if (state->level == 0) {
        state->onset = block->end - (uint64_t)input->params->block_length;
        state->typical = block->amplitude;
    }
    state->typical += (block->amplitude - state->typical) / ONSET_BLOCKS;
    state->level = input->armed > state->level ? input->armed : state->level;
    state->credit += input->params->block_length;
    if (state->credit >= input->confirm_frames[state->level - 1]) {
        state->on = true;
        state->until = block->end;
        state->credit = 0;
        state->debt = 0;
    }
}

/* Returns whether PGES goes on. */
static bool ride(icc_suppression_t *state, const icc_suppression_params_t *params,
                 const block_t *block) {
    state->debt += block->loud_frames;
    if (state->debt >= params->ride_frames) {
        return false;
    }
    if (block->amplitude == LOUD) {
        return true;
    }
    const bool same = 100 * (int64_t)block->amplitude <= SAME_PERCENT * (int64_t)state->typical;
    /* Dips between the loud blocks of a recovery aren't typical of the event. */
    if (state->debt < params->block_length) {
        state->typical += (block->amplitude - state->typical) / TYPICAL_BLOCKS;
    }
    state->debt -= (same ? SAME_WEIGHT : 1) * params->block_length;
    state->debt = state->debt < 0 ? 0 : state->debt;
    if (same && state->debt == 0) {
        state->until = block->end;
    }
    return true;
}

bool icc_suppression_follow(icc_suppression_t *state, const icc_suppression_input_t *input,
                            icc_event_t *event) {
    memset(event, 0, sizeof *event);
    event->state = state->on ? ICC_EVENT_ONGOING : ICC_EVENT_NONE;
    for (int32_t index = 0; index < input->params->blocks; index++) {
        const block_t block = next_block(state, input, index);
        if (!state->on) {
            search(state, input, &block);
            event->state = state->on ? ICC_EVENT_BEGAN : event->state;
        } else if (!ride(state, input->params, &block)) {
            state->on = false;
            state->level = 0;
            state->seen = input->now;
            event->state = ICC_EVENT_ENDED;
            break;
        }
    }
    if (event->state != ICC_EVENT_NONE) {
        event->onset_frame = state->onset;
        event->frames = state->until - state->onset;
        for (int32_t i = 0; i < input->params->alarms; i++) {
            event->level += (event->frames >= input->alarm_frames[i]) ? 1 : 0;
        }
    }
    return state->on;
}
