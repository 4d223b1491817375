#include "icc_fft.h"

ICC_INLINE icc_complex_t half(icc_complex_t value) {
    value.real >>= 1;
    value.imaginary >>= 1;
    return value;
}

/* Joins four transforms of `done` values. With bits reversed, the middle two lie swapped. */
static void join_four(icc_complex_t *values, uint32_t done, const int32_t *twiddles) {
    for (icc_complex_t *const end = values + done; values != end; values++, twiddles += 6) {
        const icc_complex_t b = icc_rotate(values[2 * done], twiddles);
        const icc_complex_t d = icc_rotate(values[3 * done], twiddles + 4);
        const icc_complex_t c = icc_rotate(values[done], twiddles + 2);
        icc_butterfly(half(values[0]), b, c, d, values, done);
    }
}

#if ICC_DSP
/* join_four for a constant `done` of up to 64, where offsets fit in the instructions. The compilers
 * run out of registers, and take nearly twice as long. A difference is twice the first term less
 * the sum, which lets the second term be accumulated as it is multiplied. Before the stores, b + d
 * is in %8 and %0, b - d in %4 and %1, a + c in %2 and %3, and a - c in %6 and %7. */
#define JOIN_FOUR(values, twiddles, done)                                                          \
    do {                                                                                           \
        icc_complex_t *at = (values);                                                              \
        const icc_complex_t *const end = at + (done);                                              \
        const int32_t *turn = (twiddles);                                                          \
        int32_t t0, t1, t2, t3, t4, t5, t6, t7, t8;                                                \
        __asm__ volatile(                                                                          \
            "1: .rept 2\n"                                                                         \
            "ldr %0, [%[at], #2 * %c[s]]; ldr %1, [%[at], #2 * %c[s] + 4]\n"                       \
            "ldr %3, [%[turn], #4]; ldr %2, [%[turn]], #24\n"                                      \
            "ldr %4, [%[at], #3 * %c[s]]; ldr %5, [%[at], #3 * %c[s] + 4]\n"                       \
            "ldr %6, [%[turn], #-8]; ldr %7, [%[turn], #-4]\n"                                     \
            "smmul %8, %0, %2; smmul %0, %0, %3; smmla %2, %1, %2, %0; smmls %3, %1, %3, %8\n"     \
            "smmla %8, %4, %6, %3; smmla %0, %4, %7, %2\n"                                         \
            "smmls %8, %5, %7, %8; smmla %0, %5, %6, %0\n"                                         \
            "rsb %4, %8, %3, lsl #1; rsb %1, %0, %2, lsl #1\n"                                     \
            "ldr %2, [%[at], #%c[s]]; ldr %3, [%[at], #%c[s] + 4]\n"                               \
            "ldr %6, [%[turn], #-12]; ldr %5, [%[turn], #-16]\n"                                   \
            "smmul %7, %2, %5; smmul %2, %2, %6; smmla %5, %3, %5, %2; smmls %6, %3, %6, %7\n"     \
            "ldr %7, [%[at]]; ldr %3, [%[at], #4]\n"                                               \
            "add %2, %6, %7, asr #1; rsb %6, %6, %7, asr #1\n"                                     \
            "rsb %7, %5, %3, asr #1; add %3, %5, %3, asr #1\n"                                     \
            "add %5, %6, %1; str %5, [%[at], #%c[s]]\n"                                            \
            "sub %5, %7, %4; str %5, [%[at], #%c[s] + 4]\n"                                        \
            "sub %5, %2, %8; str %5, [%[at], #2 * %c[s]]\n"                                        \
            "sub %5, %3, %0; str %5, [%[at], #2 * %c[s] + 4]\n"                                    \
            "sub %5, %6, %1; str %5, [%[at], #3 * %c[s]]\n"                                        \
            "add %5, %7, %4; str %5, [%[at], #3 * %c[s] + 4]\n"                                    \
            "add %5, %3, %0; str %5, [%[at], #4]\n"                                                \
            "add %5, %2, %8; str %5, [%[at]], #8\n"                                                \
            ".endr; cmp %[at], %[end]; bne 1b\n"                                                   \
            : "=&r"(t0), "=&r"(t1), "=&r"(t2), "=&r"(t3), "=&r"(t4), "=&r"(t5), "=&r"(t6),         \
              "=&r"(t7), "=&r"(t8), [at] "+&r"(at), [turn] "+&r"(turn)                             \
            : [end] "r"(end), [s] "i"(8 * (done))                                                  \
            : "cc", "memory");                                                                     \
    } while (0)
#endif

static void radix4_pass(icc_complex_t *values, uint32_t size, uint32_t done,
                        const int32_t *twiddles) {
    const icc_complex_t *const last = values + size;
#if ICC_DSP
    for (; done == 4 && values != last; values += 4 * 4) {
        JOIN_FOUR(values, twiddles, 4);
    }
    for (; done == 16 && values != last; values += 4 * 16) {
        JOIN_FOUR(values, twiddles, 16);
    }
    for (; done == 64 && values != last; values += 4 * 64) {
        JOIN_FOUR(values, twiddles, 64);
    }
#endif
    for (; values != last; values += 4 * done) {
        join_four(values, done, twiddles);
    }
}

static void join_two(icc_complex_t *values, uint32_t done, const int32_t *twiddles) {
    for (icc_complex_t *const end = values + done; values != end; values++, twiddles += 2) {
        const icc_complex_t a = half(values[0]), b = icc_rotate(values[done], twiddles);
        values[0].real = a.real + b.real;
        values[0].imaginary = a.imaginary + b.imaginary;
        values[done].real = a.real - b.real;
        values[done].imaginary = a.imaginary - b.imaginary;
    }
}

void icc_fft_finish(const icc_fft_t *fft, icc_complex_t *values) {
    const int32_t *twiddles = fft->twiddles;
    uint32_t done = 4;
    for (; 4 * done <= fft->size; twiddles += 6 * done, done *= 4) {
        radix4_pass(values, fft->size, done, twiddles);
    }
    if (done < fft->size) {
        join_two(values, done, twiddles);
    }
}

void icc_fft(const icc_fft_t *fft, const icc_complex_t *in, icc_complex_t *out) {
    const uint32_t quarter = fft->size / 4;
    for (uint32_t i = 0, reversed = 0; i < quarter; i++) {
        icc_butterfly(in[i], in[i + quarter], in[i + 2 * quarter], in[i + 3 * quarter],
                      out + 4 * reversed, 1);
        /* Add one at the top bit, and carry downwards. */
        uint32_t bit = quarter / 2;
        for (; (reversed & bit) != 0; bit /= 2) {
            reversed ^= bit;
        }
        reversed |= bit;
    }
    icc_fft_finish(fft, out);
}
