#include "icc_background.h"

/* A level over this many times the background is most likely a seizure or an artefact. Only one in
 * so many of those is counted, so that a long one can't take over, and a lasting change still does.
 */
#define LOUD 3
#define LOUD_STRIDE 16
#define SURGE_ONE 256
#define MOST_SURGE 65536

static int32_t bin_of(int32_t level, int32_t first_shift) {
    int32_t top = level >> first_shift;
    int32_t octave = 0;
    while (top >= 8) {
        top >>= 1;
        octave++;
    }
    const int32_t bin = (top < 4) ? 0 : (4 * octave + top - 4);
    return (bin < ICC_BACKGROUND_BINS) ? bin : (ICC_BACKGROUND_BINS - 1);
}

static int32_t quantile(const uint16_t *counts, int32_t rank, int32_t first_shift) {
    int32_t left = rank;
    int32_t bin = 0;
    while (left >= (int32_t)counts[bin]) {
        left -= (int32_t)counts[bin];
        bin++;
    }
    /* The levels are taken to be spread evenly over their bin. */
    const int32_t sixteenths = 16 * (4 + bin % 4) + 16 * left / (int32_t)counts[bin];
    return (sixteenths << (first_shift + bin / 4)) >> 4;
}

static void count(icc_background_t *lead, int32_t level, int32_t first_shift) {
    bool counted = true;
    if (lead->ordinary > 0 && level > LOUD * lead->ordinary) {
        lead->loud_blocks = (lead->loud_blocks + 1) % LOUD_STRIDE;
        counted = lead->loud_blocks == 0;
    }
    if (counted) {
        lead->counts[bin_of(level, first_shift)]++;
    }
}

static void settle(icc_background_t *lead, const icc_background_params_t *params) {
    int32_t total = 0;
    for (int32_t bin = 0; bin < ICC_BACKGROUND_BINS; bin++) {
        total += (int32_t)lead->counts[bin];
    }
    if (total >= params->known) {
        lead->ordinary = quantile(lead->counts, total * params->percent / 100, params->first_shift);
    }
    if (total >= params->most) {
        for (int32_t bin = 0; bin < ICC_BACKGROUND_BINS; bin++) {
            lead->counts[bin] /= 2u;
        }
    }
}

void icc_background(icc_background_t *leads, const icc_background_params_t *params,
                    const int32_t *levels, const int32_t *faults, int32_t *ordinary) {
    for (int32_t channel = 0; channel < params->channels; channel++) {
        icc_background_t *lead = &leads[channel];
        for (int32_t i = channel * params->blocks; i < (channel + 1) * params->blocks; i++) {
            if (faults[i] == 0) {
                count(lead, levels[i], params->first_shift);
            }
        }
        settle(lead, params);
        ordinary[channel] = (lead->ordinary > 0) ? lead->ordinary : params->assumed;
    }
}

int32_t icc_background_surge(const icc_background_params_t *params, const int32_t *levels,
                             const int32_t *ordinary) {
    int64_t most = 0;
    for (int32_t channel = 0; channel < params->channels; channel++) {
        int64_t total = 0;
        for (int32_t block = 0; block < params->blocks; block++) {
            total += levels[channel * params->blocks + block];
        }
        const int64_t surge = total / params->blocks * SURGE_ONE / ordinary[channel];
        most = (surge > most) ? surge : most;
    }
    return (most < MOST_SURGE) ? (int32_t)most : MOST_SURGE;
}

int32_t icc_background_depth(int32_t surge) {
    return SURGE_ONE * SURGE_ONE / ((surge > 0) ? surge : 1);
}
