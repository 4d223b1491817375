"""Arithmetic, activations and comparisons. Truth is held as 0 or 1."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    checked_shape,
    fixed,
    lay,
    merge_axes,
    operand,
    with_rank,
)
from implantc.export._ops.operator import FUSED, Shape
from implantc.export._ops.table import FUSES_ACTIVATION, compute
from implantc.export._passes.patterns import MASKED, UNBOUNDED

Number = Operand | float
_NEUTRAL = {"ADD": 0, "MUL": 1, "MINIMUM": np.inf, "MAXIMUM": -np.inf}
_INFINITE = -1e30  # models write this, or the lowest float, for minus infinity
# erf(x) is tanh of this odd polynomial, to within 3e-6.
_ERF_TERMS = (1.1283602, 0.10292074, -0.00048009631, -0.00042245825, 3.3183112e-05)


def unary(op: str, x: Operand, **options: Any) -> Operand:
    if not isinstance(x, Value):
        return compute(op, [x], options)
    result = x.builder.add(op, [x.tensor], x.tensor.shape, **options)
    return x.builder.view(result, x.shape, x.order)


def binary(op: str, first: Number, second: Number) -> Operand:
    a, b = operand(first), operand(second)
    shape = checked_shape(np.broadcast_shapes(a.shape, b.shape))
    computed = [x for x in (a, b) if isinstance(x, Value)]
    if not computed:
        return compute(op, [np.asarray(a), np.asarray(b)], {})
    lead = with_rank(max(computed, key=lambda x: x.size), len(shape))
    assert isinstance(lead, Value)
    for other in (a, b):
        if isinstance(other, Value):
            continue
        if op == "MUL" and not other.any():
            return np.zeros(shape, np.float32)
        if op in _NEUTRAL and lead.shape == shape and (other == _NEUTRAL[op]).all():
            return lead

    masks = []
    if op == "ADD":
        # A mask of minus infinity would turn to NaN when weights or zeros multiply it.
        masks = [x for x in (a, b) if _holds_infinity(x)]
        a, b = (x if isinstance(x, Value) else _bounded(x) for x in (a, b))
    pair = [with_rank(x if isinstance(x, Value) else _compact(x), len(shape)) for x in (a, b)]
    if np.broadcast_shapes(pair[0].shape, pair[1].shape) != shape:
        pair = [with_rank(x, len(shape)) for x in (a, b)]
    kinds = [tuple(x.shape[axis] > 1 for x in pair) for axis in lead.order]
    axes = merge_axes([shape[axis] for axis in lead.order], kinds, lead.tensor.shape)
    if len(axes) > 4:
        raise LoweringError("it broadcasts over more than 4 axes; merge some axes first")
    inputs = [
        lay(x, lead.order, [size if kind and kind[side] else 1 for size, kind in axes])
        for side, x in enumerate(pair)
    ]
    options = {FUSED: "NONE"} if op in FUSES_ACTIVATION else {}
    result = lead.builder.add(op, inputs, [size for size, _ in axes], **options)
    value = lead.builder.view(result, shape, lead.order)
    return _masked(value, masks[-1]) if masks else value


def _bounded(values: Array) -> Array:
    return np.where(values <= _INFINITE, -UNBOUNDED, values)


def _holds_infinity(x: Operand) -> bool:
    return x.tensor in x.builder.infinite if isinstance(x, Value) else bool(np.isneginf(x).any())


def _masked(scores: Operand, mask: Operand) -> Operand:
    if isinstance(scores, Value):
        scores.builder.infinite.add(scores.tensor)
        scores.builder.masks[scores] = mask
    return scores


def _compact(values: Array) -> Array:
    """Without the axes along which it doesn't change, for broadcasting to restore."""
    for axis in range(values.ndim):
        first = values.take([0], axis)
        if (values == first).all():
            values = first
    return values


def add(a: Number, b: Number) -> Operand:
    return binary("ADD", a, b)


def multiply(a: Number, b: Number) -> Operand:
    return binary("MUL", a, b)


def minimum(a: Number, b: Number) -> Operand:
    return binary("MINIMUM", a, b)


def maximum(a: Number, b: Number) -> Operand:
    for this, other in ((operand(a), operand(b)), (operand(b), operand(a))):
        is_zero = not isinstance(other, Value) and other.size == 1 and not other.any()
        if isinstance(this, Value) and is_zero and other.ndim <= this.ndim:
            return relu(this)
    return binary("MAXIMUM", a, b)


def subtract(a: Number, b: Number) -> Operand:
    if isinstance(a, Value) and not isinstance(b, Value):
        return add(a, -np.asarray(b, np.float64))
    return binary("SUB", a, b)


def negate(x: Operand) -> Operand:
    return multiply(x, -1) if isinstance(x, Value) else -x


def divide(a: Number, b: Number) -> Operand:
    """A product with a reciprocal, which is a table where a quotient would be a long division."""
    if not isinstance(a, Value) and not isinstance(b, Value):
        return binary("DIV", a, b)
    return multiply(a, binary("DIV", 1.0, b))


def square(x: Operand) -> Operand:
    return multiply(x, x)


def power(x: Operand, exponent: Number) -> Operand:
    if isinstance(exponent, Value):
        base = fixed(x, "the base of a computed power")
        return unary("EXP", multiply(exponent, unary("LOG", base)))
    if isinstance(x, Value) and np.size(exponent) == 1 and np.ndim(exponent) <= x.ndim:
        simpler: dict[float, Callable[[], Operand]] = {
            1: lambda: x,
            2: lambda: square(x),
            3: lambda: multiply(square(x), x),
            0.5: lambda: unary("SQRT", x),
            -0.5: lambda: unary("RSQRT", x),
        }
        if form := simpler.get(np.asarray(exponent).item()):
            return form()
    elif isinstance(x, Value):
        raise LoweringError("it has several exponents; use a single number")
    return binary("POW", x, exponent)


def clip(x: Operand, low: Number | None, high: Number | None) -> Operand:
    x = x if low is None else maximum(x, low)
    return x if high is None else minimum(x, high)


def relu(x: Operand) -> Operand:
    return unary("RELU", x)


def sigmoid(x: Operand) -> Operand:
    return unary("LOGISTIC", x)


def tanh(x: Operand) -> Operand:
    return unary("TANH", x)


def leaky_relu(x: Operand, slope: Number) -> Operand:
    slopes = fixed(operand(slope), "the slope")
    if slopes.size == 1 and 0 < slopes.item() < 1:
        return unary("LEAKY_RELU", x, alpha=float(np.float32(slopes.item())))
    if (slopes <= 1).all():
        return maximum(x, multiply(x, slopes))
    return add(relu(x), multiply(minimum(x, 0), slopes))


def elu(x: Operand, alpha: float = 1.0) -> Operand:
    if alpha == 1:
        return unary("ELU", x)
    return add(relu(x), multiply(unary("ELU", minimum(x, 0)), alpha))


def selu(x: Operand, alpha: float = 1.6732632, gain: float = 1.050701) -> Operand:
    return multiply(elu(x, alpha), gain)


def hard_sigmoid(x: Operand, slope: float = 1 / 6, offset: float = 0.5) -> Operand:
    return clip(add(multiply(x, slope), offset), 0, 1)


def softplus(x: Operand) -> Operand:
    # Written so that it can't overflow.
    return subtract(relu(x), unary("LOG", sigmoid(unary("ABS", x))))


def softsign(x: Operand) -> Operand:
    return divide(x, add(unary("ABS", x), 1))


def erf(x: Operand) -> Operand:
    x = clip(x, -4, 4)
    squared = square(x)
    total: Operand = np.asarray(_ERF_TERMS[-1])
    for term in _ERF_TERMS[-2::-1]:
        total = add(multiply(total, squared), term)
    return tanh(multiply(total, x))


def log1p(x: Operand) -> Operand:
    return unary("LOG", add(x, 1))


def asinh(x: Operand) -> Operand:
    size = unary("LOG", add(unary("ABS", x), unary("SQRT", add(square(x), 1))))
    return multiply(size, unary("SIGN", x))


def cast(x: Value, dtype: np.dtype[Any]) -> Operand:
    builder = x.builder
    if dtype.kind not in "biu" or x.tensor in (
        builder.truths if dtype.kind == "b" else builder.whole
    ):
        return x
    result = truth(x) if dtype.kind == "b" else truncate(x)
    assert isinstance(result, Value)
    builder.whole.add(result.tensor)
    return result


def truncate(x: Operand) -> Operand:
    return multiply(unary("SIGN", x), unary("FLOOR", unary("ABS", x)))


def round_nearest(x: Operand) -> Operand:
    """A tie goes to the even neighbour, as in every framework."""
    if not isinstance(x, Value):
        return np.round(x)
    ties_down = negate(unary("FLOOR", subtract(0.5, x)))
    even_below_ties_up = multiply(unary("FLOOR", add(multiply(x, 0.5), 0.25)), 2)
    return maximum(ties_down, even_below_ties_up)


def greater(a: Number, b: Number) -> Operand:
    if not isinstance(a, Value) and not isinstance(b, Value):
        return np.asarray(np.greater(a, b))
    return relu(unary("SIGN", binary("SUB", a, b)))


def equal(a: Number, b: Number) -> Operand:
    if not isinstance(a, Value) and not isinstance(b, Value):
        return np.asarray(np.equal(a, b))
    for this, other in ((operand(a), operand(b)), (operand(b), operand(a))):
        if not isinstance(other, Value) and np.isinf(other).all():
            if _holds_infinity(this) and (other < 0).all():
                return greater(np.full(other.shape, -UNBOUNDED / 2), this)
            return np.zeros(np.broadcast_shapes(this.shape, other.shape), bool)
    return logical_not(truth(binary("SUB", a, b)))


def truth(x: Operand) -> Operand:
    return unary("ABS", unary("SIGN", x)) if isinstance(x, Value) else x.astype(bool)


def logical_not(x: Operand) -> Operand:
    return subtract(1, x) if isinstance(x, Value) else np.asarray(np.logical_not(x))


def where(condition: Operand, chosen: Operand, otherwise: Operand) -> Operand:
    shape = checked_shape(np.broadcast_shapes(condition.shape, chosen.shape, otherwise.shape))
    if not any(isinstance(x, Value) for x in (condition, chosen, otherwise)):
        return np.where(*(np.asarray(x) for x in (condition, chosen, otherwise)))
    if not isinstance(condition, Value):
        for side, is_whole in ((chosen, condition.all()), (otherwise, not condition.any())):
            if is_whole and math.prod(shape) == side.size:
                return with_rank(side, len(shape))
    for fill, kept, sign in ((chosen, otherwise, -1), (otherwise, chosen, 1)):
        if isinstance(fill, Value) or not (fill <= MASKED).all():
            continue
        if (_bounded(fill) == -UNBOUNDED).all():
            capped, ceiling = _capped(kept, condition, sign, shape)
            return _masked(capped, ceiling) if _holds_infinity(fill) else capped
        exact = _blend(condition, chosen, otherwise)
        if isinstance(kept, Value) and isinstance(exact, Value):
            capped = _capped(kept, condition, sign, shape)[0]
            exact.builder.ceilings[exact.tensor] = lay(capped, exact.order, exact.tensor.shape)
        return exact
    return _blend(condition, chosen, otherwise)


def _blend(condition: Operand, chosen: Operand, otherwise: Operand) -> Operand:
    chosen, otherwise = (x if isinstance(x, Value) else _bounded(x) for x in (chosen, otherwise))
    return add(multiply(chosen, condition), multiply(otherwise, logical_not(condition)))


def _capped(kept: Operand, condition: Operand, sign: int, shape: Shape) -> tuple[Operand, Operand]:
    """A fill of minus infinity as a ceiling, which leaves the other values' scale alone."""
    ceiling = multiply(add(multiply(condition, 2.0), -1), sign * UNBOUNDED)
    if np.broadcast_shapes(kept.shape, ceiling.shape) != shape:
        kept = add(kept, np.zeros(shape, np.float32))
    return minimum(kept, ceiling), ceiling
