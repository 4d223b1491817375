#include "icc_shape.h"

#include "icc_fixed.h"

#define LEVELS 32u
#define PER_LOG2_OF_SIX_Q32 1661520155

/* 1 if negative, else 0. */
static uint32_t sign(int32_t value) {
    return (uint32_t)value >> 31;
}

static int32_t entropy(const uint16_t *counts, uint32_t kinds, uint32_t total) {
    uint64_t sum = 0;
    for (uint32_t i = 0; i < kinds; i++) {
        sum += (uint64_t)counts[i] * (uint32_t)icc_log2(counts[i]);
    }
    return icc_log2(total) - (int32_t)(sum / total);
}

int32_t icc_zero_crossings(const int32_t *samples, uint32_t length) {
    uint32_t crossings = 0;
    ICC_UNROLLED
    for (uint32_t i = 1; i < length; i++) {
        crossings += sign(samples[i] ^ samples[i - 1]);
    }
    return (int32_t)(crossings << 16);
}

/* Adds the changes of the slope's sign in four more samples. */
ICC_INLINE uint32_t add_turns(uint32_t turns, int32_t *last, int32_t *slope,
                              const volatile int32_t *samples) {
    const int32_t a = samples[0], b = samples[1], c = samples[2], d = samples[3];
    turns += sign(*slope ^ (a - *last)) + sign((a - *last) ^ (b - a));
    turns += sign((b - a) ^ (c - b)) + sign((c - b) ^ (d - c));
    *slope = d - c;
    *last = d;
    return turns;
}

int32_t icc_petrosian(const int32_t *samples, uint32_t length) {
    uint32_t turns = 0;
    int32_t last = samples[1], slope = last - samples[0];
    const int32_t *sample = samples + 2;
    /* Eight at a time, which lets the loads go together and the slopes stay where they are. */
    for (const int32_t *const end = sample + (length - 2) / 8 * 8; sample != end; sample += 8) {
        turns = add_turns(turns, &last, &slope, sample);
        turns = add_turns(turns, &last, &slope, sample + 4);
    }
    for (; sample != samples + length; sample++) {
        turns += sign((sample[0] - sample[-1]) ^ (sample[-1] - sample[-2]));
    }
    /* log n / (log n - log(1 + 0.4 turns / n)), as one plus a fraction. */
    const int32_t excess = icc_log2(5 * length + 2 * turns) - icc_log2(5 * length);
    return 0x10000 + excess * 0x10000 / (icc_log2(length) - excess);
}

int32_t icc_permutation_entropy(const int32_t *samples, uint32_t length) {
    uint16_t counts[8] = {0};
    int32_t first = samples[0], second = samples[1];
    for (uint32_t i = 2; i < length; i++) {
        const int32_t third = samples[i];
        counts[4 * sign(second - first) + 2 * sign(third - second) + sign(third - first)]++;
        first = second;
        second = third;
    }
    return icc_multiply_high(entropy(counts, 8, length - 2), PER_LOG2_OF_SIX_Q32);
}

int32_t icc_histogram_entropy(const int32_t *samples, uint32_t length) {
    int32_t lowest = samples[0], highest = samples[0];
    ICC_UNROLLED
    for (uint32_t i = 1; i < length; i++) {
        lowest = samples[i] < lowest ? samples[i] : lowest;
        highest = samples[i] > highest ? samples[i] : highest;
    }
    if (lowest == highest) {
        return 0;
    }
    uint16_t counts[LEVELS + 1] = {0};
    const uint32_t span = (uint32_t)(highest - lowest);
    ICC_UNROLLED
    for (uint32_t i = 0; i < length; i++) {
        counts[(uint32_t)(samples[i] - lowest) * LEVELS / span]++;
    }
    /* The last bin includes its upper edge. */
    counts[LEVELS - 1] = (uint16_t)(counts[LEVELS - 1] + counts[LEVELS]);
    return entropy(counts, LEVELS, length);
}
