"""The one sort of a window, and the bits that its median gives: the twin of icc_ranks.c."""

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch


def order(batch: Batch) -> Array:
    """The times of the samples from the lowest to the highest; equal ones stay in order."""
    if batch.samples.dtype.kind == "f":
        return np.argsort(batch.samples, axis=1, kind="stable")
    # Several times quicker than a stable sort of indices.
    return np.sort(batch.samples << 16 | np.arange(batch.length), axis=1) & 0xFFFF


def c_order(code: Code) -> str:
    code.include("ranks")
    times = code.kept("uint16_t", "order", code.length)
    work = code.temporary("uint16_t", "sort", f"ICC_SORT_WORK({code.length})")
    code.run(f"icc_sort({code.window}, {times}, {work});")
    return times


def above_median(batch: Batch) -> Array:
    # No sample lies between the two in the middle, so the lower serves as the median.
    middle = batch.shared(order)[:, (batch.length - 1) // 2, None]
    return np.asarray(batch.samples > np.take_along_axis(batch.samples, middle, axis=1))


def c_above_median(code: Code) -> str:
    times = c_order(code)
    bits = code.kept("uint8_t", "above_median", code.length)
    code.run(f"icc_above_median({code.window}, {times}, {bits});")
    return bits
