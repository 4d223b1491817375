"""ONNX's elementwise operators and reductions."""

import functools
from collections.abc import Callable

import numpy as np

from implantc.export._importers.conversion import SAMPLING_NOTICE
from implantc.export._importers.from_onnx.table import OPERATORS, Call, lowers, result_type
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import integer_levels, movement, products, reductions
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    axis_of,
    checked_shape,
    fixed,
    reshape,
    squeeze,
)

_PLAIN_FLOATS = ("float16", "float32", "float64")
_BUILT_IN = {"Sigmoid": "LOGISTIC"} | {
    name: name.upper()
    for name in ("Abs", "Cos", "Exp", "Floor", "Log", "Relu", "Sign", "Sin", "Sqrt", "Tanh")
}


def _exp(x: Operand) -> Operand:
    return ew.unary("EXP", x)


OPERATORS.update(
    dict.fromkeys(_BUILT_IN, lambda c: ew.unary(_BUILT_IN[c.op], c[0])),
    Add=lambda c: ew.add(c[0], c[1]),
    Sub=lambda c: ew.subtract(c[0], c[1]),
    Mul=lambda c: ew.multiply(c[0], c[1]),
    Pow=lambda c: _as_typed(c, ew.power(c[0], c[1])),
    Log1p=lambda c: ew.log1p(c[0]),
    Expm1=lambda c: ew.subtract(_exp(c[0]), 1),
    Neg=lambda c: ew.negate(c[0]),
    Reciprocal=lambda c: ew.divide(1, c[0]),
    Sum=lambda c: functools.reduce(ew.add, c.all()),
    Mean=lambda c: ew.divide(functools.reduce(ew.add, c.all()), len(c.inputs)),
    Max=lambda c: functools.reduce(ew.maximum, c.all()),
    Min=lambda c: functools.reduce(ew.minimum, c.all()),
    Ceil=lambda c: ew.negate(ew.unary("FLOOR", ew.negate(c[0]))),
    Round=lambda c: ew.round_nearest(c[0]),
    Erf=lambda c: ew.erf(c[0]),
    Sinh=lambda c: ew.divide(ew.subtract(_exp(c[0]), _exp(ew.negate(c[0]))), 2),
    Cosh=lambda c: ew.divide(ew.add(_exp(c[0]), _exp(ew.negate(c[0]))), 2),
    Asinh=lambda c: ew.asinh(c[0]),
    Atanh=lambda c: ew.divide(ew.subtract(ew.log1p(c[0]), ew.log1p(ew.negate(c[0]))), 2),
    LeakyRelu=lambda c: ew.leaky_relu(c[0], c.get("alpha", 0.01)),
    PRelu=lambda c: ew.leaky_relu(c[0], c[1]),
    Elu=lambda c: ew.elu(c[0], c.get("alpha", 1.0)),
    Selu=lambda c: ew.selu(c[0], c.get("alpha", 1.6732632), c.get("gamma", 1.050701)),
    Celu=lambda c: ew.multiply(ew.elu(ew.divide(c[0], c.get("alpha", 1))), c.get("alpha", 1)),
    Gelu=lambda c: ew.unary("GELU", c[0], approximate=c.get("approximate") == "tanh"),
    HardSigmoid=lambda c: ew.hard_sigmoid(c[0], c.get("alpha", 0.2), c.get("beta", 0.5)),
    HardSwish=lambda c: ew.multiply(c[0], ew.hard_sigmoid(c[0])),
    Swish=lambda c: ew.multiply(c[0], ew.sigmoid(ew.multiply(c[0], c.get("alpha", 1)))),
    Mish=lambda c: ew.multiply(c[0], ew.tanh(ew.softplus(c[0]))),
    Softplus=lambda c: ew.softplus(c[0]),
    Softsign=lambda c: ew.softsign(c[0]),
    ThresholdedRelu=lambda c: ew.multiply(c[0], ew.greater(c[0], c.get("alpha", 1.0))),
    Greater=lambda c: ew.greater(c[0], c[1]),
    Less=lambda c: ew.greater(c[1], c[0]),
    GreaterOrEqual=lambda c: ew.logical_not(ew.greater(c[1], c[0])),
    LessOrEqual=lambda c: ew.logical_not(ew.greater(c[0], c[1])),
    Equal=lambda c: ew.equal(c[0], c[1]),
    Not=lambda c: ew.logical_not(c[0]),
    And=lambda c: ew.minimum(c[0], c[1]),
    Or=lambda c: ew.maximum(c[0], c[1]),
    Xor=lambda c: ew.logical_not(ew.equal(c[0], c[1])),
    Where=lambda c: ew.where(c[0], c[1], c[2]),
)


def _as_typed(call: Call, result: Operand) -> Operand:
    """An operator on integers drops the fraction of its result."""
    if call.types[0].kind not in "iu":
        return result
    if not isinstance(result, Value):
        return result.astype(call.types[0])
    # Rounding can leave what should be a whole number just short of it.
    return ew.truncate(ew.multiply(result, 1 + 1e-6))


def _whole_quotient(a: Operand, b: Operand, *, towards_zero: bool, is_whole: bool) -> Operand:
    if is_whole and any(
        np.abs(x.astype(float)).max() > 2**24 for x in (a, b) if not isinstance(x, Value)
    ):
        raise LoweringError("it divides integers of more than 24 bits; use smaller ones")
    quotient = ew.divide(a, b)
    # A rounded reciprocal can leave an exact quotient of integers just short of its value.
    nudge = ew.divide(0.5, ew.unary("ABS", b)) if is_whole else 0.0
    if not towards_zero:
        return ew.unary("FLOOR", ew.add(quotient, nudge))
    size = ew.unary("FLOOR", ew.add(ew.unary("ABS", quotient), nudge))
    return ew.multiply(ew.unary("SIGN", quotient), size)


@lowers("Div")
def _divide(call: Call) -> Operand:
    a, b = call[0], call[1]
    if call.types[0].kind not in "iu":
        return ew.divide(a, b)
    if isinstance(a, Value) or isinstance(b, Value):
        return _whole_quotient(a, b, towards_zero=True, is_whole=True)
    return np.asarray((a - np.fmod(a, b)) // b)


@lowers("Mod")
def _remainder(call: Call) -> Operand:
    a, b, towards_zero = call[0], call[1], bool(call.get("fmod"))
    if not isinstance(a, Value) and not isinstance(b, Value):
        return np.asarray(np.fmod(a, b) if towards_zero else np.mod(a, b))
    is_whole = call.types[0].kind in "iu"
    quotient = _whole_quotient(a, b, towards_zero=towards_zero, is_whole=is_whole)
    return ew.subtract(a, ew.multiply(quotient, b))


@lowers("Clip")
def _clip(call: Call) -> Operand:
    low, high = (
        call.get(name) if call.optional(index) is None else call[index]
        for index, name in ((1, "min"), (2, "max"))
    )
    if isinstance(x := call[0], Value) and x in call.builder.levels:
        ends = [None if end is None else int(fixed(end, "its limit").item()) for end in (low, high)]
        return integer_levels.narrowed(x, *ends)
    return ew.clip(x, low, high)


@lowers("IsNaN", "IsInf")
def _is_special(call: Call) -> Operand:
    x = call[0]
    signs = [
        sign for sign, name in ((1, "positive"), (-1, "negative")) if call.get(f"detect_{name}", 1)
    ]
    if isinstance(x, Value):
        # An integer is neither, but attention asks, so as to give zeros for a row that is hidden.
        if call.op == "IsNaN":
            return movement.broadcast_to(reductions.is_undefined(x), x.shape)
        return ew.equal(x, -np.inf if -1 in signs else np.inf)
    return np.asarray(np.isnan(x) if call.op == "IsNaN" else np.isin(x, np.multiply(signs, np.inf)))


@lowers("Cast", "CastLike")
def _cast(call: Call) -> Operand:
    x, dtype = call[0], result_type(call)
    if dtype.kind not in "biu" and dtype.name.removeprefix("b") not in _PLAIN_FLOATS:
        raise LoweringError(f"it casts to {dtype.name}; export the model in float32")
    if not isinstance(x, Value):
        return x.astype(dtype if dtype.kind in "biu" else np.float32)
    return ew.cast(x, dtype)


@lowers("RandomNormal", "RandomNormalLike", "RandomUniform", "RandomUniformLike")
def _sample(call: Call) -> Operand:
    call.builder.notices.append(SAMPLING_NOTICE)
    shape = call[0].shape if call.op.endswith("Like") else call.required("shape")
    is_normal = "Normal" in call.op
    mean = call.get("mean", 0) if is_normal else (call.get("low", 0) + call.get("high", 1)) / 2
    return np.full(checked_shape(shape), mean, np.float32)


@lowers("Dropout")
def _dropout(call: Call) -> list[Operand]:
    if any(call.numbers("training_mode", 2, [])):
        call.builder.notices.append("was exported in training mode; its dropout is left out.")
    return [call[0], np.ones(call[0].shape, bool)]


def _sum(x: Operand, axes: list[int]) -> Operand:
    return reductions.reduce("SUM", x, axes)


def _product(x: Operand, axes: list[int]) -> Operand:
    if not isinstance(x, Value):
        return np.asarray(x.prod(tuple(axes), keepdims=True))
    for axis in axes:
        x = functools.reduce(ew.multiply, movement.split(x, axis, [1] * x.shape[axis]))
    return x


_REDUCTIONS: dict[str, Callable[[Operand, list[int]], Operand]] = {
    "ReduceSum": _sum,
    "ReduceMean": lambda x, axes: reductions.reduce("MEAN", x, axes),
    "ReduceMax": lambda x, axes: reductions.reduce("MAX", x, axes),
    "ReduceMin": lambda x, axes: reductions.reduce("MIN", x, axes),
    "ReduceL1": lambda x, axes: _sum(ew.unary("ABS", x), axes),
    "ReduceL2": lambda x, axes: ew.unary("SQRT", _sum(ew.square(x), axes)),
    "ReduceSumSquare": lambda x, axes: _sum(ew.square(x), axes),
    "ReduceLogSum": lambda x, axes: ew.unary("LOG", _sum(x, axes)),
    "ReduceLogSumExp": reductions.log_sum_exp,
    "ReduceProd": _product,
}


@lowers(*_REDUCTIONS)
def _reduce(call: Call) -> Operand:
    axes = call.numbers("axes", 1, [])
    if not call.get("noop_with_empty_axes") and not axes:
        axes = list(range(call[0].ndim))
    result = _REDUCTIONS[call.op](call[0], axes)
    if call.op in ("ReduceMean", "ReduceL2", "ReduceLogSum", "ReduceLogSumExp"):
        result = _as_typed(call, result)
    return result if call.get("keepdims", 1) else squeeze(result, axes)


@lowers("Softmax", "LogSoftmax")
def _softmax(call: Call) -> Operand:
    x = call[0]
    function = reductions.softmax if call.op == "Softmax" else reductions.log_softmax
    if call.opset >= 13:
        return function(x, call.get("axis", -1))
    rows = reshape(x, (*x.shape[: axis_of(x, call.get("axis", 1))], -1))
    return reshape(function(rows, -1), x.shape)


@lowers("LpNormalization")
def _unit_length(call: Call) -> Operand:
    return reductions.unit_length(call[0], call.get("axis", -1), f"L{call.get('p', 2)}")


@lowers("CumSum")
def _cumulative_sum(call: Call) -> Operand:
    axis = int(fixed(call[1], "its axis").item())
    exclusive, reverse = bool(call.get("exclusive")), bool(call.get("reverse"))
    return products.cumulative_sum(call[0], axis, exclusive=exclusive, reverse=reverse)


@lowers("ArgMax", "ArgMin")
def _place_of_extreme(call: Call) -> Operand:
    x, axis = call[0], call.get("axis", 0)
    if isinstance(x, Value):
        raise LoweringError("an index has no scale; return the scores, and pick the largest later")
    function = np.argmax if call.op == "ArgMax" else np.argmin
    keep = bool(call.get("keepdims", 1))
    if call.get("select_last_index"):
        return np.asarray(x.shape[axis] - 1 - function(np.flip(x, axis), axis, keepdims=keep))
    return np.asarray(function(x, axis, keepdims=keep))
