/* The power spectrum of tapered frames of samples, by Welch's method. */
#ifndef ICC_SPECTRUM_H
#define ICC_SPECTRUM_H

#include "icc_fft.h"

typedef struct {
    const icc_fft_t *fft; /* of half the frame's size */
    /* Nine words for each butterfly of the FFT's first pass: the first sample that it takes, and
     * the taper at its four even samples and its four odd ones, in the order 0, 2, 1, 3. The taper
     * is Q32, and small enough that nothing overflows. */
    const int32_t *taper;
    const uint16_t *edges; /* for each band, its first bin and the one after its last */
    const int32_t *turns;  /* a twiddle for each of those bins */
    uint32_t bands;
    int32_t excess_bits; /* of a sum of squares, over 20 fraction bits, for unshifted samples */
} icc_spectrum_t;

typedef struct {
    uint32_t count, hop;
    /* Room for one, if each is to lose its mean, which only bins 0 and 1 can tell; or NULL. */
    int32_t *detrended;
} icc_segments_t;

typedef struct {
    const uint64_t *bands;
    uint32_t excess_bits;
} icc_power_t;

/* `peak` is the largest magnitude of a sample. `bands` has room for the spectrum's, and `work` for
 * its FFT. */
icc_power_t icc_welch(const icc_spectrum_t *spectrum, const icc_segments_t *segments,
                      const int32_t *samples, uint32_t peak, uint64_t *bands, icc_complex_t *work);

/* Of `count` bands together, in counts squared with 20 fraction bits. */
uint64_t icc_band_power(const icc_power_t *power, uint32_t first, uint32_t count);

#endif
