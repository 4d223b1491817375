"""Fixed-point arithmetic on arrays: the twin of firmware/runtime/icc_fixed.h, bit for bit.

Everything is computed and returned in int64, so unsigned arguments must be under 2^63.
"Q16" means 16 fraction bits.
"""

import numpy as np
from numpy.typing import ArrayLike

from implantc.core._arrays import Integers, integers

ONE = 2**16  # in Q16

# Chebyshev interpolants on 0 <= x < 1 in Q30, highest power first.
_LOG2_TERMS = (21492714, -101604763, 229719775, -363329749, 512707816, -774322573, 1549079795)
_EXP2_TERMS = (1920246, 9877767, 59761307, 257920511, 744261533)
_LN2_Q31 = 1488522236


def multiply_high(a: ArrayLike, b: ArrayLike) -> Integers:
    """a * b / 2^32 of two int32 values, rounded down. TFLite's `high_multiply` is another thing."""
    return (integers(a) * integers(b)) >> 32


def bit_length(values: ArrayLike) -> Integers:
    """The number of bits in each unsigned value: 0 for 0."""
    wide = integers(values)
    # Dropping every bit that follows a set bit stops the conversion from rounding up.
    return integers(np.frexp((wide & ~(wide >> 1)).astype(np.float64))[1])


def isqrt64(values: ArrayLike) -> Integers:
    """The square root of each unsigned value, rounded down."""
    wide = integers(values)
    roots = np.sqrt(wide.astype(np.float64)).astype(np.int64)
    roots = roots - (roots * roots > wide)
    return integers(roots + (wide - roots * roots > 2 * roots))


def hypotenuse(a: ArrayLike, b: ArrayLike) -> Integers:
    """The square root of a² + b², rounded down to its top 31 bits or so. Both are under 2^62."""
    x, y = np.abs(integers(a)), np.abs(integers(b))
    dropped = np.maximum(bit_length(x | y) - 31, 0)
    return integers(isqrt64((x >> dropped) ** 2 + (y >> dropped) ** 2) << dropped)


def log2(values: ArrayLike) -> Integers:
    """The logarithm of each unsigned value in Q16, to within 0.6 of a step. 0 is taken as 1."""
    wide = np.maximum(integers(values), 1)
    exponent = bit_length(wide) - 1
    fraction = ((wide << (62 - exponent)) >> 31) - 2**31
    return integers(exponent * ONE + ((_polynomial(_LOG2_TERMS, fraction) + 2**13) >> 14))


def exp2(values: ArrayLike) -> Integers:
    """Two to the power of each Q16 value, in Q16, held at 2^32 - 1.

    It is within half a step plus one part in a million.
    """
    wide = np.clip(integers(values), -18 * ONE, 16 * ONE)
    mantissa = 2**30 + _polynomial(_EXP2_TERMS, (wide % ONE) << 15)
    doubled = (mantissa << 3) >> (16 - (wide >> 16))
    return integers(np.minimum((doubled + 1) >> 1, 2**32 - 1))


def to_natural(logarithms: ArrayLike) -> Integers:
    """Logarithms to base 2, under 2^30 in size, as logarithms to base e."""
    return multiply_high(2 * integers(logarithms), _LN2_Q31)


def _polynomial(terms: tuple[int, ...], fraction: Integers) -> Integers:
    total = np.zeros_like(fraction)
    for term in terms:
        total = 2 * multiply_high(total + term, fraction)
    return total
