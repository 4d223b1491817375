"""Softmax, its logarithm and L2 normalisation, all over the last axis."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Array, Integers, fixed, integers
from implantc.export._graph import Node, Quantisation
from implantc.export._ops.fixedpoint import exp_of_negative, inverse_root, reciprocal
from implantc.export._ops.operator import (
    FUSED,
    INT8,
    INT8_AND_16,
    Kind,
    Operator,
    option,
    require,
    same_shape,
)
from implantc.export._ops.scales import (
    Factor,
    centred,
    checked_multiplier,
    finish,
    scale,
    type_range,
    zero_point,
)
from implantc.export._requantise import (
    high_multiply,
    quantise_multiplier,
    requantise,
    rounding_shift,
)

_LONG_SOFTMAX = 512  # TFLite Micro aborts on a row this long in int8
_COARSEST_SCORE = 2.4  # an int16 softmax overflows on steps of 2.5
_LOG_SOFTMAX_OUTPUT = Quantisation((1 / 16,), (127,))
_SOFTMAX_OUTPUTS = {  # scale and zero point, by the types of input and output
    ("int8", "int8"): (2.0**-8, -128),
    ("int8", "int16"): (2.0**-16, -32768),
    ("int16", "int16"): (2.0**-15, 0),
}


def softmax_factor(node: Node) -> Factor:
    """From an input's distance below its row's maximum to the argument of the exponential."""
    real = float(np.float32(option(node, "beta"))) * scale(node.input(0))
    require(real > 0, "its beta must be above zero")
    if node.input(0).dtype == np.int16:
        return checked_multiplier(real / (10 / 65535), 65535)
    require(real * 2**26 > 1, "its input's scale is far too small")
    return quantise_multiplier(min(real * 2**26, 2**31 - 1))


def softmax_exponentials(node: Node) -> Integers:
    """Q0, for each distance of an int8 input below the maximum. Any further give zero."""
    multiplier, shift = softmax_factor(node)
    distances = np.arange(min((31 << 26) >> shift, 255) + 1)
    return exp_of_negative(requantise(-distances, multiplier, shift), 5)


@functools.cache
def softmax16_tables() -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """513 points of exp(x) from -10 to 0, and of 1 / (1 + x) from 0 to 1."""
    return (
        _table(lambda x: np.exp(x.astype(np.float64)).astype(np.float32), 10, 32767),
        _table(lambda x: 1 / (1 + x), 1, -32768),
    )


def _table(function: Callable[[Array], Array], width: int, zero: int) -> NDArray[np.int16]:
    """In float32 throughout, with each point moved to halve the error of interpolating."""

    def nearest(values: Array) -> Array:
        return np.asarray(np.trunc(values + np.copysign(np.float64(0.5), values)), np.float32)

    unit, output_unit = np.float32(width) / 65535, np.float32(2) / 65535
    first, last = unit * (-32768 - zero), unit * (32767 - zero)
    step = (last - first) / 512
    gain = 65536 / (output_unit * 32767 - output_unit * -32768)
    points = first + np.arange(513, dtype=np.float32) * step
    samples = nearest(function(points[:-1]) * gain)
    between = nearest((function(points[1:]) * gain + samples) / 2)
    error = between - nearest(function(points[:-1] + step / 2) * gain)
    end = nearest(function(np.array([last], np.float32)) * gain)
    return np.asarray(np.clip([*(samples - nearest(error / 2)), *end], -32768, 32767), np.int16)


def _interpolate(table: Array, x: Integers) -> Integers:
    x, points = np.clip(x, -32768, 32767), integers(table)
    index = 256 + (x >> 7)
    return integers(points[index] + (((points[index + 1] - points[index]) * (x & 127) + 64) >> 7))


def _softmax_float(node: Node, x: Array) -> Array:
    powers = np.exp((x - x.max(axis=-1, keepdims=True)) * option(node, "beta"))
    return np.asarray(powers / powers.sum(axis=-1, keepdims=True))


def _softmax_integer(node: Node, x: Array) -> Array:
    distances = integers(x.max(axis=-1, keepdims=True)) - x
    if node.input(0).dtype == np.int16:
        return _softmax16(node, distances)
    table = softmax_exponentials(node)
    powers = np.pad(table, (0, 256 - len(table)))[distances]
    total = rounding_shift(powers, 12).sum(axis=-1, keepdims=True)
    shift = fixed.bit_length(total) + 11 - 8 * node.output.dtype.itemsize
    lowest, highest = type_range(node.output)
    shares = rounding_shift(high_multiply(powers, reciprocal(total)), shift)
    return np.minimum(shares + lowest, highest)


def _softmax16(node: Node, distances: Integers) -> Array:
    exp_table, reciprocal_table = softmax16_tables()
    # Long attention has far more values than there are distances, so each is worked out once.
    every = np.arange(distances.max(initial=0) + 1)
    powers = _interpolate(exp_table, requantise(-every, *softmax_factor(node)) + 32767)[distances]
    total = powers.sum(axis=-1, keepdims=True)
    bits = fixed.bit_length(total)
    normalised = ((total << (31 - bits)) + (1 << 13)) >> 14
    inverse = _interpolate(reciprocal_table, normalised - (3 << 15))
    # `rounding_shift`, less its slow care for negative values, which can't occur here.
    shares = integers((powers * inverse + (1 << (bits - 2))) >> (bits - 1))
    return np.minimum(shares, 32767)


def _check_softmax(node: Node) -> None:
    types = (node.input(0).dtype.name, node.output.dtype.name)
    require(types in _SOFTMAX_OUTPUTS, f"it can't turn {types[0]} into {types[1]}")
    step, zero = _SOFTMAX_OUTPUTS[types]
    require(
        abs(scale(node.output) / step - 1) < 1e-3 and zero_point(node.output) == zero,
        f"its output needs a scale of 1/{1 / step:.0f} and a zero point of {zero}",
    )
    longest = 4095 if types[0] == "int8" else 65535
    require(
        node.output.shape[-1] <= longest,
        f"its sum could overflow in rows of more than {longest:,}; end the model before it",
    )
    softmax_factor(node)


def _softmax_options(node: Node, scales: Sequence[float], bits: int) -> dict[str, Any]:
    if bits == 8 or scales[0] <= _COARSEST_SCORE:
        return node.options
    # Scores this large leave little but their maximum, which a gentler slope still finds.
    return {"beta": float(np.float32(_COARSEST_SCORE / scales[0]))}


def _logarithm(x: Integers) -> Integers:
    """Q5 from Q12, for x >= 1. Half octaves are taken out of x, which leaves it near `centre`."""

    def times(values: Integers, factor: float) -> Integers:
        return high_multiply(values, round(factor * 2**31))

    root = 2**0.25
    centre = round(2**31 / root)
    bits, lesser_bits = fixed.bit_length(x), fixed.bit_length(times(x, root**-2))
    rest = np.minimum(2 * times(x << (31 - bits), root**-2), x << (31 - lesser_bits))
    rest = np.minimum(rest, 2**31 - 1)
    quarters = np.maximum(4 * (bits - 20) + 1, 4 * (lesser_bits - 19) - 1)  # of an octave
    # The logarithm of rest / centre is above / (1 + below).
    step = 2 * (rest - centre)
    square = high_multiply(step, step)
    above = high_multiply(step, rest) + times(high_multiply(step, square), 11 * root / 240)
    factor = round((2 / root - root) * 2**31) + step + times(square, root / 20)
    below = high_multiply((rest + centre + 1) >> 1, factor) + times(step, root / 4)
    ratio = high_multiply(rounding_shift(above, 6), reciprocal(below + 2**31))
    return 2 * (times(quarters << 23, math.log(2)) + ratio)


def _log_softmax_float(node: Node, x: Array) -> Array:
    lowered = x - x.max(axis=-1, keepdims=True)
    return np.asarray(lowered - np.log(np.exp(lowered).sum(axis=-1, keepdims=True)))


def _log_softmax_integer(node: Node, x: Array) -> Array:
    """TFLite Micro also gives -128 to what would overflow in 32 bits, as the clamp does here."""
    distances = integers(x.max(axis=-1, keepdims=True)) - x
    table = rounding_shift(softmax_exponentials(node), 12)
    total = np.pad(table, (0, 256 - len(table)))[distances].sum(axis=-1, keepdims=True)
    is_near = distances < len(table)
    scores = requantise(np.where(is_near, -distances, 0), *softmax_factor(node))
    return np.where(is_near, finish(node, rounding_shift(scores - _logarithm(total), 22)), -128)


def _check_log_softmax(node: Node) -> None:
    require(
        (scale(node.output), zero_point(node.output))
        == (_LOG_SOFTMAX_OUTPUT.scale, _LOG_SOFTMAX_OUTPUT.zero_point),
        "its output needs a scale of 1/16 and a zero point of 127",
    )
    require(
        node.output.shape[-1] <= 4095,
        "its sum could overflow in rows of more than 4,095; end the model before it",
    )
    softmax_factor(node)


def _unit_length_float(node: Node, x: Array) -> Array:
    return np.asarray(x / np.maximum(np.linalg.norm(x, axis=-1, keepdims=True), 1e-6))


def _unit_length_integer(node: Node, x: Array) -> Array:
    values = centred(x, node.input(0))
    multiplier, shift = inverse_root(np.square(values).sum(axis=-1, keepdims=True))
    return np.clip(requantise(values, multiplier, shift + 7), -128, 127)


def _check_unit_length(node: Node) -> None:
    require(option(node, FUSED) == "NONE", "it has an activation fused in")
    require(node.output.shape[-1] <= 8192, "its sum could overflow in rows of more than 8,192")


OPERATORS = [
    Operator(
        "L2_NORMALIZATION",
        "scales the last axis to unit length",
        "L2NormOptions",
        same_shape,
        _unit_length_float,
        _unit_length_integer,
        INT8,
        _check_unit_length,
        kind=Kind.ROWS,
        fixed_output={"int8": Quantisation((2.0**-7,), (0,))},
        max_rank=4,
    ),
    Operator(
        "SOFTMAX",
        "softmax over the last axis",
        "SoftmaxOptions",
        same_shape,
        _softmax_float,
        _softmax_integer,
        INT8_AND_16,
        _check_softmax,
        kind=Kind.ROWS,
        fixed_output={
            source: Quantisation((step,), (zero,))
            for (source, target), (step, zero) in _SOFTMAX_OUTPUTS.items()
            if source == target
        },
        options_for_scales=_softmax_options,
        needs_int16=lambda node: node.output.shape[-1] >= _LONG_SOFTMAX,
        converts=True,
    ),
    Operator(
        "LOG_SOFTMAX",
        "logarithm of a softmax over the last axis",
        "LogSoftmaxOptions",
        same_shape,
        _log_softmax_float,
        _log_softmax_integer,
        INT8,
        _check_log_softmax,
        kind=Kind.ROWS,
        fixed_output={"int8": _LOG_SOFTMAX_OUTPUT},
    ),
]
