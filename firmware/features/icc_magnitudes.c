#include "icc_magnitudes.h"

#include "icc_fixed.h"

/* This many magnitudes, and three more, can be summed in 32 bits. */
#define BLOCK 124u

/* The magnitudes so far lie from `smallest` to smallest + span. */
typedef struct {
    int64_t squares;
    uint32_t total, smallest, span;
} tally_t;

ICC_INLINE void tally(tally_t *so_far, int32_t sample) {
    const uint32_t magnitude = icc_magnitude(sample);
    so_far->total += magnitude;
    so_far->squares += (int64_t)sample * sample;
    /* One comparison, which seldom holds, tests both ends. */
    const uint32_t height = magnitude - so_far->smallest;
    if (ICC_SELDOM(height > so_far->span)) {
        const bool lower = magnitude < so_far->smallest;
        so_far->span = lower ? so_far->span - height : height;
        so_far->smallest = lower ? magnitude : so_far->smallest;
    }
}

icc_summary_t icc_summarise(const int32_t *samples, uint32_t length) {
    tally_t so_far = {0, 0, icc_magnitude(samples[0]), 0};
    uint64_t total = 0;
    for (; length % 4 != 0; length--) {
        tally(&so_far, *samples++);
    }
    while (length > 0) {
        const uint32_t count = length < BLOCK ? length : BLOCK;
        for (const int32_t *const end = samples + count; samples != end; samples += 4) {
            const int32_t a = samples[0], b = samples[1], c = samples[2], d = samples[3];
            tally(&so_far, a);
            tally(&so_far, b);
            tally(&so_far, c);
            tally(&so_far, d);
        }
        length -= count;
        total += so_far.total;
        so_far.total = 0;
    }
    const icc_summary_t summary = {total, (uint64_t)so_far.squares, so_far.smallest + so_far.span,
                                   so_far.smallest};
    return summary;
}

uint64_t icc_variance(uint64_t squares, uint64_t total, uint32_t length) {
    const uint64_t mean = total / length;
    return (squares - mean * (2 * total - mean * length)) / length;
}

uint64_t icc_line_length(const int32_t *samples, uint32_t length) {
    uint64_t total = 0;
    ICC_UNROLLED
    for (uint32_t i = 1; i < length; i++) {
        total += icc_magnitude(samples[i] - samples[i - 1]);
    }
    return total;
}

int32_t icc_share_within(const int32_t *samples, uint32_t length, uint32_t limit) {
    uint32_t count = 0;
    ICC_UNROLLED
    for (uint32_t i = 0; i < length; i++) {
        count += ((uint32_t)samples[i] + limit < 2 * limit) ? 1u : 0u;
    }
    return (int32_t)((count << 16) / length);
}
