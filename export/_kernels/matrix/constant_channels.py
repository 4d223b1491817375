"""Filters that training has left dead, or nearly so.

Their scales and biases tend to be extreme, which would keep a whole layer from the quick kernels.
"""

import bisect
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Integers
from implantc.export._kernels.matrix.convolution import Convolution
from implantc.export._requantise import requantise, requantise_wide

_HALF = 2**30  # as a multiplier
_PLAIN_SHIFT = -2  # every kernel can apply it
_MOST_STEP_BITS = 21  # an int8 output times 2^21 is still a modest bias


def constant_outputs(conv: Convolution) -> tuple[NDArray[np.bool_], Integers]:
    """For each channel, whether its output is the same for every input, and its value if so."""
    sums = _extreme_sums(conv)
    least, greatest = _outputs(conv, sums)
    return least == greatest, least


def with_tame_scales(conv: Convolution) -> Convolution:
    """The same outputs, from ordinary scales in the channels that have only one or two values."""
    sums = _extreme_sums(conv)
    least, greatest = _outputs(conv, sums)
    is_constant = least == greatest
    levels = least - conv.output_zero_point
    biases = np.where(is_constant, levels << (1 - _PLAIN_SHIFT), conv.biases)
    multipliers = np.where(is_constant, _HALF, conv.multipliers)
    shifts = np.where(is_constant, _PLAIN_SHIFT, conv.shifts)

    is_step = (greatest == least + 1) & (conv.shifts < -_MOST_STEP_BITS) & (not conv.is_wide)
    for channel in np.flatnonzero(is_step):
        low, high = sums[:, channel].tolist()
        shift, level = -(high - low).bit_length(), int(levels[channel]) + 1
        if shift >= -_MOST_STEP_BITS:
            # A factor so small that the sums cross one threshold, and a bias that keeps its place.
            old = _least_sum_for(level, conv.multipliers[channel], conv.shifts[channel])
            multipliers[channel], shifts[channel] = _HALF, min(shift, _PLAIN_SHIFT)
            biases[channel] += _least_sum_for(level, _HALF, shifts[channel]) - old

    weights = np.where(is_constant[:, None, None, None], np.int8(0), conv.weights)
    return replace(conv, weights=weights, biases=biases, multipliers=multipliers, shifts=shifts)


def _extreme_sums(conv: Convolution) -> Integers:
    """Each filter's least sum and its greatest, bias included: (2, channels)."""
    whole, rows = np.iinfo(conv.dtype), conv.rows()
    positive, negative = np.maximum(rows, 0).sum(axis=1), np.minimum(rows, 0).sum(axis=1)
    low, high = whole.min - conv.input_zero_point, whole.max - conv.input_zero_point
    least, greatest = positive * low + negative * high, positive * high + negative * low
    return np.stack([conv.biases + least, conv.biases + greatest])


def _outputs(conv: Convolution, sums: Integers) -> Integers:
    """These keep the order of the sums, as a graph whose rescaling could overflow is refused."""
    rescale = requantise_wide if conv.is_wide else requantise
    rescaled = rescale(sums, conv.multipliers, conv.shifts)
    return np.clip(rescaled + conv.output_zero_point, conv.lowest, conv.highest)


def _least_sum_for(level: int, multiplier: int, shift: int) -> int:
    sums = range(-(2**31), 2**31)
    return sums[
        bisect.bisect_left(sums, level, key=lambda x: int(requantise(x, multiplier, shift)))
    ]
