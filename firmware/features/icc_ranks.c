#include "icc_ranks.h"

#include "icc_fixed.h"

#define DIGIT_BITS 8u

typedef struct {
    const int32_t *samples;
    uint32_t length;
    int32_t lowest;
} keys_t;

ICC_INLINE uint32_t digit(keys_t keys, uint32_t time, uint32_t shift) {
    return ((uint32_t)(keys.samples[time] - keys.lowest) >> shift) % ICC_SORT_DIGITS;
}

static ICC_NOINLINE void sort_by_digit(keys_t keys, uint32_t shift, const uint16_t *from,
                                       uint16_t *to, uint16_t *places) {
    memset(places, 0, ICC_SORT_DIGITS * sizeof *places);
    ICC_UNROLLED
    for (uint32_t i = 0; i < keys.length; i++) {
        places[digit(keys, i, shift)]++;
    }
    uint32_t place = 0;
    for (uint32_t i = 0; i < ICC_SORT_DIGITS; i++) {
        const uint32_t count = places[i];
        places[i] = (uint16_t)place;
        place += count;
    }
    ICC_UNROLLED
    for (uint32_t i = 0; i < keys.length; i++) {
        const uint16_t time = from[i];
        to[places[digit(keys, time, shift)]++] = time;
    }
}

/* A radix sort, on only the bits in which the samples' heights above the lowest can differ. */
void icc_sort(const int32_t *samples, uint32_t length, uint16_t *order, uint16_t *work) {
    int32_t lowest = samples[0], highest = samples[0];
    uint32_t varying = 0;
    ICC_UNROLLED
    for (uint32_t i = 1; i < length; i++) {
        lowest = samples[i] < lowest ? samples[i] : lowest;
        highest = samples[i] > highest ? samples[i] : highest;
        varying |= (uint32_t)(samples[i] ^ samples[0]);
    }
    const uint32_t first_bit = varying % ICC_SORT_DIGITS == 0 ? DIGIT_BITS : 0;
    const uint32_t bits = icc_bit_length((uint32_t)(highest - lowest) >> first_bit);
    const uint32_t passes = (bits + DIGIT_BITS - 1) / DIGIT_BITS;

    /* Start so that the last pass ends in `order`. */
    uint16_t *const spare = work + ICC_SORT_DIGITS;
    uint16_t *from = passes % 2 == 0 ? order : spare;
    ICC_UNROLLED
    for (uint32_t i = 0; i < length; i++) {
        from[i] = (uint16_t)i;
    }
    const keys_t keys = {samples, length, lowest};
    for (uint32_t pass = 0; pass < passes; pass++) {
        uint16_t *const to = from == order ? spare : order;
        sort_by_digit(keys, first_bit + pass * DIGIT_BITS, from, to, work);
        from = to;
    }
}

void icc_above_median(const int32_t *samples, uint32_t length, const uint16_t *order,
                      uint8_t *bits) {
    /* No sample lies between the two in the middle, so the lower serves as the median. */
    const int32_t median = samples[order[(length - 1) / 2]];
    ICC_UNROLLED
    for (uint32_t i = 0; i < length; i++) {
        bits[i] = samples[i] > median;
    }
}
