"""Exponentials, reciprocals and roots in 32-bit fixed point, rounded as TFLite Micro rounds them.

Qm means m integer bits and 31 - m fractional ones. A product of Qm and Qn is Q(m + n).
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Integers, fixed, integers
from implantc.export._requantise import high_multiply, rounding_shift

_ONE = 2**31 - 1  # as near as Q0 gets


def _fixed(value: float, integer_bits: int = 0) -> int:
    return round(value * (1 << (31 - integer_bits)))


def _saturating_shift(values: Integers, left: int) -> Integers:
    return integers(np.clip(values << left, -(2**31), _ONE))


def exp_of_negative(x: Integers, integer_bits: int) -> Integers:
    """Q0. A series covers the last quarter, and each higher bit of -x is a constant factor."""
    quarter = 1 << (29 - integer_bits)
    fraction = (x & (quarter - 1)) - quarter
    t = (fraction << integer_bits) + _fixed(1 / 8)
    t2 = high_multiply(t, t)
    t3, t4 = high_multiply(t2, t), high_multiply(t2, t2)
    tail = rounding_shift(high_multiply(rounding_shift(t4, 2) + t3, _fixed(1 / 3)) + t2, 1)
    result = _fixed(math.exp(-1 / 8)) + high_multiply(_fixed(math.exp(-1 / 8)), t + tail)
    for bit in range(integer_bits + 2):
        smaller = high_multiply(result, _fixed(math.exp(-(2.0**bit) / 4)))
        result = np.where((fraction - x) & (quarter << bit), smaller, result)
    return np.where(x == 0, _ONE, result)


def _two_over_one_plus(x: Integers) -> Integers:
    """Q2 from Q0, by three steps of Newton's method."""
    half = (x + 2**31) >> 1
    guess = _fixed(48 / 17, 2) + high_multiply(half, _fixed(-32 / 17, 2))
    for _ in range(3):
        error = _fixed(1, 2) - high_multiply(half, guess)
        guess = guess + _saturating_shift(high_multiply(guess, error), 2)
    return guess


def reciprocal(x: Integers) -> Integers:
    """Q0 of 1 / x, after shifting a positive x to lie between 1 and 2."""
    return _saturating_shift(_two_over_one_plus((x << (32 - fixed.bit_length(x))) - 2**31), 1)


def logistic(x: Integers) -> Integers:
    """Q0 from Q4."""
    positive = _saturating_shift(_two_over_one_plus(exp_of_negative(-np.abs(x), 4)), 1)
    return np.where(x == 0, 2**30, np.where(x > 0, positive, _ONE - positive))


def tanh(x: Integers) -> Integers:
    """Q0 from Q4."""
    ratio = _two_over_one_plus(exp_of_negative(-np.abs(x), 5)) - _fixed(1, 2)
    return np.sign(x) * _saturating_shift(ratio, 2)


def inverse_root(x: Integers) -> tuple[Integers, Integers]:
    """A multiplier and a shift for 1 / sqrt(x), where 0 <= x < 2^29. Zero counts as one."""
    x = np.maximum(x, 1)
    pairs = (31 - fixed.bit_length(x)) // 2 - 1
    half = rounding_shift((x << (2 * pairs)) >> 1, 1)
    guess = np.full_like(x, _fixed(1, 3))
    for _ in range(5):
        cube = _saturating_shift(high_multiply(high_multiply(guess, guess), guess), 6)
        step = high_multiply(_fixed(1.5, 3), guess) - high_multiply(half, cube)
        guess = _saturating_shift(step, 3)
    multiplier = high_multiply(guess, _fixed(math.sqrt(0.5))) << np.maximum(pairs - 11, 0)
    return np.where(x == 1, _ONE, multiplier), np.where(x == 1, 0, np.minimum(pairs - 11, 0))


@functools.cache
def sigmoid_table() -> NDArray[np.int16]:
    """65536 / (1 + exp(-i / 24)) - 32768, each moved to halve the error of interpolating."""
    here, middle, after = (
        65536 / (1 + np.exp(-(np.arange(256) + step) / 24)) for step in (0, 0.5, 1)
    )
    table = np.round(here - ((here + after) / 2 - middle) / 2)
    table[-1] = 65535
    return np.asarray(table - 32768, np.int16)


def _interpolate_sigmoid(x: Integers, bits: int) -> Integers:
    """The table at |x| / 2^bits, times 2^bits, with its bits inverted where x is negative."""
    table, size = integers(sigmoid_table()), np.minimum(np.abs(x), (255 << bits) - 1)
    below, above = table[size >> bits], table[(size >> bits) + 1]
    return integers((below << bits) + (above - below) * (size & ((1 << bits) - 1))) ^ (x >> 63)


def logistic16(x: Integers) -> Integers:
    """15 fractional bits, from an input in which 3 * 4096 stands for 1."""
    return (_interpolate_sigmoid(x, 9) + (1 << 24) + 512) >> 10


def tanh16(x: Integers) -> Integers:
    """As `logistic16`."""
    return (_interpolate_sigmoid(x, 8) + 128) >> 8
