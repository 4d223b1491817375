#include "icc_coupling.h"

#define PHASE_BITS 15u

static int32_t magnitude(icc_complex_t value) {
    const int64_t real = value.real, imaginary = value.imaginary;
    return (int32_t)icc_isqrt64((uint64_t)(real * real + imaginary * imaginary));
}

/* The conjugate of a band's analytic signal, which a forward transform gives. `out` may be the
 * spectrum. */
static void analytic(const icc_fft_t *fft, const icc_complex_t *spectrum, icc_bins_t bins,
                     icc_complex_t *spare, icc_complex_t *out) {
    for (uint32_t bin = 0; bin < fft->size; bin++) {
        const bool inside = bin >= bins.first && bin < bins.stop;
        spare[bin].real = inside ? spectrum[bin].real >> 1 : 0;
        spare[bin].imaginary = inside ? -(spectrum[bin].imaginary >> 1) : 0;
    }
    icc_fft(fft, spare, out);
}

/* exp(i (angle of a - angle of b)), in Q15. */
static icc_complex_t lag(icc_complex_t a, icc_complex_t b) {
    const int64_t real = (int64_t)a.real * b.real + (int64_t)a.imaginary * b.imaginary;
    const int64_t imaginary = (int64_t)a.imaginary * b.real - (int64_t)a.real * b.imaginary;
    const uint32_t bits = icc_bit_length64(icc_magnitude64(real) | icc_magnitude64(imaginary));
    const uint32_t dropped = bits > PHASE_BITS ? bits - PHASE_BITS : 0;
    icc_complex_t turn = {(int32_t)(real >> dropped), (int32_t)(imaginary >> dropped)};
    if (bits > 0) {
        const int32_t inverse = (1 << 2 * PHASE_BITS) / magnitude(turn);
        turn.real = (turn.real * inverse) >> PHASE_BITS;
        turn.imaginary = (turn.imaginary * inverse) >> PHASE_BITS;
    }
    return turn;
}

/* Amplitudes are real, so two share each complex value. */
static int32_t *amplitude_at(icc_complex_t *amplitudes, uint32_t time) {
    return time % 2 == 0 ? &amplitudes[time / 2].real : &amplitudes[time / 2].imaginary;
}

uint64_t icc_phase_locked_amplitude(const icc_coupling_t *coupling, const int32_t *samples,
                                    uint32_t length, uint32_t peak, icc_complex_t *work) {
    const icc_fft_t *const fft = coupling->fft;
    icc_complex_t *const spare = work, *const low = spare + fft->size;
    icc_complex_t *const high = low + fft->size, *const amplitudes = high + fft->size;
    const uint32_t shift = icc_headroom(peak);
    const int32_t gain = (int32_t)(1u << shift);

    for (uint32_t i = 0; i < fft->size; i++) {
        spare[i].real = i < length ? icc_multiply_high(samples[i] * gain, coupling->taper[i]) : 0;
        spare[i].imaginary = 0;
    }
    icc_fft(fft, spare, low);
    analytic(fft, low, coupling->high, spare, high);
    analytic(fft, low, coupling->low, spare, low);

    for (uint32_t i = 0; i < fft->size; i++) {
        const int32_t amplitude = magnitude(high[i]);
        *amplitude_at(amplitudes, i) = amplitude;
        spare[i].real = amplitude >> 1;
        spare[i].imaginary = 0;
    }
    icc_complex_t *const envelope = high;
    icc_fft(fft, spare, envelope);
    analytic(fft, envelope, coupling->low, spare, envelope);

    int64_t real = 0, imaginary = 0;
    for (uint32_t i = 0; i < length; i++) {
        const icc_complex_t turn = lag(low[i], envelope[i]);
        const int64_t amplitude = *amplitude_at(amplitudes, i);
        real += amplitude * turn.real;
        imaginary += amplitude * turn.imaginary;
    }
    const uint64_t mean = icc_hypotenuse(real, imaginary) / length;
    return mean >> ((int32_t)shift + coupling->excess_bits);
}
