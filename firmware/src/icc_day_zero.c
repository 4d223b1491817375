#include "icc_day_zero.h"

void icc_day_zero_seizure_end(icc_day_zero_t *state, const icc_day_zero_params_t *params,
                              const int32_t *baselines, const icc_enrolment_params_t *shape,
                              int32_t *enrolment) {
    if (icc_enrolment_shots(shape, enrolment) == 0) {
        if (state->has_kept) {
            int32_t *sums = icc_enrolment_claim(shape, enrolment, 0, params->shots);
            for (int32_t i = 0; sums != NULL && i < shape->width; i++) {
                sums[i] += baselines[shape->width + i];
            }
            state->has_kept = false;
        }
        state->wanted = params->shots;
        state->deadline = 0;
    }
    state->position = -params->rest_windows;
}

static void gather(icc_day_zero_t *state, const icc_day_zero_params_t *params, int32_t *baselines,
                   int32_t width, const int16_t *unit) {
    const size_t bytes = (size_t)width * sizeof *baselines;
    if (state->position == 0) {
        memset(baselines, 0, bytes);
    }
    if (state->position >= 0 && state->position < params->shots) {
        for (int32_t i = 0; i < width; i++) {
            baselines[i] += unit[i];
        }
    }
    if (++state->position == params->shots + params->lead_windows) {
        memcpy(&baselines[width], baselines, bytes);
        state->has_kept = true;
        state->position = 0;
    }
}

void icc_day_zero_follow(icc_day_zero_t *state, const icc_day_zero_params_t *params,
                         int32_t *baselines, const icc_enrolment_params_t *shape,
                         int32_t *enrolment, const int16_t *unit, uint64_t now) {
    gather(state, params, baselines, shape->width, unit);
    if (state->wanted == 0) {
        return;
    }
    if (state->deadline == 0) {
        state->deadline = now + (uint32_t)params->span_frames;
    }
    if (now > state->deadline) {
        state->wanted = 0;
        return;
    }
    state->wanted--;
    (void)icc_enrolment_add(shape, enrolment, 1, unit);
}
