#include "icc_benford.h"

#include "icc_fixed.h"

#define SAMPLE_BITS 8

static uint32_t leading_digit(uint32_t number) {
    while (number >= 10) {
        number /= 10;
    }
    return number;
}

static int32_t distance(const uint16_t *counts, uint32_t numbers, const int32_t *shares) {
    const uint32_t total = numbers - counts[0];
    uint64_t squares = 0;
    for (uint32_t digit = 1; digit <= 9; digit++) {
        const int32_t expected = (int32_t)(((int64_t)total * shares[digit - 1]) >> 8);
        const uint32_t error = icc_magnitude(counts[digit] * 0x10000 - expected);
        squares += (uint64_t)error * error;
    }
    return total == 0 ? 0 : (int32_t)icc_isqrt64(squares / total);
}

int32_t icc_benford_of_samples(const int32_t *samples, uint32_t length, const int32_t *shares) {
    uint16_t counts[10] = {0};
    for (uint32_t i = 0; i < length; i++) {
        const int32_t whole = (samples[i] + (1 << (SAMPLE_BITS - 1))) >> SAMPLE_BITS;
        counts[leading_digit(icc_magnitude(whole))]++;
    }
    return distance(counts, length, shares);
}

/* One changed digit moves the distance by a tenth of its spread, and a 32-bit FFT changes too
 * many. So this is a direct transform with 64-bit sums. */
static ICC_NOINLINE uint32_t magnitude_of_bin(const int32_t *folded, uint32_t length, uint32_t bin,
                                              const int32_t *circle, uint32_t bits) {
    int64_t real = 0, imaginary = 0;
    /* Going round backwards changes only the sine's sign, and is quicker to wrap. */
    int32_t phase = 0;
    for (const int32_t *const end = folded + 2 * (length / 2 + 1); folded != end; folded += 2) {
        const int32_t *const point = circle + 2 * phase;
        real += (int64_t)folded[0] * point[0];
        imaginary += (int64_t)folded[1] * point[1];
        phase -= (int32_t)bin;
        phase += (int32_t)length & (phase >> 31);
    }
    /* A magnitude that is whole but for rounding, by 2^-20, keeps its digit. */
    const uint32_t fraction_bits = bits + SAMPLE_BITS;
    return (uint32_t)((icc_hypotenuse(real, imaginary) + (1u << (fraction_bits - 20))) >>
                      fraction_bits);
}

int32_t icc_benford_of_spectrum(const int32_t *samples, uint32_t length, const int32_t *shares,
                                const int32_t *circle, uint32_t bits, int32_t *work) {
    /* Samples at the same distance from either end share a cosine, and all but a sine's sign. */
    for (uint32_t time = 0; time <= length / 2; time++) {
        const int32_t mirrored = time == 0 || 2 * time == length ? 0 : samples[length - time];
        work[2 * time] = samples[time] + mirrored;
        work[2 * time + 1] = samples[time] - mirrored;
    }
    const uint32_t bins = (length - 1) / 2;
    uint16_t counts[10] = {0};
    for (uint32_t bin = 1; bin <= bins; bin++) {
        counts[leading_digit(magnitude_of_bin(work, length, bin, circle, bits))]++;
    }
    return distance(counts, bins, shares);
}
