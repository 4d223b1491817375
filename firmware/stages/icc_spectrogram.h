/* The log magnitude of one channel's spectrum, frame by frame. */
#ifndef ICC_SPECTROGRAM_H
#define ICC_SPECTROGRAM_H

#include "icc_spectrum.h"

typedef struct {
    uint32_t frame, hop, frames;
    int32_t gain;   /* brings the window to at most 2^27 in size */
    uint32_t floor; /* added to each power */
    int32_t offset; /* added to each logarithm, to change its unit */
} icc_spectrogram_t;

/* `out` is bins x frames, in Q16. Each band of the spectrum is one bin. `frame` has room for a
 * padded frame, `bins` for the bins and `work` for the FFT. */
void icc_spectrogram(const icc_spectrum_t *spectrum, const icc_spectrogram_t *layout,
                     const int32_t *window, int32_t *out, int32_t *frame, uint64_t *bins,
                     icc_complex_t *work);

#endif
