#include "icc_level.h"

#include "icc_fixed.h"

#define PROFILE_FLOOR 256u /* added before a logarithm, so that silence has one */

/* Average the samples down to points, and smooth those. That leaves two points fewer. */
static void smooth(const icc_level_params_t *params, const int32_t *samples, int32_t *points) {
    const int32_t stride = params->stride;
    for (int32_t i = 0; i < params->points; i++) {
        int32_t total = 0;
        for (int32_t k = 0; k < stride; k++) {
            total += samples[i * stride + k];
        }
        points[i] = total * params->gain / stride;
    }
    for (int32_t i = 0; i + 2 < params->points; i++) {
        points[i] = (points[i] + 2 * points[i + 1] + points[i + 2]) >> 2;
    }
}

/* Take from each point the mean of the `trend` points around it. Returns how many are left. */
static int32_t remove_trend(int32_t *points, int32_t count, int32_t trend) {
    int32_t total = 0;
    for (int32_t i = 0; i < trend - 1; i++) {
        total += points[i];
    }
    const int32_t left = count - (trend - 1);
    for (int32_t i = 0; i < left; i++) {
        const int32_t oldest = points[i];
        total += points[i + trend - 1];
        points[i] = points[i + trend / 2] - total / trend;
        total -= oldest;
    }
    return left;
}

static int32_t median_size(const int32_t *waves, uint32_t count, int32_t *work) {
    uint32_t total = 0;
    for (uint32_t i = 0; i < count; i++) {
        total += icc_magnitude(waves[i]);
    }
    return (int32_t)(icc_twice_median(waves, count, total / count, work) / 2u);
}

void icc_level(const icc_level_params_t *params, const int32_t *window, int32_t *work,
               int32_t *levels) {
    for (int32_t channel = 0; channel < params->channels; channel++) {
        const int32_t end = (channel + 1) * params->window_length;
        smooth(params, &window[end - params->points * params->stride], work);
        const int32_t count = remove_trend(work, params->points - 2, params->trend);
        for (int32_t block = 0; block < params->blocks; block++) {
            const int32_t lag =
                (params->blocks - 1 - block) * params->block_length / params->stride;
            levels[channel * params->blocks + block] = median_size(
                &work[count - lag - params->span], (uint32_t)params->span, &work[params->points]);
        }
    }
}

void icc_level_profile(const icc_level_params_t *params, const int32_t *levels, int32_t *profile) {
    for (int32_t channel = 0; channel < params->channels; channel++) {
        int32_t *row = &profile[channel * params->blocks];
        for (int32_t block = 0; block < params->blocks; block++) {
            const uint32_t level = (uint32_t)levels[channel * params->blocks + block];
            const int32_t value = icc_log2((uint64_t)level + PROFILE_FLOOR) + params->log_of_step;
            int32_t place = block;
            while (place > 0 && row[place - 1] > value) {
                row[place] = row[place - 1];
                place--;
            }
            row[place] = value;
        }
    }
}
