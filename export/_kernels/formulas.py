"""Each element-wise operator as C on icc_lanes_t, with its constants written in."""

from collections.abc import Callable

import numpy as np

from implantc.export._graph import Node, Tensor
from implantc.export._kernels.layer import Layer
from implantc.export._kernels.linear import linear_form
from implantc.export._kernels.loops import plus
from implantc.export._kernels.nodes import FROM_TOTAL, TABLE
from implantc.export._kernels.sigmoid import sigmoid_array
from implantc.export._ops.activations import rescaling_factor, sigmoid_input_factor
from implantc.export._ops.arithmetic import common_scale, product_factor, slope_factors
from implantc.export._ops.operator import option
from implantc.export._ops.reductions import reduced_count, sum_factor
from implantc.export._ops.scales import Factor, activation_range, quantised_range, reach, zero_point

_HALF, _WHOLE = (1 << 30, 0), (1 << 30, 1)  # as factors


class Body:
    """The statements of a loop's body. Expressions that are passed around need no brackets."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self.lines: list[str] = []
        self._count = 0

    def let(self, expression: str) -> str:
        if expression.isidentifier():
            return expression
        self._count += 1
        self.lines.append(f"const icc_lanes_t v{self._count} = {expression};")
        return f"v{self._count}"

    def take(self) -> list[str]:
        lines, self.lines = self.lines, []
        return lines

    def centred(self, value: str, tensor: Tensor) -> str:
        return self.let(plus(value, -zero_point(tensor)))

    def scaled(self, expression: str, factor: Factor, largest: int) -> str:
        """`largest` bounds the expression's size."""
        if factor == _WHOLE:
            return self.let(expression)
        function = "icc_scale_small" if largest < 2**30 else "icc_scale_any"
        return self.call(function, expression, *factor)

    def finished(self, expression: str, node: Node) -> str:
        """With the output's zero point added, and clamped."""
        return self.limited(plus(expression, zero_point(node.output)), activation_range(node))

    def limited(self, expression: str, limits: tuple[int, int]) -> str:
        return self.call("icc_limit", expression, *limits)

    def call(self, function: str, *arguments: object) -> str:
        return self.let(f"{function}({', '.join(map(str, arguments))})")

    def requantised(self, expression: str, factor: Factor, largest: int, node: Node) -> str:
        """Scaled, and then finished."""
        zero, shift = zero_point(node.output), factor[1]
        if largest >= 2**30 or shift >= 0 or (abs(zero) + 1) << -shift > 2**30:
            return self.finished(self.scaled(expression, factor, largest), node)
        return self.call("icc_scale_and_limit", expression, *factor, zero, *activation_range(node))


def _on_common_scale(body: Body, node: Node, a: str, b: str) -> str:
    if node.output.dtype == np.int32:
        return body.let(f"icc_wrapping_add({a}, {b})")
    squares = node.op == "SQUARED_DIFFERENCE"
    if node.output.dtype == np.int8 and not squares and (form := linear_form(node)):
        # The second input is the one that is usually the same along a row.
        total = f"{a} * {form.first} + ({plus(f'{b} * {form.second}', form.offset)})"
        return body.call(
            "icc_shift_and_limit", body.let(total), form.shift, *activation_range(node)
        )

    plan, terms, largest = common_scale(node), [], 0
    for index, (value, factor) in enumerate(zip((a, b), plan.inputs, strict=True)):
        bound = reach(node.input(index)) << plan.headroom
        value = body.centred(value, node.input(index))
        if factor == _HALF and plan.headroom:
            terms.append(body.let(f"{value} * {1 << (plan.headroom - 1)}"))
        else:
            terms.append(body.scaled(f"{value} * {1 << plan.headroom}", factor, bound))
        largest += bound // 2 + 1
    result = body.let(f"{terms[0]} {'+' if node.op == 'ADD' else '-'} {terms[1]}")
    if squares:
        result, largest = f"{result} * {result}", largest**2
    return body.requantised(result, plan.output, largest, node)


def _multiply(body: Body, node: Node, a: str, b: str) -> str:
    first, second = node.input(0), node.input(1)
    product = f"{body.centred(a, first)} * {body.centred(b, second)}"
    largest = reach(first) * reach(second)
    return body.requantised(product, product_factor(node), largest, node)


def _rescaled(body: Body, node: Node, expression: str) -> str:
    return body.requantised(expression, rescaling_factor(node), reach(node.input(0)), node)


def _quantize(body: Body, node: Node, x: str) -> str:
    return _rescaled(body, node, body.centred(x, node.input(0)))


def _relu(body: Body, node: Node, x: str) -> str:
    if node.input(0).quantisation == node.output.quantisation:
        return body.let(f"icc_max({x}, icc_splat({zero_point(node.output)}))")
    return _rescaled(body, node, f"icc_max({body.centred(x, node.input(0))}, icc_splat(0))")


def _relu6(body: Body, node: Node, x: str) -> str:
    return body.limited(x, quantised_range(node.input(0), 0, 6))


def _absolute(body: Body, node: Node, x: str) -> str:
    x = body.centred(x, node.input(0))
    return _rescaled(body, node, f"icc_max({x}, -{x})")


def _split_at_zero(body: Body, node: Node, x: str) -> tuple[str, str]:
    """One of the two parts is zero, and stays so when scaled, so that they can be added."""
    x = body.centred(x, node.input(0))
    return f"icc_max({x}, icc_splat(0))", f"icc_min({x}, icc_splat(0))"


def _leaky_relu(body: Body, node: Node, x: str) -> str:
    alpha, largest = option(node, "alpha"), reach(node.input(0))
    above, below = _split_at_zero(body, node, x)
    above = body.scaled(above, rescaling_factor(node), largest)
    below = body.scaled(below, rescaling_factor(node, abs(alpha)), largest)
    return body.finished(f"{above} {'-' if alpha < 0 else '+'} {below}", node)


def _prelu(body: Body, node: Node, x: str, slope: str) -> str:
    factors, largest = slope_factors(node), reach(node.input(0)) * reach(node.input(1))
    above, below = _split_at_zero(body, node, x)
    above = body.scaled(above, factors[0], largest)
    below = body.scaled(f"{below} * {body.centred(slope, node.input(1))}", factors[1], largest)
    return body.finished(f"{above} + {below}", node)


def _sigmoid16(body: Body, node: Node, x: str) -> str:
    """The int8 forms have become tables."""
    multiplier, shift = sigmoid_input_factor(node)
    table = sigmoid_array(body.layer)
    body.layer.include("icc_sigmoid.h")
    x = body.let(f"({plus(f'{x} * {multiplier}', (1 << shift) >> 1)}) >> {shift}")
    return body.let(f"icc_{node.op.lower()}16({table}, {x})")


def _look_up(body: Body, node: Node, x: str) -> str:
    table = body.layer.read(node.input(1), "table")
    return body.let(f"icc_look_up_{node.output.dtype}({table}, {x} & 255)")


def from_total(body: Body, reduction: Node, total: str) -> str:
    """The result of a sum, a mean or a global average, given its inputs' sum less zero points."""
    source, count = reduction.input(0), reduced_count(reduction)
    if reduction.op != "AVERAGE_POOL_2D":
        scaled = body.scaled(total, sum_factor(reduction), reach(source) * count)
        return body.finished(scaled, reduction)
    total = body.let(plus(total, zero_point(source) * count))
    above, below = (
        body.let(f"({plus(f'icc_max({signed}, icc_splat(0))', count // 2)}) / {count}")
        for signed in (total, f"-{total}")
    )
    return body.limited(f"{above} - {below}", activation_range(reduction))


# Each takes the body, the node and a value for each operand, and gives the result's name.
FORMULAS: dict[str, Callable[..., str]] = {
    "ADD": _on_common_scale,
    "SUB": _on_common_scale,
    "SQUARED_DIFFERENCE": _on_common_scale,
    "MUL": _multiply,
    "MINIMUM": lambda body, node, a, b: body.let(f"icc_min({a}, {b})"),
    "MAXIMUM": lambda body, node, a, b: body.let(f"icc_max({a}, {b})"),
    "PRELU": _prelu,
    "RELU": _relu,
    "RELU6": _relu6,
    "LEAKY_RELU": _leaky_relu,
    "LOGISTIC": _sigmoid16,
    "TANH": _sigmoid16,
    "ABS": _absolute,
    "QUANTIZE": _quantize,
    "CAST": lambda body, node, x: x,
    "RESHAPE": lambda body, node, x: x,
    TABLE: _look_up,
    FROM_TOTAL: lambda body, node, total: from_total(body, node.options["of"], total),
}


def has_formula(node: Node) -> bool:
    return node.op in FORMULAS and not (
        node.op in ("LOGISTIC", "TANH") and node.output.dtype == np.int8
    )


def operands(node: Node) -> list[Tensor]:
    """The inputs that a formula takes a value of."""
    return [node.input(0)] if node.op in (TABLE, "RESHAPE") else list(filter(None, node.inputs))
