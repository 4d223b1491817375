"""Approximate and sample entropy, with m = 2 and r = 0.2 SD: the twin of icc_regularity.c.

Both come from one count of how many runs of two samples, and of three, match each such run.
"""

from typing import NamedTuple

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch, Feature
from implantc.pipeline._features.magnitudes import Variance
from implantc.pipeline._features.ranks import c_order, order

_DEVIATIONS_PER_TOLERANCE = 5
# The product of this many counts fits in 64 bits, and takes one logarithm.
_COUNTS_PER_LOGARITHM = 4


class _Matches(NamedTuple):
    """For the run that starts at each time. Every run matches itself."""

    pairs: Array  # (windows, length - 1)
    triples: Array  # (windows, length - 2)


def _real_matches(batch: Batch) -> _Matches:
    return _count_matches(batch, batch.samples.std(axis=1) / _DEVIATIONS_PER_TOLERANCE)


def _integer_matches(batch: Batch) -> _Matches:
    variances = Variance().integer(batch)
    return _count_matches(batch, fixed.isqrt64(variances) // _DEVIATIONS_PER_TOLERANCE)


def _count_matches(batch: Batch, tolerances: Array) -> _Matches:
    """Compares each sample with 64 others at once, as a set of bits."""
    times = batch.shared(order)
    windows, length = times.shape
    rows = np.arange(windows)[:, None]
    ranks = np.empty_like(times)
    ranks[rows, times] = np.arange(length)

    # The samples near each are those with a range of ranks.
    low, high = np.empty_like(times), np.empty_like(times)
    for row, values in enumerate(batch.samples[rows, times]):
        low[row, times[row]] = np.searchsorted(values, values - tolerances[row], side="left")
        high[row, times[row]] = np.searchsorted(values, values + tolerances[row], side="right")
    low += rows * (length + 1)
    high += rows * (length + 1)

    # Column c holds times c, c + stride and so on, so the next column holds their successors.
    stride = -(-length // 64)
    pairs = np.zeros((windows, length - 1), dtype=np.uint16)
    triples = np.zeros((windows, length - 2), dtype=np.uint16)
    near = near_twice = np.empty(0, dtype=np.uint64)
    for column in range(stride + 2):
        members = ranks[:, column::stride][:, :64]
        below = np.zeros((windows, length + 1), dtype=np.uint64)
        below[rows, members + 1] = np.uint64(1) << np.arange(members.shape[1], dtype=np.uint64)
        np.cumsum(below, axis=1, out=below)
        near_before, near = near, below.take(high) - below.take(low)
        if column >= 2:
            triples += np.bitwise_count(near_twice[:, :-1] & near[:, 2:])
        if 1 <= column <= stride:
            near_twice = near_before[:, :-1] & near[:, 1:]
            pairs += np.bitwise_count(near_twice)
    return _Matches(pairs.astype(np.int64), triples.astype(np.int64))


def _c_entropies(code: Code) -> str:
    code.include("regularity")
    times = c_order(code)
    tolerance = f"icc_isqrt64({Variance().c(code)}) / {_DEVIATIONS_PER_TOLERANCE}"
    work = code.temporary("uint32_t", "regularity", f"ICC_REGULARITY_WORK({code.length})")
    arguments = f"{code.window}, {times}, {tolerance}, {work}"
    return code.let("icc_regularity_t", "entropies", f"icc_regularity({arguments})")


class ApproximateEntropy(Feature):
    def real(self, batch: Batch) -> Array:
        pairs, triples = (
            np.log(counts / counts.shape[1]).mean(axis=1) for counts in batch.shared(_real_matches)
        )
        return np.asarray(pairs - triples)

    def integer(self, batch: Batch) -> Array:
        pairs, triples = (
            self._mean_logarithm(counts, batch.shared(order))
            for counts in batch.shared(_integer_matches)
        )
        return fixed.to_natural(pairs - triples)

    def c(self, code: Code) -> str:
        return f"{_c_entropies(code)}.approximate"

    def _mean_logarithm(self, counts: Array, times: Array) -> Array:
        """The firmware multiplies counts in the order of their runs' second samples."""
        runs, length = counts.shape[1], times.shape[1]
        by_time = np.pad(counts, ((0, 0), (1, length - runs - 1)), constant_values=1)
        by_rank = np.take_along_axis(by_time, times, axis=1)
        padded = np.pad(by_rank, ((0, 0), (0, -length % _COUNTS_PER_LOGARITHM)), constant_values=1)
        products = padded.reshape(len(counts), -1, _COUNTS_PER_LOGARITHM).prod(axis=2)
        return np.asarray(fixed.log2(products).sum(axis=1) // runs - fixed.log2(runs))


class SampleEntropy(Feature):
    """Where no run of three matches another, it is the largest value that the length allows."""

    def real(self, batch: Batch) -> Array:
        pairs, triples = self._totals(batch.shared(_real_matches))
        return np.asarray(np.log(pairs / triples))

    def integer(self, batch: Batch) -> Array:
        pairs, triples = self._totals(batch.shared(_integer_matches))
        return fixed.to_natural(fixed.log2(pairs) - fixed.log2(triples))

    def c(self, code: Code) -> str:
        return f"{_c_entropies(code)}.sample"

    def _totals(self, matches: _Matches) -> tuple[Array, Array]:
        """Matches between different runs, without the last pair, which has no third sample."""
        runs = matches.triples.shape[1]
        pairs = matches.pairs.sum(axis=1) - (2 * matches.pairs[:, -1] - 1) - runs
        triples = matches.triples.sum(axis=1) - runs
        return np.where(triples > 0, pairs, runs * (runs - 1)), np.maximum(triples, 2)
