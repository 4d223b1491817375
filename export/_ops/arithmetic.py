"""Element-wise operators of two inputs, with broadcasting."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array, Integers, fixed, integers
from implantc.export._graph import Node
from implantc.export._ops.fixedpoint import reciprocal
from implantc.export._ops.operator import (
    FUSED,
    INT8,
    INT8_AND_16,
    Kind,
    Operator,
    Shape,
    option,
    require,
    with_rank,
)
from implantc.export._ops.scales import (
    Factor,
    activate_float,
    activation_range,
    centred,
    checked_multiplier,
    finest_for_products,
    finish,
    reach,
    scale,
)
from implantc.export._requantise import high_multiply, quantise_multiplier, requantise, wrap32


@dataclass(frozen=True)
class CommonScale:
    """How ADD, SUB and SQUARED_DIFFERENCE bring two inputs to one scale, and then the result."""

    headroom: int  # the left shift of both inputs
    inputs: tuple[Factor, Factor]
    output: Factor


def common_scale(node: Node) -> CommonScale:
    squares, narrow = node.op == "SQUARED_DIFFERENCE", node.output.dtype == np.int8
    headroom = (7 if narrow else 0) if squares else (20 if narrow else 15)
    first, second, output = scale(node.input(0)), scale(node.input(1)), scale(node.output)
    common = 2 * max(first, second)
    if squares:
        # The difference of two halves is no larger than the larger input.
        largest = max(reach(node.input(0)), reach(node.input(1))) << headroom
        last = checked_multiplier(common**2 / (4**headroom * output), largest**2 if narrow else 1)
        require(narrow or last[1] <= 0, "its output's scale is far too small")
    else:
        last = checked_multiplier(common / (2**headroom * output), 1)
        require(last[0] and last[1] <= 0, "its output's scale is too far from its inputs'")
    factors = quantise_multiplier(first / common), quantise_multiplier(second / common)
    return CommonScale(headroom, factors, last)


def product_factor(node: Node) -> Factor:
    first, second = node.input(0), node.input(1)
    factor = scale(first) * scale(second) / scale(node.output)
    return checked_multiplier(factor, reach(first) * reach(second))


def quotient_factor(node: Node) -> Factor:
    factor = scale(node.input(0)) / (scale(node.input(1)) * scale(node.output))
    multiplier, shift = checked_multiplier(factor, 1)
    require(shift <= 23, "its output's scale is far too small")
    return multiplier, shift


def slope_factors(node: Node) -> tuple[Factor, Factor]:
    """PRELU's factors for inputs from zero up, and for the rest times their slope."""
    source, slope, output = node.input(0), node.input(1), scale(node.output)
    return (
        checked_multiplier(scale(source) / output, reach(source)),
        checked_multiplier(scale(source) * scale(slope) / output, reach(source) * reach(slope)),
    )


def _on_common_scale(node: Node, a: Integers, b: Integers) -> Array:
    if node.output.dtype == np.int32:
        return wrap32(a + b)
    plan = common_scale(node)
    a = requantise(a << plan.headroom, *plan.inputs[0])
    b = requantise(b << plan.headroom, *plan.inputs[1])
    result = a + b if node.op == "ADD" else a - b if node.op == "SUB" else (a - b) ** 2
    return finish(node, requantise(result, *plan.output))


def _multiply(node: Node, a: Integers, b: Integers) -> Array:
    return finish(node, requantise(a * b, *product_factor(node)))


def _divide(node: Node, a: Integers, b: Integers) -> Array:
    # TFLite Micro leaves two cases undefined. Here a zero divisor counts as one step, and a shift
    # of more than 31 bits, which only a quotient under half a step can need, gives zero.
    a, b = np.where(b < 0, -a, a), np.maximum(np.abs(b), 1)
    headroom = 31 - fixed.bit_length(np.where(a < 0, ~a, a))
    quotient = high_multiply(a << headroom, reciprocal(b))
    multiplier, shift = quotient_factor(node)
    shifts = shift - (fixed.bit_length(b) - 1) - headroom
    return finish(node, np.where(shifts < -31, 0, requantise(quotient, multiplier, shifts)))


def _prelu(node: Node, x: Integers, slope: Integers) -> Array:
    above, below = slope_factors(node)
    return finish(node, np.where(x >= 0, requantise(x, *above), requantise(x * slope, *below)))


def _broadcast_shape(node: Node) -> list[Shape]:
    return [np.broadcast_shapes(node.input(0).shape, node.input(1).shape)]


def _finest_sum(node: Node, scales: Sequence[float], bits: int) -> float:
    return max(scales) / 2**13


def _finest_product(node: Node, scales: Sequence[float], bits: int) -> float:
    return finest_for_products(scales, bits, terms=1)


def _one_each(node: Node) -> int:
    return node.output.size


def _binary(
    name: str,
    summary: str,
    options: str,
    real: Callable[[Array, Array], Array],
    integer: Callable[[Node, Integers, Integers], Array] | None = None,
    factors: Callable[[Node], object] | None = None,
    types: tuple[str, ...] = INT8_AND_16,
    **traits: Any,
) -> Operator:
    """Without `integer`, the real function works on the integers as they are."""

    def run_float(node: Node, a: Array, b: Array) -> Array:
        rank = len(node.output.shape)
        return activate_float(node, real(with_rank(a, rank), with_rank(b, rank)))

    def run_integer(node: Node, a: Array, b: Array) -> Array:
        a, b = with_rank(a, len(node.output.shape)), with_rank(b, len(node.output.shape))
        if integer is None:
            return real(integers(a), integers(b))
        return integer(node, centred(a, node.input(0)), centred(b, node.input(1)))

    def check(node: Node) -> None:
        if node.output.dtype == np.int32:
            plain = not any(tensor and tensor.quantisation for tensor in node.inputs)
            unfused = option(node, FUSED) == "NONE"
            require(plain and unfused, "in int32 it can have no scale or activation")
        elif factors:
            factors(node)
            activation_range(node)

    return Operator(
        name,
        summary,
        options,
        _broadcast_shape,
        run_float,
        run_integer if types else None,
        types,
        check,
        kind=Kind.ELEMENTWISE,
        operands=slice(0, 2),
        same_scale=bool(types) and integer is None,
        formula=real,
        **traits,
    )


OPERATORS = [
    _binary(
        "ADD",
        "a + b",
        "AddOptions",
        np.add,
        _on_common_scale,
        common_scale,
        (*INT8_AND_16, "int32"),
        fuses_activation=True,
        finest_scale=_finest_sum,
    ),
    _binary(
        "SUB",
        "a - b",
        "SubOptions",
        np.subtract,
        _on_common_scale,
        common_scale,
        fuses_activation=True,
        finest_scale=_finest_sum,
    ),
    _binary(
        "MUL",
        "a * b",
        "MulOptions",
        np.multiply,
        _multiply,
        product_factor,
        fuses_activation=True,
        multiplies=_one_each,
        finest_scale=_finest_product,
    ),
    _binary(
        "DIV",
        "a / b",
        "DivOptions",
        np.divide,
        _divide,
        quotient_factor,
        INT8,
        fuses_activation=True,
        multiplies=_one_each,
    ),
    _binary(
        "SQUARED_DIFFERENCE",
        "(a - b)^2",
        "SquaredDifferenceOptions",
        lambda a, b: np.square(a - b),
        _on_common_scale,
        common_scale,
        multiplies=_one_each,
    ),
    _binary("MINIMUM", "the smaller of a and b", "MaximumMinimumOptions", np.minimum, selects=True),
    _binary("MAXIMUM", "the larger of a and b", "MaximumMinimumOptions", np.maximum, selects=True),
    _binary(
        "PRELU",
        "leaky ReLU with learnt slopes",
        "",
        lambda x, slope: np.where(x >= 0, x, x * slope),
        _prelu,
        slope_factors,
        INT8,
        multiplies=_one_each,
    ),
    _binary("POW", "a^b", "PowOptions", np.power, types=()),
]
