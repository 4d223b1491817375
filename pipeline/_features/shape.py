"""Features that count crossings, turns, patterns and levels: the twin of icc_shape.c."""

import math

import numpy as np
import scipy

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch, Feature

_LEVELS = 32
_PER_LOG2_OF_SIX_Q32 = round(2**32 / math.log2(6))


def count_by_row(labels: Array, kinds: int) -> Array:
    """How often each label below `kinds` occurs in each row."""
    keys = labels + kinds * np.arange(len(labels))[:, None]
    return np.bincount(keys.ravel(), minlength=kinds * len(labels)).reshape(-1, kinds)


def _sign_changes(values: Array) -> Array:
    return np.asarray(np.count_nonzero(np.diff(values < 0, axis=1), axis=1))


def _real_entropy(counts: Array) -> Array:
    return np.asarray(
        scipy.special.entr(counts / counts.sum(axis=1, keepdims=True)).sum(axis=1) / math.log(2)
    )


def _integer_entropy(counts: Array) -> Array:
    total = counts.sum(axis=1)
    return np.asarray(fixed.log2(total) - (counts * fixed.log2(counts)).sum(axis=1) // total)


class ZeroCrossings(Feature):
    def real(self, batch: Batch) -> Array:
        return _sign_changes(batch.samples)

    def integer(self, batch: Batch) -> Array:
        return _sign_changes(batch.samples) * fixed.ONE

    def c(self, code: Code) -> str:
        code.include("shape")
        return f"icc_zero_crossings({code.window})"


class PetrosianDimension(Feature):
    def real(self, batch: Batch) -> Array:
        turns, length = _sign_changes(np.diff(batch.samples, axis=1)), batch.length
        return np.asarray(np.log(length) / np.log(length * length / (length + 0.4 * turns)))

    def integer(self, batch: Batch) -> Array:
        turns, length = _sign_changes(np.diff(batch.samples, axis=1)), batch.length
        excess = fixed.log2(5 * length + 2 * turns) - fixed.log2(5 * length)
        return np.asarray(fixed.ONE + excess * fixed.ONE // (fixed.log2(length) - excess))

    def c(self, code: Code) -> str:
        code.include("shape")
        return f"icc_petrosian({code.window})"


class PermutationEntropy(Feature):
    """Of order 3, from 0 to 1. Of two equal samples, the earlier is the smaller."""

    def real(self, batch: Batch) -> Array:
        return _real_entropy(self._counts(batch)) / math.log2(6)

    def integer(self, batch: Batch) -> Array:
        return fixed.multiply_high(_integer_entropy(self._counts(batch)), _PER_LOG2_OF_SIX_Q32)

    def c(self, code: Code) -> str:
        code.include("shape")
        return f"icc_permutation_entropy({code.window})"

    def _counts(self, batch: Batch) -> Array:
        first, second, third = batch.samples[:, :-2], batch.samples[:, 1:-1], batch.samples[:, 2:]
        return count_by_row(4 * (first > second) + 2 * (second > third) + (first > third), 8)


class HistogramEntropy(Feature):
    """In bits, of 32 equal bins from the lowest sample to the highest."""

    def real(self, batch: Batch) -> Array:
        return _real_entropy(self._counts(batch))

    def integer(self, batch: Batch) -> Array:
        return _integer_entropy(self._counts(batch))

    def c(self, code: Code) -> str:
        code.include("shape")
        return f"icc_histogram_entropy({code.window})"

    def _counts(self, batch: Batch) -> Array:
        heights = batch.samples - batch.samples.min(axis=1, keepdims=True)
        spans = heights.max(axis=1, keepdims=True)
        # Integers this small divide in float without ever crossing a whole number.
        levels = (heights * _LEVELS / np.where(spans > 0, spans, 1)).astype(np.int64)
        return count_by_row(np.minimum(levels, _LEVELS - 1), _LEVELS)
