#include "icc_spectrum.h"

#include "icc_samples.h"

/* first_pass takes even and odd samples as the two parts of one signal of `size` values, shifts
 * them up, tapers them and does the FFT's first pass. */
#if ICC_DSP

/* It takes every register. r4 is the sample, r5 a quarter of the frame in bytes, and r3 the end. */
static ICC_NAKED void first_pass(const int32_t *samples ICC_UNUSED, const int32_t *taper ICC_UNUSED,
                                 icc_complex_t *out ICC_UNUSED, uint32_t size ICC_UNUSED,
                                 uint32_t shift ICC_UNUSED) {
    __asm__(/* The sum and difference of two tapered samples, half a frame apart. */
            ".macro icc_pair sum, difference\n"
            "ldr \\sum, [r4, r5, lsl #1]; ldr r6, [r1], #4; ldr \\difference, [r4]; ldr r7, [r1], "
            "#4\n"
            "lsl \\difference, \\difference, r0; lsl \\sum, \\sum, r0\n"
            "smmul \\difference, \\difference, r6; smmla \\sum, \\sum, r7, \\difference\n"
            "rsb \\difference, \\sum, \\difference, lsl #1\n"
            ".endm\n"
            "push {r0, r4-r11, lr}\n"
            "ldr r0, [sp, #40]; lsl r5, r3, #1; add r3, r2, r3, lsl #3\n"
            "1:\n"
            "ldr r4, [sp]; ldr r6, [r1], #4; add r4, r4, r6, lsl #2\n"
            "icc_pair r8, r9; add r4, r5; icc_pair r10, r11; sub r4, r4, r5; adds r4, #4\n"
            "add r6, r8, r10; str r6, [r2]; sub r6, r8, r10; str r6, [r2, #16]\n"
            "icc_pair r8, ip; add r4, r5; icc_pair r10, lr\n"
            "sub r6, r8, r10; str r6, [r2, #20]; add r6, r8, r10; str r6, [r2, #4]\n"
            "add r6, r9, lr; str r6, [r2, #8]; sub r6, ip, r11; str r6, [r2, #12]\n"
            "sub r6, r9, lr; str r6, [r2, #24]; add r6, ip, r11; str r6, [r2, #28]\n"
            "adds r2, #32; cmp r2, r3; bne 1b\n"
            "pop {r0, r4-r11, pc}\n"
            ".purgem icc_pair\n");
}

#else

static icc_complex_t tapered(const int32_t *samples, const int32_t *taper, int32_t gain) {
    icc_complex_t value;
    value.real = icc_multiply_high(samples[0] * gain, taper[0]);
    value.imaginary = icc_multiply_high(samples[1] * gain, taper[4]);
    return value;
}

static void first_pass(const int32_t *samples, const int32_t *taper, icc_complex_t *out,
                       uint32_t size, uint32_t shift) {
    const int32_t gain = (int32_t)(1u << shift);
    const uint32_t quarter = size / 2;
    for (const icc_complex_t *const end = out + size; out != end; out += 4, taper += 9) {
        const int32_t *const first = samples + taper[0];
        icc_butterfly(tapered(first, taper + 1, gain), tapered(first + quarter, taper + 3, gain),
                      tapered(first + 2 * quarter, taper + 2, gain),
                      tapered(first + 3 * quarter, taper + 4, gain), out, 1);
    }
}

#endif

/* The power in `count` >= 1 bins of the real signal. Each comes from the transform of its even and
 * odd samples together, at the same distance from either end. */
static ICC_NOINLINE int64_t sum_bins(const icc_complex_t *ahead, const icc_complex_t *behind,
                                     const int32_t *turn, uint32_t count) {
    int64_t total = 0;
#if ICC_DSP
    int32_t t0, t1, t2, t3, t4, t5;
    __asm__(
        "1:\n"
        "ldr %1, [%[ahead], #4]; ldr %0, [%[ahead]], #8\n"
        "ldr %3, [%[behind], #4]; ldr %2, [%[behind]], #-8; ldr %5, [%[turn]], #4\n"
        "add %4, %0, %2; sub %2, %2, %0; sub %0, %1, %3; add %1, %1, %3; ldr %3, [%[turn]], #4\n"
        "asr %4, %4, #1; smmla %4, %1, %5, %4; smmls %4, %2, %3, %4\n"
        "asr %0, %0, #1; smmla %0, %1, %3, %0; smmla %0, %2, %5, %0\n"
        "smlal %Q[total], %R[total], %4, %4; smlal %Q[total], %R[total], %0, %0\n"
        "subs %[count], %[count], #1; bne 1b\n"
        : "=&r"(t0), "=&r"(t1), "=&r"(t2), "=&r"(t3), "=&r"(t4), "=&r"(t5), [total] "+r"(total),
          [ahead] "+r"(ahead), [behind] "+r"(behind), [turn] "+r"(turn), [count] "+r"(count)
        :
        : "cc", "memory");
#else
    for (uint32_t i = 0; i < count; i++) {
        const icc_complex_t a = ahead[i], b = *(behind - i);
        const icc_complex_t odd = {a.imaginary + b.imaginary, b.real - a.real};
        const icc_complex_t turned = icc_rotate(odd, turn + 2 * i);
        const int32_t real = turned.real + ((a.real + b.real) >> 1);
        const int32_t imaginary = turned.imaginary + ((a.imaginary - b.imaginary) >> 1);
        total += (int64_t)real * real + (int64_t)imaginary * imaginary;
    }
#endif
    return total;
}

static void add_powers(const icc_spectrum_t *spectrum, const icc_complex_t *values,
                       uint64_t *bands) {
    const uint32_t size = spectrum->fft->size;
    const int32_t *turn = spectrum->turns;
    for (uint32_t band = 0; band < spectrum->bands; band++) {
        const uint32_t stop = spectrum->edges[2 * band + 1];
        for (uint32_t bin = spectrum->edges[2 * band], count; bin < stop; bin += count) {
            if (bin == 0 || bin == size) {
                /* 0 Hz and the Nyquist frequency have no negative twin, so they count half. */
                count = 1;
                bands[band] += (uint64_t)sum_bins(values, values, turn, count) / 2;
            } else {
                count = (stop < size ? stop : size) - bin;
                bands[band] += (uint64_t)sum_bins(values + bin, values + size - bin, turn, count);
            }
            turn += 2 * count;
        }
    }
}

icc_power_t icc_welch(const icc_spectrum_t *spectrum, const icc_segments_t *segments,
                      const int32_t *samples, uint32_t peak, uint64_t *bands, icc_complex_t *work) {
    const uint32_t size = spectrum->fft->size, shift = icc_headroom(peak);
    for (uint32_t band = 0; band < spectrum->bands; band++) {
        bands[band] = 0;
    }
    for (uint32_t segment = 0; segment < segments->count; segment++) {
        const int32_t *frame = samples + segment * segments->hop;
        if (segments->detrended != NULL) {
            icc_centre(frame, 2 * size, 1, segments->detrended);
            frame = segments->detrended;
        }
        first_pass(frame, spectrum->taper, work, size, shift);
        icc_fft_finish(spectrum->fft, work);
        add_powers(spectrum, work, bands);
    }
    const icc_power_t power = {bands, (uint32_t)(2 * (int32_t)shift + spectrum->excess_bits)};
    return power;
}

uint64_t icc_band_power(const icc_power_t *power, uint32_t first, uint32_t count) {
    uint64_t total = 0;
    for (uint32_t band = first; band < first + count; band++) {
        total += power->bands[band];
    }
    return total >> power->excess_bits;
}
