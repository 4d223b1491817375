#include "icc_quality.h"

#include "icc_fixed.h"

#define OFFSET 32768 /* makes every sample positive, so that the mean rounds one way */
#define ONE 64       /* the fixed-point unit of a cosine */
#define HUM_RATIO 20 /* of all power to what isn't mains, for an open lead */

/* Sums over a block, about its mean. `sides` is the sum of a sample's two neighbours. */
typedef struct {
    int64_t power;      /* sample * sample */
    int64_t likeness;   /* sample * sides */
    int64_t side_power; /* sides * sides */
} block_sums_t;

static block_sums_t sum_block(const int16_t *block, int32_t length, int32_t mean) {
    block_sums_t sums = {0, 0, 0};
    int32_t before = block[0] - mean, middle = block[1] - mean;
    for (int32_t i = 2; i < length; i++) {
        const int32_t after = block[i] - mean;
        const int32_t sides = before + after;
        sums.power += icc_multiply_wide(middle, middle);
        sums.likeness += icc_multiply_wide(middle, sides);
        sums.side_power += icc_multiply_wide(sides, sides);
        before = middle;
        middle = after;
    }
    return sums;
}

/* For a pure tone, sides = 2 cos(w) * sample. What that leaves over isn't the tone. */
static bool is_tone(const block_sums_t *sums, int32_t twice_cosine, int64_t most_beside) {
    const int64_t rest = ONE * ONE * sums->side_power - 2 * ONE * twice_cosine * sums->likeness +
                         twice_cosine * twice_cosine * sums->power;
    const int32_t slow_gain = 2 * ONE - twice_cosine;
    const int32_t power_gain = slow_gain * slow_gain;
    return rest < power_gain * most_beside;
}

static bool is_open(const icc_quality_params_t *params, const block_sums_t *sums) {
    if (sums->power <= params->hum_sum) {
        return false;
    }
    int64_t most_beside = sums->power / HUM_RATIO;
    if (params->beside_hum_sum >= 0 && most_beside > params->beside_hum_sum) {
        most_beside = params->beside_hum_sum;
    }
    return is_tone(sums, params->twice_cosine_50, most_beside) ||
           is_tone(sums, params->twice_cosine_60, most_beside);
}

/* Whether a block holds nothing but an amplifier's noise, or a faint tone. */
static bool is_dead(const icc_quality_params_t *params, const int16_t *block, int32_t mean,
                    const block_sums_t *sums) {
    if (sums->likeness >= params->live_sum || sums->power >= params->noise_sum) {
        return false;
    }
    int64_t memory = 0;
    for (int32_t i = params->lag; i < params->block_length; i++) {
        memory += (int64_t)(block[i] - mean) * (block[i - params->lag] - mean);
    }
    const int32_t span = 2 * params->lag;
    int64_t slow_power = 0;
    for (int32_t start = 0; start + span <= params->block_length; start += span) {
        int32_t total = 0;
        for (int32_t i = start; i < start + span; i++) {
            total += block[i] - mean;
        }
        slow_power += (int64_t)total * total;
    }
    return 4 * memory < sums->power || slow_power / span < params->flat_sum;
}

/* Returns the sum of the samples, each raised by OFFSET, and counts those at the rail. */
static ICC_NOINLINE int32_t survey(const int16_t *block, int32_t length, int32_t rail,
                                   int32_t *at_rail) {
    const uint32_t between = 2u * (uint32_t)rail - 1u; /* the values that are at neither rail */
    int32_t total = length * OFFSET, count = 0;
    for (int32_t i = 0; i < length; i++) {
        total += block[i];
        /* One comparison serves for both rails, as a sample below the lower one wraps. */
        const int32_t raised = block[i] + rail - 1;
        count += ((uint32_t)raised >= between) ? 1 : 0;
    }
    *at_rail = count;
    return total;
}

/* Copy a block with each lost sample as the one before it, or at its start as the first that came.
 * Returns how many were lost. */
static ICC_SMALL int32_t hold(const int16_t *block, int32_t length, int16_t *held) {
    int32_t first = 0, lost = 0;
    while (first < length - 1 && block[first] == ICC_LOST_SAMPLE) {
        first++;
    }
    int16_t latest = block[first];
    for (int32_t i = 0; i < length; i++) {
        if (block[i] == ICC_LOST_SAMPLE) {
            lost++;
        } else {
            latest = block[i];
        }
        held[i] = latest;
    }
    return lost;
}

static int32_t classify(const icc_quality_params_t *params, const int16_t *raw, int16_t *work) {
    const int32_t length = params->block_length;
    const int16_t *block = raw;
    int32_t at_rail;
    int32_t total = survey(block, length, params->rail, &at_rail);
    /* A lost sample lies beyond the rail, so most blocks are spared the search for one. */
    if (params->bridged != 0 && at_rail > 0) {
        if (8 * hold(raw, length, work) > length) {
            return ICC_FAULT_LOST;
        }
        block = work;
        total = survey(block, length, params->rail, &at_rail);
    }
    if (8 * at_rail >= length) {
        return ICC_FAULT_SATURATED;
    }
    const int32_t mean = (total + length / 2) / length - OFFSET;
    const block_sums_t sums = sum_block(block, length, mean);
    if (is_dead(params, block, mean, &sums)) {
        return sums.power < params->flat_sum ? ICC_FAULT_DEAD : params->faint;
    }
    return is_open(params, &sums) ? ICC_FAULT_DISCONNECTED : ICC_FAULT_NONE;
}

bool icc_quality_check(const icc_quality_params_t *params, const int16_t *raw, int16_t *work,
                       int32_t *faults) {
    bool usable = true;
    for (int32_t channel = 0; channel < params->channels; channel++) {
        const int16_t *end = &raw[(channel + 1) * params->window_length];
        for (int32_t left = params->blocks; left > 0; left--) {
            *faults = classify(params, end - left * params->block_length, work);
            usable = usable && *faults == ICC_FAULT_NONE;
            faults++;
        }
    }
    return usable;
}

ICC_SMALL void icc_quality_follow(icc_quality_t *state, const icc_quality_params_t *params,
                                  const int32_t *faults, uint64_t now, bool restarted,
                                  icc_event_t *events) {
    for (int32_t kind = 0; kind < ICC_FAULT_KINDS; kind++) {
        int32_t first = params->blocks, last = -1;
        for (int32_t i = 0; i < params->channels * params->blocks; i++) {
            const int32_t fault = faults[i] == ICC_FAULT_FAINT ? ICC_FAULT_DEAD : faults[i];
            if (fault == ICC_FAULT_DEAD + kind) {
                const int32_t block = i % params->blocks;
                first = block < first ? block : first;
                last = block > last ? block : last;
            }
        }
        const icc_runs_params_t stretch = {
            .onset_lag = (params->blocks - first) * params->block_length,
            .end_lag = (params->blocks - 1 - last) * params->block_length,
            .min_frames = params->min_frames,
            .alarms = 0,
        };
        icc_runs_follow(&state->runs[kind], &stretch, NULL, last >= 0, now, restarted,
                        &events[kind]);
    }
}

ICC_SMALL void icc_quality_follow_loss(icc_quality_t *state, const icc_quality_params_t *params,
                                       const int16_t *raw, uint64_t now, uint64_t lost_frames,
                                       icc_event_t *event) {
    const int32_t length = params->window_length;
    if (params->bridged == 0) {
        /* The gap is only known once it is over, and the first window after it is whole. */
        memset(event, 0, sizeof *event);
        if (lost_frames > 0) {
            event->onset_frame = now - (uint64_t)length - lost_frames;
            event->frames = lost_frames;
            event->state = ICC_EVENT_ENDED;
        }
        return;
    }
    /* Find the newest lost frames in the window. The rest lie before its start. */
    uint64_t before = lost_frames;
    int32_t first = 0, end = 0;
    for (int32_t i = length - 1; i >= 0 && before > 0; i--) {
        if (raw[i] == ICC_LOST_SAMPLE) {
            end = end > 0 ? end : i + 1;
            first = i;
            before--;
        }
    }
    if (before > 0 && !state->losses.open) {
        /* That may be further back than a lag can say. */
        state->losses.open = true;
        state->losses.onset = now - (uint64_t)length - before;
    }
    const icc_runs_params_t stretch = {
        .onset_lag = length - first, .end_lag = length - end, .min_frames = 0, .alarms = 0};
    icc_runs_follow(&state->losses, &stretch, NULL, lost_frames > 0, now, false, event);
}
