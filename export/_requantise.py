"""Rescaling integers as TFLite Micro's reference kernels do. The C is in icc_requantise.h.

A real factor is held as multiplier * 2^(shift - 31). Arrays are int64, and hold 32-bit values.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from implantc.core._face import Integers, integers


def round_half_away(value: float) -> int:
    return int(math.copysign(math.floor(abs(value) + 0.5), value))


def quantise_multiplier(factor: float) -> tuple[int, int]:
    """The multiplier and shift nearest to a factor. One under 2^-32 becomes zero."""
    fraction, shift = math.frexp(factor)
    multiplier = round_half_away(fraction * 2**31)
    if multiplier == 2**31:
        multiplier, shift = 2**30, shift + 1
    return (multiplier, shift) if shift >= -31 else (0, 0)


def wrap32(values: ArrayLike) -> Integers:
    return integers(integers(values).astype(np.int32))


def high_multiply(a: ArrayLike, b: ArrayLike) -> Integers:
    """a * b / 2^31, to nearest, halves up. They must not both be -2^31."""
    return (integers(a) * integers(b) + (1 << 30)) >> 31


def rounding_shift(values: ArrayLike, shift: ArrayLike) -> Integers:
    """values / 2^shift, to nearest, halves away from zero."""
    x, right = integers(values), integers(shift)
    return integers((x + ((1 << right) >> 1) - ((x < 0) & (right > 0))) >> right)


def requantise(values: ArrayLike, multiplier: ArrayLike, shift: ArrayLike) -> Integers:
    """TFLite's MultiplyByQuantizedMultiplier, which rounds twice. A left shift wraps."""
    x, exponent = integers(values), integers(shift)
    if np.any(exponent > 0):
        x = wrap32(x << np.maximum(exponent, 0))
    return rounding_shift(high_multiply(x, multiplier), np.maximum(-exponent, 0))


def requantise_wide(values: ArrayLike, multiplier: ArrayLike, shift: ArrayLike) -> Integers:
    """The same for a 64-bit accumulator, which keeps 15 bits of the multiplier and rounds once."""
    reduced = np.minimum((integers(multiplier) + (1 << 15)) >> 16, 0x7FFF)
    return wrap32((((integers(values) * reduced) >> (14 - integers(shift))) + 1) >> 1)
