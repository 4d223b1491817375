"""Element-wise operators of one input, and conversions between types."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from implantc.core._face import Array, Integers, integers
from implantc.export._graph import Node, Quantisation
from implantc.export._ops import fixedpoint
from implantc.export._ops.operator import (
    INT8,
    INT8_AND_16,
    Kind,
    Operator,
    Run,
    option,
    require,
    same_shape,
)
from implantc.export._ops.scales import (
    Factor,
    centred,
    checked_multiplier,
    finish,
    quantised_range,
    reach,
    scale,
    type_range,
    zero_point,
)
from implantc.export._requantise import requantise, round_half_away, rounding_shift

_Q15 = Quantisation((2.0**-15,), (0,))
_CONVERSIONS = {
    *((source, target) for source in INT8_AND_16 for target in INT8_AND_16),
    ("int8", "uint8"),
    ("uint8", "int8"),
}


def rescaling_factor(node: Node, times: float = 1.0) -> Factor:
    """From the input's scale to the output's."""
    source, output = node.input(0), node.output
    factor = scale(source) * float(np.float32(times)) / scale(output)
    return checked_multiplier(factor, reach(source))


def sigmoid_input_factor(node: Node) -> Factor:
    """The multiplier and right shift that make 3 * 4096 stand for 1, for LOGISTIC and TANH."""
    exponent = _power_of_two(scale(node.input(0)))
    if exponent == -12 or (exponent == -11 and node.op == "TANH"):
        return 3 << (exponent + 12), 0
    multiplier, shift = scale(node.input(0)) * 4096 * 3, 0
    while multiplier <= 32767 / 2 and shift <= 30:
        multiplier, shift = multiplier * 2, shift + 1
    require(1 <= multiplier < 2**16 and shift <= 30, "its input's scale is out of range for int16")
    return int(multiplier), shift


def _power_of_two(value: float) -> int | None:
    exponent = math.log2(value)
    return round(exponent) if abs(exponent - round(exponent)) < 1e-3 else None


def _rescale(node: Node, x: Integers) -> Array:
    return finish(node, requantise(x, *rescaling_factor(node)))


def _relu(node: Node, x: Integers) -> Array:
    return _rescale(node, np.maximum(x, 0))


def _relu6(node: Node, x: Integers) -> Array:
    source = node.input(0)
    return np.clip(x + zero_point(source), *quantised_range(source, 0, 6))


def _leaky_relu(node: Node, x: Integers) -> Array:
    alpha = option(node, "alpha")
    below = requantise(x, *rescaling_factor(node, abs(alpha))) * (-1 if alpha < 0 else 1)
    return finish(node, np.where(x >= 0, requantise(x, *rescaling_factor(node)), below))


def _sigmoid(node: Node, x: Integers) -> Array:
    is_tanh = node.op == "TANH"
    if node.output.dtype == np.int16:
        require(_power_of_two(scale(node.output)) == -15, "its output's scale must be 2^-15")
        multiplier, shift = sigmoid_input_factor(node)
        x = (x * multiplier + ((1 << shift) >> 1)) >> shift
        return fixedpoint.tanh16(x) if is_tanh else fixedpoint.logistic16(x)
    require(is_tanh or zero_point(node.output) == -128, "its output's zero point must be -128")
    fraction, shift = math.frexp(scale(node.input(0)) * 2**27)
    require(0 <= shift <= 62, "its input's scale is out of range")
    radius = (15 << 27) >> shift
    q4 = requantise(np.where(np.abs(x) < radius, x, 0), round_half_away(fraction * 2**31), shift)
    if is_tanh:
        inside = rounding_shift(fixedpoint.tanh(q4), 24)
    else:
        inside = rounding_shift(fixedpoint.logistic(q4), 23) - 128
    return np.where(x <= -radius, -128, np.where(x >= radius, 127, np.clip(inside, -128, 127)))


def _elu(node: Node, x: Integers) -> Array:
    """In float32, step for step as TFLite Micro fills its table."""
    real = np.float32(scale(node.input(0))) * x.astype(np.float32)
    below = np.exp(np.minimum(real, 0).astype(np.float64)).astype(np.float32) - np.float32(1)
    result = np.where(real < 0, below, real)
    steps = (result * (1 / np.float32(scale(node.output)))).astype(np.float64)
    return finish(node, integers(np.clip(np.trunc(steps + np.copysign(0.5, steps)), -512, 512)))


def _rsqrt(node: Node, x: Integers) -> Array:
    """TFLite Micro stops at a negative input. Here it gives the highest output, as zero does."""
    factor = 1 / (math.sqrt(scale(node.input(0))) * scale(node.output))
    multiplier, shift = checked_multiplier(factor, 0)
    require(-11 <= shift <= 30, "its output's scale is too far from its input's")
    root, root_shift = fixedpoint.inverse_root(x)
    result = finish(node, requantise(requantise(1, root, root_shift + 20), multiplier, shift - 20))
    return np.where(x > 0, result, type_range(node.output)[1])


def _hard_swish(node: Node, x: Integers) -> Array:
    """In 16 bits throughout, as in TFLite Micro. `gate` is ReLU6(x + 3) / 6, stretched to ±1."""

    def short(factor: float) -> Factor:
        multiplier, shift = checked_multiplier(factor, 0)
        return min((multiplier + (1 << 15)) >> 16, 32767), shift

    def saturate(values: Integers) -> Integers:
        return np.clip(values, -32768, 32767)

    fine = scale(node.input(0)) / 128
    multiplier, shift = short(fine / scale(node.output))
    gate_multiplier, gate_shift = short(fine / (3 / 32768))
    require(-15 <= shift <= 0 and -15 <= gate_shift <= 30, "its scales are out of range")
    gate = saturate(x << (7 + max(gate_shift - 1, 0)))
    gate = (gate * gate_multiplier + (1 << 14)) >> 15
    gate = saturate(gate << 1) if gate_shift > 0 else rounding_shift(gate, -gate_shift)
    product = ((gate + (1 << 15)) >> 1) * (((x << 7) * multiplier + (1 << 14)) >> 15)
    return finish(node, rounding_shift(np.sign(product) * (np.abs(product) >> 15), -shift))


def _check_conversion(node: Node) -> None:
    source, target = node.input(0).dtype.name, node.output.dtype.name
    require((source, target) in _CONVERSIONS, f"it can't turn {source} into {target}")
    rescaling_factor(node)


def _check_cast(node: Node) -> None:
    require(node.output.dtype == np.int32, "it can only give int32")


def _leaky(x: Array, alpha: float) -> Array:
    return np.where(x > 0, x, x * alpha)


def _exponential_linear(x: Array) -> Array:
    return np.where(x < 0, np.expm1(np.minimum(x, 0)), x)


def _gelu(x: Array, approximate: bool) -> Array:
    from scipy.special import erf

    if approximate:
        return np.asarray(
            x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x * x * x))) / 2
        )
    return np.asarray(x * (1 + erf(x / math.sqrt(2))) / 2)


def _unchanged(node: Node, x: Array) -> Array:
    return x


def _on_integers(integer: Callable[[Node, Integers], Array]) -> Run:
    """`integer` takes values from which the zero point has been taken."""

    def run(node: Node, x: Array) -> Array:
        source = node.input(0)
        if source.dtype != np.int8 or x.size < 2048:
            return integer(node, centred(x, source))
        # For this many values, working out each of the 256 once is quicker.
        table = integer(node, centred(np.arange(256).astype(np.int8), source))
        return np.asarray(table.astype(node.output.dtype)[x.view(np.uint8)])

    return run


def _unary(
    name: str,
    summary: str,
    formula: Callable[..., Array],
    integer: Callable[[Node, Integers], Array] | None = None,
    types: tuple[str, ...] = (),
    options: str = "",
    **traits: Any,
) -> Operator:
    """Without `integer`, the quantiser makes a table of the formula."""

    def run_float(node: Node, x: Array) -> Array:
        return formula(x, *(option(node, each) for each in operator.formula_options))

    def check(node: Node) -> None:
        if integer:
            integer(node, integers([0]))

    operator = Operator(
        name,
        summary,
        options,
        same_shape,
        run_float,
        _on_integers(integer) if integer else None,
        types,
        check,
        kind=Kind.ELEMENTWISE,
        formula=formula,
        **traits,
    )
    return operator


OPERATORS = [
    _unary("RELU", "max(x, 0)", lambda x: np.maximum(x, 0), _relu, INT8_AND_16),
    _unary(
        "RELU6", "ReLU, at most 6", lambda x: np.clip(x, 0, 6), _relu6, INT8_AND_16, same_scale=True
    ),
    _unary(
        "LEAKY_RELU",
        "ReLU with a slope below zero",
        _leaky,
        _leaky_relu,
        INT8_AND_16,
        "LeakyReluOptions",
        formula_options=("alpha",),
    ),
    _unary(
        "ELU",
        "exp(x) - 1 below zero",
        _exponential_linear,
        _elu,
        INT8,
    ),
    _unary(
        "LOGISTIC",
        "sigmoid",
        lambda x: 1 / (1 + np.exp(-x)),
        _sigmoid,
        INT8_AND_16,
        fixed_output={"int8": Quantisation((2.0**-8,), (-128,)), "int16": _Q15},
        saturates_at=10.7,
    ),
    _unary(
        "TANH",
        "hyperbolic tangent",
        np.tanh,
        _sigmoid,
        INT8_AND_16,
        fixed_output={"int8": Quantisation((2.0**-7,), (0,)), "int16": _Q15},
        saturates_at=5.35,
    ),
    _unary(
        "HARD_SWISH",
        "x * ReLU6(x + 3) / 6",
        lambda x: x * np.clip(x + 3, 0, 6) / 6,
        _hard_swish,
        INT8,
    ),
    _unary(
        "ABS",
        "absolute value",
        np.abs,
        lambda node, x: _rescale(node, np.abs(x)),
        INT8_AND_16,
        prefers_table=True,
    ),
    _unary("RSQRT", "1 / sqrt(x)", lambda x: 1 / np.sqrt(x), _rsqrt, INT8),
    Operator(
        "QUANTIZE",
        "change of scale or type",
        "",
        same_shape,
        _unchanged,
        _on_integers(_rescale),
        (*INT8_AND_16, "uint8"),
        _check_conversion,
        kind=Kind.ELEMENTWISE,
        converts=True,
    ),
    Operator(
        "CAST",
        "integers as int32 indices",
        "CastOptions",
        same_shape,
        _unchanged,
        _unchanged,
        (*INT8_AND_16, "int32"),
        _check_cast,
        kind=Kind.ELEMENTWISE,
        converts=True,
    ),
    _unary(
        "GELU",
        "Gaussian error linear unit",
        _gelu,
        options="GeluOptions",
        formula_options=("approximate",),
    ),
    _unary("EXP", "exponential", np.exp),
    _unary("LOG", "natural logarithm", np.log),
    _unary("SQRT", "square root", np.sqrt),
    _unary("SQUARE", "x^2", np.square),
    _unary("NEG", "-x", np.negative),
    _unary("SIN", "sine", np.sin),
    _unary("COS", "cosine", np.cos),
    _unary("SIGN", "-1, 0 or 1", np.sign, jumps=True),
    _unary("FLOOR", "rounding down", np.floor, jumps=True),
]
