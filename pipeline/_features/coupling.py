"""Phase-locked high gamma: the twin of icc_coupling.c.

It is |mean(A exp(i (low - envelope)))|: A is the amplitude of the high band, `low` the phase of
the low band, and `envelope` the phase of the same band of A. Bands are cut from the FFT of the
tapered window, padded with zeros to a power of two.
"""

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch, Quantity, Signal, Unavailable
from implantc.pipeline._features.fft import Complex, Fft, headroom
from implantc.pipeline._features.magnitudes import c_summary, summary
from implantc.pipeline._features.samples import SAMPLE_BITS
from implantc.pipeline._features.spectrum import bins_between

_LOW_HZ, _HIGH_HZ = (4, 30), (30, 150)
# The share of the window that fades in, and out, so that its edges aren't taken for gamma.
_FADE = 1 / 8
_PHASE_BITS = 15


class PhaseLockedHighGamma(Quantity):
    fraction_bits = SAMPLE_BITS + 4

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._fft = Fft(1 << (signal.length - 1).bit_length())
        self._low = bins_between(*_LOW_HZ, signal.rate_hz, self._fft.size)
        self._high = bins_between(*_HIGH_HZ, signal.rate_hz, self._fft.size)
        from_edge = 0.5 - np.abs(np.linspace(-0.5, 0.5, signal.length))
        self._taper = np.sin(np.pi / 2 * np.minimum(from_edge / _FADE, 1)) ** 2
        # The taper also shrinks the samples, by enough that no transform can overflow.
        shrink_bits = self._fft.size.bit_length() // 2
        self._integer_taper = np.rint(self._taper * 2 ** (32 - shrink_bits)).astype(np.int64)
        # There and back gains energy_gain, and loses a half between and half of the spectrum.
        gain_bits = self._fft.energy_gain.bit_length() - 1 - 2 - shrink_bits
        self._excess_bits = SAMPLE_BITS + gain_bits + _PHASE_BITS - self.fraction_bits

    def prepare(self) -> None:
        if not self._low or not self._high:
            raise Unavailable(
                f"a spectrum of {self._fft.size} samples at {self._signal.rate_hz} Hz has no bin "
                "from 4 to 30 Hz, or none from 30 to 150 Hz"
            )

    def real(self, batch: Batch) -> Array:
        def analytic(signals: Array, bins: range) -> Array:
            spectra = np.fft.fft(signals, self._fft.size)
            return np.fft.ifft(2 * spectra * np.isin(np.arange(self._fft.size), bins))

        tapered = batch.samples * self._taper
        amplitude = np.abs(analytic(tapered, self._high))
        lag = np.angle(analytic(tapered, self._low)) - np.angle(analytic(amplitude, self._low))
        return np.asarray(np.abs((amplitude * np.exp(1j * lag))[:, : batch.length].mean(axis=1)))

    def integer(self, batch: Batch) -> Array:
        shifts = headroom(batch.shared(summary).largest)
        tapered = fixed.multiply_high(batch.samples << shifts[:, None], self._integer_taper)
        padded = np.pad(tapered.T, ((0, self._fft.size - batch.length), (0, 0)))
        spectrum = self._fft.run(padded, np.zeros_like(padded))
        amplitude = _magnitude(*self._analytic(spectrum, self._high))
        low = self._analytic(spectrum, self._low)
        envelope = self._analytic(self._fft.run(amplitude >> 1, np.zeros_like(padded)), self._low)

        lags = _lag(low, envelope)
        total = fixed.hypotenuse(*((amplitude * part)[: batch.length].sum(axis=0) for part in lags))
        return np.asarray((total // batch.length) >> (shifts + self._excess_bits))

    def c(self, code: Code) -> str:
        code.include("coupling")
        taper = code.constants.shared_array(
            f"{code.prefix}_fade",
            self._integer_taper.astype(np.int32),
            note="a scaled Tukey window",
        )
        low, high = (f"{{{bins.start}, {bins.stop}}}" for bins in (self._low, self._high))
        coupling = code.let_struct(
            "icc_coupling_t",
            "coupling",
            fft=f"&{self._fft.c(code)}",
            taper=taper,
            low=low,
            high=high,
            excess_bits=self._excess_bits,
        )
        work = code.temporary("icc_complex_t", "coupling", f"ICC_COUPLING_WORK({self._fft.size})")
        arguments = f"&{coupling}, {code.window}, {c_summary(code)}.largest, {work}"
        return code.let("uint64_t", "locked", f"icc_phase_locked_amplitude({arguments})")

    def _analytic(self, spectrum: Complex, bins: range) -> Complex:
        """The conjugate of a band's analytic signal, which a forward transform gives."""
        real, imaginary = np.zeros_like(spectrum[0]), np.zeros_like(spectrum[1])
        real[bins], imaginary[bins] = spectrum[0][bins] >> 1, -(spectrum[1][bins] >> 1)
        return self._fft.run(real, imaginary)


def _magnitude(real: Array, imaginary: Array) -> Array:
    return fixed.isqrt64(real * real + imaginary * imaginary)


def _lag(a: Complex, b: Complex) -> Complex:
    """exp(i (angle of a - angle of b)), in Q15."""
    real, imaginary = a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]
    dropped = np.maximum(fixed.bit_length(np.abs(real) | np.abs(imaginary)) - _PHASE_BITS, 0)
    real, imaginary = real >> dropped, imaginary >> dropped
    inverse = 2 ** (2 * _PHASE_BITS) // np.maximum(_magnitude(real, imaginary), 1)
    return (real * inverse) >> _PHASE_BITS, (imaginary * inverse) >> _PHASE_BITS
