"""How far leading digits are from Benford's law: the twin of icc_benford.c."""

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch, Feature, Signal, Unavailable
from implantc.pipeline._features.samples import SAMPLE_BITS
from implantc.pipeline._features.shape import count_by_row

_SHARES = np.log10(1 + 1 / np.arange(1, 10))
_SHARES_Q24 = np.rint(_SHARES * 2**24).astype(np.int64)
_POWERS_OF_TEN = 10 ** np.arange(10)
_LONGEST_TRANSFORM = 2048
# A magnitude that is whole but for rounding this small keeps its digit.
_SLACK_BITS = 20


def _count_digits(numbers: Array) -> Array:
    """How many of each row's whole numbers begin with 1 to 9. Zeros are left out."""
    decades = np.searchsorted(_POWERS_OF_TEN[1:], numbers, side="right")
    return count_by_row(numbers // _POWERS_OF_TEN[decades], 10)[:, 1:]


def _real_distance(numbers: Array) -> Array:
    counts = _count_digits(numbers.astype(np.int64))
    total = counts.sum(axis=1, keepdims=True)
    errors = counts / np.maximum(total, 1) - _SHARES
    return np.asarray(np.sqrt((total * errors**2).sum(axis=1)))


def _integer_distance(numbers: Array) -> Array:
    counts = _count_digits(numbers)
    total = counts.sum(axis=1)
    errors = counts * fixed.ONE - ((total[:, None] * _SHARES_Q24) >> 8)
    return fixed.isqrt64((errors**2).sum(axis=1) // np.maximum(total, 1))


def _c_shares(code: Code) -> str:
    code.include("benford")
    return code.constants.shared_array(
        f"{code.prefix}_benford", _SHARES_Q24.astype(np.int32), note="log10(1 + 1 / digit) in Q24"
    )


class SampleBenford(Feature):
    """The Cho-Gaines distance of the samples, rounded to whole counts."""

    def real(self, batch: Batch) -> Array:
        return _real_distance(np.abs(np.floor(batch.samples + 0.5)))

    def integer(self, batch: Batch) -> Array:
        return _integer_distance(np.abs((batch.samples + 2 ** (SAMPLE_BITS - 1)) >> SAMPLE_BITS))

    def c(self, code: Code) -> str:
        return f"icc_benford_of_samples({code.window}, {_c_shares(code)})"


class SpectrumBenford(Feature):
    """The same of the window's DFT magnitudes in counts, between 0 Hz and the Nyquist frequency.

    One changed digit moves the distance by a tenth of its spread, and a 32-bit FFT changes too
    many. So this is a direct transform with 64-bit sums, which also suits any length.
    """

    def __init__(self, signal: Signal) -> None:
        self._length = signal.length
        self._bins = np.arange(1, (signal.length + 1) // 2)
        self._bits = min(30, 38 - signal.length.bit_length())

    def prepare(self) -> None:
        if self._length > _LONGEST_TRANSFORM:
            raise Unavailable(f"it takes windows of up to {_LONGEST_TRANSFORM:,} samples")
        angles = 2 * np.pi * np.arange(self._length) / self._length
        circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        self._circle = np.rint(circle * 2**self._bits).astype(np.int64)

    def real(self, batch: Batch) -> Array:
        return _real_distance(np.abs(np.fft.rfft(batch.samples)[:, self._bins]) + 2.0**-_SLACK_BITS)

    def integer(self, batch: Batch) -> Array:
        # Samples at the same distance from either end share a cosine, and all but a sine's sign.
        times = np.arange(self._length // 2 + 1)
        mirrored = np.where(2 * times % self._length == 0, 0, batch.samples[:, -times])
        phases = -np.outer(self._bins, times) % self._length
        real = (batch.samples[:, times] + mirrored) @ self._circle[phases, 0].T
        imaginary = (batch.samples[:, times] - mirrored) @ self._circle[phases, 1].T
        fraction_bits = self._bits + SAMPLE_BITS
        magnitudes = fixed.hypotenuse(real, imaginary) + 2 ** (fraction_bits - _SLACK_BITS)
        return _integer_distance(magnitudes >> fraction_bits)

    def c(self, code: Code) -> str:
        circle = code.constants.shared_array(
            f"{code.prefix}_circle",
            self._circle.astype(np.int32),
            note=f"a cosine and a sine for each sample, in Q{self._bits}",
        )
        work = code.temporary("int32_t", "folded", 2 * (code.length // 2 + 1))
        tables = f"{_c_shares(code)}, {circle}, {self._bits}"
        return f"icc_benford_of_spectrum({code.window}, {tables}, {work})"
