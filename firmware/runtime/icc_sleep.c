#include "icc_sleep.h"

bool icc_sleep_wakes(icc_sleep_t *state, const icc_sleep_params_t *params, bool called,
                     int32_t *restarted) {
    const bool due = params->every > 0 && state->slept + 1u >= (uint32_t)params->every;
    const bool awake = due || state->forced > 0u || called;
    const bool afresh = state->stale || *restarted != 0;
    if (state->forced > 0u) {
        state->forced--;
    }
    state->slept = awake ? 0u : (state->slept + 1u);
    state->stale = !awake && (afresh || params->zeroed != 0);
    if (awake && afresh) {
        *restarted = 1;
    }
    return awake;
}

ICC_SMALL void icc_sleep_clear(int32_t *output, int32_t count, int32_t value) {
    for (int32_t i = 0; i < count; i++) {
        output[i] = value;
    }
}
