#include "icc_day_zero.h"

static void clear(int32_t *sums, int32_t width) {
    (void)memset(sums, 0, (size_t)width * sizeof *sums);
}

static void add(int32_t *sums, int32_t width, const int16_t *unit) {
    for (int32_t i = 0; i < width; i++) {
        sums[i] += unit[i];
    }
}

static void enrol(const icc_enrolment_params_t *shape, int32_t *enrolment, int32_t class_index,
                  int32_t count, const int32_t *gathered) {
    int32_t *sums = icc_enrolment_claim(shape, enrolment, class_index, count);
    for (int32_t i = 0; sums != NULL && i < shape->width; i++) {
        sums[i] += gathered[i];
    }
}

void icc_day_zero_seizure_end(icc_day_zero_t *state, const icc_day_zero_params_t *params,
                              int32_t *baselines, const icc_enrolment_params_t *shape,
                              const int32_t *enrolment, uint64_t now) {
    if (icc_enrolment_shots(shape, enrolment) == 0) {
        state->wanted = params->shots;
        state->deadline = now + (uint32_t)params->span_frames;
        clear(baselines, shape->width);
    }
    state->position = -params->rest_windows;
}

static void gather_calm(icc_day_zero_t *state, const icc_day_zero_params_t *params,
                        int32_t *baselines, int32_t width, const int16_t *unit) {
    if (state->position == 0) {
        clear(baselines, width);
    }
    if (state->position >= 0 && state->position < params->shots) {
        if (unit == NULL) {
            return;
        }
        add(baselines, width, unit);
    }
    state->position++;
    if (state->position == params->shots + params->lead_windows) {
        (void)memcpy(&baselines[width], baselines, (size_t)width * sizeof *baselines);
        state->has_kept = true;
        state->position = -params->refresh_windows;
    }
}

void icc_day_zero_follow(icc_day_zero_t *state, const icc_day_zero_params_t *params,
                         int32_t *baselines, const icc_enrolment_params_t *shape,
                         int32_t *enrolment, const int16_t *unit, uint64_t now) {
    if (now > state->deadline) {
        state->wanted = 0;
    }
    if (state->wanted == 0) {
        gather_calm(state, params, baselines, shape->width, unit);
        return;
    }
    if (unit != NULL) {
        add(baselines, shape->width, unit);
        state->wanted--;
    }
    if (state->wanted == 0) {
        enrol(shape, enrolment, 1, params->shots, baselines);
        if (state->has_kept) {
            enrol(shape, enrolment, 0, params->shots, &baselines[shape->width]);
            state->has_kept = false;
        }
    }
}

bool icc_day_zero_wants(const icc_day_zero_t *state, const icc_day_zero_params_t *params,
                        const icc_enrolment_params_t *shape, const int32_t *enrolment) {
    const bool gathering = state->position >= 0 && state->position < params->shots;
    return state->wanted > 0 || (gathering && icc_enrolment_shots(shape, enrolment) == 0);
}
