/* The Cho-Gaines distance of leading digits from Benford's law, in Q16.
 *
 * `shares` holds the law's share for each digit from 1 to 9, in Q24. Zeros are left out. */
#ifndef ICC_BENFORD_H
#define ICC_BENFORD_H

#include "icc_compiler.h"

/* Of the samples, rounded to whole counts. */
int32_t icc_benford_of_samples(const int32_t *samples, uint32_t length, const int32_t *shares);

/* Of the DFT's magnitudes in counts, between 0 Hz and the Nyquist frequency. `circle` holds a
 * cosine and a sine of `bits` fraction bits for each sample; length * 2^bits < 2^38. `work` has
 * room for 2 * (length / 2 + 1). */
int32_t icc_benford_of_spectrum(const int32_t *samples, uint32_t length, const int32_t *shares,
                                const int32_t *circle, uint32_t bits, int32_t *work);

#endif
