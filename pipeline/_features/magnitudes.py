"""Features of how large a window is: the twin of icc_magnitudes.c."""

from typing import Literal, NamedTuple

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch, Feature, Quantity, Signal
from implantc.pipeline._features.samples import SAMPLE_BITS
from implantc.pipeline._statements import FRAMES

_SUPPRESSION_UV = 5.0


class Summary(NamedTuple):
    """Of the magnitudes of a window's samples."""

    total: Array
    squares: Array
    largest: Array
    smallest: Array


def magnitudes(batch: Batch) -> Array:
    return np.asarray(np.abs(batch.samples))


def summary(batch: Batch) -> Summary:
    values = batch.shared(magnitudes)
    squares = np.einsum("ij,ij->i", values, values)
    return Summary(values.sum(axis=1), squares, values.max(axis=1), values.min(axis=1))


def c_summary(code: Code) -> str:
    code.include("magnitudes")
    return code.let("icc_summary_t", "summary", f"icc_summarise({code.window})")


def _variance(squares: Array, total: Array, length: int) -> Array:
    mean = total // length
    return np.asarray((squares - mean * (2 * total - mean * length)) // length)


class MeanMagnitude(Quantity):
    fraction_bits = SAMPLE_BITS

    def real(self, batch: Batch) -> Array:
        return np.asarray(batch.shared(magnitudes).mean(axis=1))

    def integer(self, batch: Batch) -> Array:
        return np.asarray(batch.shared(summary).total // batch.length)

    def c(self, code: Code) -> str:
        return code.let("uint32_t", "mean", f"(uint32_t)({c_summary(code)}.total / {FRAMES})")


class MedianMagnitude(Quantity):
    fraction_bits = SAMPLE_BITS + 1  # the sum of the two in the middle

    def real(self, batch: Batch) -> Array:
        return np.asarray(np.median(batch.shared(magnitudes), axis=1))

    def integer(self, batch: Batch) -> Array:
        ordered = np.sort(batch.shared(magnitudes).astype(np.int32), axis=1)
        middle = ordered[:, [(batch.length - 1) // 2, batch.length // 2]]
        return np.asarray(middle.sum(axis=1), dtype=np.int64)

    def c(self, code: Code) -> str:
        code.include("median")
        work = code.temporary("int32_t", "median", f"ICC_MEDIAN_WORK({code.length})")
        return f"icc_twice_median({code.window}, {MeanMagnitude().c(code)}, {work})"


class ExtremeMagnitude(Quantity):
    fraction_bits = SAMPLE_BITS

    def __init__(self, which: Literal["largest", "smallest"]) -> None:
        self._which = which

    def real(self, batch: Batch) -> Array:
        return np.asarray(getattr(batch.shared(summary), self._which))

    def integer(self, batch: Batch) -> Array:
        return self.real(batch)

    def c(self, code: Code) -> str:
        return f"{c_summary(code)}.{self._which}"


class MagnitudeDeviation(Quantity):
    fraction_bits = SAMPLE_BITS

    def real(self, batch: Batch) -> Array:
        return np.asarray(batch.shared(magnitudes).std(axis=1))

    def integer(self, batch: Batch) -> Array:
        sums = batch.shared(summary)
        return fixed.isqrt64(_variance(sums.squares, sums.total, batch.length))

    def c(self, code: Code) -> str:
        sums = c_summary(code)
        variance = f"icc_variance({sums}.squares, {sums}.total, {FRAMES})"
        return f"icc_isqrt64({code.let('uint64_t', 'magnitude_variance', variance)})"


class Rms(Quantity):
    fraction_bits = SAMPLE_BITS

    def real(self, batch: Batch) -> Array:
        return np.asarray(np.sqrt(np.mean(batch.samples**2, axis=1)))

    def integer(self, batch: Batch) -> Array:
        return fixed.isqrt64(batch.shared(summary).squares // batch.length)

    def c(self, code: Code) -> str:
        return f"icc_isqrt64({c_summary(code)}.squares / {FRAMES})"


class Variance(Quantity):
    fraction_bits = 2 * SAMPLE_BITS

    def real(self, batch: Batch) -> Array:
        return np.asarray(batch.samples.var(axis=1))

    def integer(self, batch: Batch) -> Array:
        squares = batch.shared(summary).squares
        if batch.centred:
            return squares // batch.length
        return _variance(squares, np.abs(batch.samples.sum(axis=1)), batch.length)

    def c(self, code: Code) -> str:
        squares = f"{c_summary(code)}.squares"
        if code.centred:
            return code.let("uint64_t", "variance", f"{squares} / {FRAMES}")
        code.include("samples")
        size = f"icc_magnitude64(icc_total({code.window}))"
        return code.let("uint64_t", "variance", f"icc_variance({squares}, {size}, {FRAMES})")


class LineLength(Quantity):
    fraction_bits = SAMPLE_BITS

    def real(self, batch: Batch) -> Array:
        return np.asarray(np.abs(np.diff(batch.samples, axis=1)).sum(axis=1))

    def integer(self, batch: Batch) -> Array:
        return self.real(batch)

    def c(self, code: Code) -> str:
        code.include("magnitudes")
        return f"icc_line_length({code.window})"


class SuppressionRatio(Feature):
    """The share of samples with -5 µV <= x < 5 µV."""

    def __init__(self, signal: Signal) -> None:
        self._limit = round(_SUPPRESSION_UV / signal.uv_per_count * 2**SAMPLE_BITS)

    def real(self, batch: Batch) -> Array:
        return _count_within(batch.samples, self._limit / 2**SAMPLE_BITS) / batch.length

    def integer(self, batch: Batch) -> Array:
        return np.asarray(_count_within(batch.samples, self._limit) * fixed.ONE // batch.length)

    def c(self, code: Code) -> str:
        code.include("magnitudes")
        return f"icc_share_within({code.window}, {self._limit})"


def _count_within(samples: Array, limit: float) -> Array:
    return np.asarray(np.count_nonzero((samples >= -limit) & (samples < limit), axis=1))
