#include "icc_arm.h"

#include "icc_rescale.h"

void icc_arm_mark(icc_arm_t *state, const icc_arm_params_t *params, uint64_t now) {
    const uint64_t until = now + (uint64_t)params->mark_frames;
    if (until > state->until[params->levels - 1]) {
        state->until[params->levels - 1] = until;
    }
}

int32_t icc_arm(icc_arm_t *state, const icc_arm_params_t *params, const bool *seizure,
                uint64_t now) {
    int32_t armed = 0;
    for (int32_t level = 0; level < params->levels; level++) {
        /* Counting up and down, not starting afresh, forgives a missed window. */
        const int32_t evidence = state->evidence[level] + (seizure[level] ? 1 : -1);
        state->evidence[level] = icc_clamp_wide(evidence, 0, 2 * params->needed);
        if (seizure[level] && evidence >= params->needed) {
            state->until[level] =
                now + (uint64_t)params->mark_frames + (uint64_t)params->slack_frames;
        }
        if (state->marked && level == params->levels - 1) {
            icc_arm_mark(state, params, now);
        }
        if (now <= state->until[level]) {
            armed = level + 1;
        }
    }
    state->marked = false;
    return armed;
}
