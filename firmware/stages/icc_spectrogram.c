#include "icc_spectrogram.h"

#include "icc_samples.h"

void icc_spectrogram(const icc_spectrum_t *spectrum, const icc_spectrogram_t *layout,
                     const int32_t *window, int32_t *out, int32_t *frame, uint64_t *bins,
                     icc_complex_t *work) {
    const icc_segments_t one = {1, 0, NULL};
    memset(frame, 0, 2 * spectrum->fft->size * sizeof *frame);
    for (uint32_t column = 0; column < layout->frames; column++) {
        icc_centre(window + column * layout->hop, layout->frame, layout->gain, frame);
        /* Only the peak's highest bit matters. */
        uint32_t peak = 0;
        for (uint32_t i = 0; i < layout->frame; i++) {
            peak |= icc_magnitude(frame[i]);
        }
        const icc_power_t power = icc_welch(spectrum, &one, frame, peak, bins, work);
        for (uint32_t bin = 0; bin < spectrum->bands; bin++) {
            const int32_t logarithm = icc_log2((bins[bin] >> power.excess_bits) + layout->floor);
            out[bin * layout->frames + column] = logarithm / 2 + layout->offset;
        }
    }
}
