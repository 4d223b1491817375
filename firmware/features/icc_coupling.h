/* Phase-locked high gamma: |mean(A exp(i (low - envelope)))|. A is the amplitude of the high band,
 * `low` the phase of the low band, and `envelope` the phase of the same band of A. */
#ifndef ICC_COUPLING_H
#define ICC_COUPLING_H

#include "icc_fft.h"

#define ICC_COUPLING_WORK(size) (3 * (size) + (size) / 2)

typedef struct {
    uint32_t first, stop;
} icc_bins_t;

typedef struct {
    const icc_fft_t *fft; /* at least as long as the window */
    const int32_t *taper; /* Q32, and small enough that no transform overflows */
    icc_bins_t low, high;
    int32_t excess_bits; /* of the mean, over 12 fraction bits, for unshifted samples */
} icc_coupling_t;

/* In counts, with 12 fraction bits. `peak` is the largest magnitude of a sample. */
uint64_t icc_phase_locked_amplitude(const icc_coupling_t *coupling, const int32_t *samples,
                                    uint32_t length, uint32_t peak, icc_complex_t *work);

#endif
