#include "icc_median.h"

#include "icc_fixed.h"

#define BUCKET_BITS 5u

/* The largest magnitude under `limit` plus the smallest of the rest. */
static uint32_t sum_astride(const int32_t *values, uint32_t count, uint32_t limit) {
    uint32_t below = 0, above = UINT32_MAX;
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t magnitude = icc_magnitude(values[i]);
        if (magnitude < limit) {
            below = magnitude > below ? magnitude : below;
        } else {
            above = magnitude < above ? magnitude : above;
        }
    }
    return below + above;
}

/* Copies the samples whose size is in a range, counts those below it, and returns the copies' end.
 * A negative sample's size is one short of its magnitude, which is quicker and keeps the order.
 * length >= 8. */
static int32_t *keep_range(const int32_t *samples, uint32_t length, uint32_t low, uint32_t width,
                           int32_t *kept, uint32_t *below) {
    uint32_t count = 0;
#if ICC_DSP
    const int32_t *const end = samples + length / 8 * 8;
    int32_t t0, t1, t2, t3, size;
    __asm__("1:\n"
            ".rept 2\n"
            "ldr %1, [%[at], #4]; ldr %2, [%[at], #8]; ldr %3, [%[at], #12]; ldr %0, [%[at]], #16\n"
            ".irp x, %0, %1, %2, %3\n"
            "eor %4, \\x, \\x, asr #31; sub %4, %4, %[low]; add %[count], %[count], %4, lsr #31\n"
            "cmp %4, %[width]; it lo; strlo \\x, [%[kept]], #4\n"
            ".endr\n"
            ".endr\n"
            "cmp %[at], %[end]; bne 1b\n"
            : "=&r"(t0), "=&r"(t1), "=&r"(t2), "=&r"(t3),
              "=&r"(size), [at] "+&r"(samples), [kept] "+&r"(kept), [count] "+&r"(count)
            : [low] "r"(low), [width] "r"(width), [end] "r"(end)
            : "cc", "memory");
    length %= 8;
#endif
    for (uint32_t i = 0; i < length; i++) {
        const uint32_t height = (uint32_t)(samples[i] ^ (samples[i] >> 31)) - low;
        count += height >> 31;
        if (height < width) {
            *kept++ = samples[i];
        }
    }
    *below = count;
    return kept;
}

/* Copies the `count` values whose magnitude is in a range, perhaps over the others. Returns the
 * bits in which their heights above `low` differ. */
static uint32_t keep_bucket(const int32_t *values, uint32_t low, uint32_t width, int32_t *kept,
                            uint32_t count) {
    uint32_t in_any = 0, in_all = UINT32_MAX;
    for (const int32_t *const end = kept + count; kept != end; values++) {
        const uint32_t height = icc_magnitude(*values) - low;
        if (height < width) {
            *kept++ = *values;
            in_any |= height;
            in_all &= height;
        }
    }
    return in_any ^ in_all;
}

uint32_t icc_twice_median(const int32_t *samples, uint32_t length, uint32_t mean, int32_t *work) {
    int32_t *const buckets = work, *const kept = work + ICC_MEDIAN_BUCKETS;
    /* The median is at least `low`, and under low + 2^bits. In most EEG it is between 5/8 and 15/16
     * of the mean, so try that first. It is never over twice the mean. */
    uint32_t low = mean * 5 / 8, below;
    uint32_t count = (uint32_t)(keep_range(samples, length, low, low / 2, kept, &below) - kept);
    uint32_t bits = icc_bit_length(low / 2);
    const int32_t *values = kept;
    if (below > (length - 1) / 2 || below + count <= length / 2) {
        values = samples;
        count = length;
        low = below = 0;
        bits = icc_bit_length(2 * mean + 1);
    }
    int32_t rank = (int32_t)((length - 1) / 2 - below);

    while (count > 1 && bits > 0) {
        bits = bits > BUCKET_BITS ? bits - BUCKET_BITS : 0;
        memset(buckets, 0, ICC_MEDIAN_BUCKETS * sizeof *buckets);
        ICC_UNROLLED
        for (uint32_t i = 0; i < count; i++) {
            const uint32_t bucket = (icc_magnitude(values[i]) - low) >> bits;
            if (bucket < ICC_MEDIAN_BUCKETS) {
                buckets[bucket]++;
            }
        }
        uint32_t bucket = 0;
        for (; rank >= buckets[bucket]; bucket++) {
            rank -= buckets[bucket];
        }
        low += bucket << bits;
        if (length % 2 == 0 && rank + 1 == buckets[bucket]) {
            return sum_astride(values, count, low + (1u << bits));
        }
        count = (uint32_t)buckets[bucket];
        /* Skip the bits that they all share, or many equal values would take every round. */
        bits = icc_bit_length(keep_bucket(values, low, 1u << bits, kept, count));
        values = kept;
        low += (icc_magnitude(values[0]) - low) >> bits << bits;
    }
    return 2 * icc_magnitude(values[0]);
}
