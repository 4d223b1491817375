"""What is measured of signals: narrow-band noise before training, and likeness after it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from implantc.core._face import Array

AMPLITUDE_EDGES = np.linspace(-5, 5, 51)  # standard deviations
_SEGMENT_S = 2
_LAG_S = 1
# A line stands this many times above the spectrum around it. Rhythms of the brain lie lower.
_LINE_RATIO = 2
_LOWEST_LINE_HZ = 15
_MOST_LINES = 8


@dataclass(frozen=True)
class Summary:
    """Of signals in standard deviations."""

    amplitude: Array  # the share of samples between each pair of AMPLITUDE_EDGES
    spectrum: Array  # from 0 Hz to half the rate
    autocorrelation: Array  # for each lag up to a second

    @classmethod
    def of(cls, signals: Array, rate_hz: int) -> "Summary":
        signals = signals.astype(np.float64)
        edges = AMPLITUDE_EDGES
        counts = np.histogram(np.clip(signals, edges[0], edges[-1]), edges)[0]
        centred = signals - signals.mean(axis=1, keepdims=True)
        power = (np.abs(np.fft.rfft(centred, 2 * signals.shape[1])) ** 2).mean(axis=0)
        products = np.fft.irfft(power)[: _LAG_S * rate_hz + 1]
        spectrum = _spectrum(signals, rate_hz)[1]
        return cls(counts / counts.sum(), spectrum, products / (products[0] or 1))

    def distances(self, other: "Summary") -> dict[str, float]:
        """Each is 0 for signals that are alike."""
        decibels = 10 * np.log10((self.spectrum[1:-1] + 1e-12) / (other.spectrum[1:-1] + 1e-12))
        lagged = self.autocorrelation - other.autocorrelation
        return {
            "amplitude_distance": float(np.abs(self.amplitude - other.amplitude).sum() / 2),
            "spectrum_error_db": float(np.sqrt(np.mean(decibels**2))),
            "autocorrelation_error": float(np.sqrt(np.mean(lagged**2))),
        }


def find_lines(signals: Array, rate_hz: int) -> list[float]:
    """The frequencies of the strongest narrow-band noise, such as mains."""
    frequencies, power = _spectrum(signals, rate_hz)
    ratio = power / (ndimage.median_filter(power, 8 * _SEGMENT_S + 1, mode="nearest") + 1e-12)
    peaks = signal.find_peaks(ratio, height=_LINE_RATIO)[0]
    peaks = peaks[frequencies[peaks] >= _LOWEST_LINE_HZ]
    return sorted(frequencies[peaks[np.argsort(-ratio[peaks])[:_MOST_LINES]]].tolist())


def notch(signals: Array, lines_hz: list[float], rate_hz: int) -> Array:
    for hz in lines_hz:
        numerator, denominator = signal.iirnotch(hz, Q=hz / 1.5, fs=rate_hz)
        signals = signal.filtfilt(numerator, denominator, signals)
    return signals


def _spectrum(signals: Array, rate_hz: int) -> tuple[Array, Array]:
    frequencies, power = signal.welch(signals, rate_hz, nperseg=_SEGMENT_S * rate_hz)
    return frequencies, power.mean(axis=0)
