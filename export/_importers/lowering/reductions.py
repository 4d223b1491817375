"""Sums, extremes, softmax and the norms."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    axis_of,
    merge_axes,
    squeeze,
    with_rank,
)
from implantc.export._ops.operator import FUSED
from implantc.export._passes.editor import indices
from implantc.export._passes.patterns import UNBOUNDED

_LONGEST_POOL = 2**15 - 1
_ON_CONSTANTS = {"MEAN": np.mean, "SUM": np.sum, "MAX": np.max, "MIN": np.min}


def reduce(kind: str, x: Operand, axes: Iterable[int], keep: bool = True) -> Operand:
    """`kind` is MEAN, SUM, MAX or MIN."""
    chosen = tuple(sorted({axis_of(x, axis) for axis in axes}))
    if not isinstance(x, Value):
        return np.asarray(_ON_CONSTANTS[kind](x, chosen, keepdims=keep))  # type: ignore[operator]
    if kind == "MIN":
        return ew.negate(reduce("MAX", ew.negate(x), chosen, keep))
    runs = merge_axes(x.stored_shape, [axis in chosen for axis in x.order], ())
    sizes, tensor, builder = [size for size, _ in runs], x.tensor, x.builder
    for index, (length, is_reduced) in reversed(list(enumerate(runs))):
        if not is_reduced or length == 1:
            continue
        outer, inner = math.prod(sizes[:index]), math.prod(sizes[index + 1 :])
        sizes[index] = 1
        if kind == "MAX":
            if length > _LONGEST_POOL:
                raise LoweringError(
                    f"it takes the maximum of more than {_LONGEST_POOL:,} values; pool them first"
                )
            # As pooling, since TFLite Micro has no REDUCE_MAX in int16.
            window = {"filter_height": 1, "filter_width": length, "stride_h": 1, "stride_w": 1}
            tensor = builder.add(
                "MAX_POOL_2D",
                [builder.reshaped(tensor, (1, outer, length, inner))],
                (1, outer, 1, inner),
                **{**window, "padding": "VALID", FUSED: "NONE"},
            )
        else:
            rest = (inner,) if inner > 1 else ()
            inputs = [builder.reshaped(tensor, (outer, length, *rest)), indices([1])]
            tensor = builder.add(kind, inputs, (outer, 1, *rest), keep_dims=True)
    shape = [1 if axis in chosen else size for axis, size in enumerate(x.shape)]
    result = builder.view(tensor, shape, x.order)
    return result if keep else squeeze(result, chosen)


def softmax(x: Operand, axis: int) -> Operand:
    axis = axis_of(x, axis)
    if not isinstance(x, Value):
        return ew.unary("EXP", log_softmax(x, axis))
    order = [*(other for other in x.order if other != axis), axis]
    rows = [x.shape[other] for other in order if x.shape[other] > 1 or other == axis]
    rows = rows if len(rows) <= 4 else [x.size // x.shape[axis], x.shape[axis]]
    result = x.builder.add("SOFTMAX", [x.laid(order, rows)], rows, beta=1.0)
    weights = x.builder.view(result, x.shape, order)
    if (mask := x.builder.masks.get(x)) is not None:
        peaks = functools.partial(reduce, "MAX", with_rank(mask, x.ndim), [axis])
        x.builder.undefined[weights] = lambda: ew.greater(-UNBOUNDED / 2, peaks())
    return weights


def is_undefined(x: Value) -> Operand:
    """Where the source has NaN, to be broadcast. Only a softmax of minus infinity is foreseen."""
    return x.builder.undefined[x]() if x in x.builder.undefined else np.zeros((), bool)


def log_softmax(x: Operand, axis: int) -> Operand:
    lowered = ew.subtract(x, reduce("MAX", x, [axis]))
    return ew.subtract(lowered, ew.unary("LOG", reduce("SUM", ew.unary("EXP", lowered), [axis])))


def log_sum_exp(x: Operand, axes: Sequence[int]) -> Operand:
    peak = reduce("MAX", x, axes)
    total = reduce("SUM", ew.unary("EXP", ew.subtract(x, peak)), axes)
    return ew.add(peak, ew.unary("LOG", total))


def unit_length(x: Operand, axis: int, norm: str) -> Operand:
    """`norm` is L1, L2 or MAX. Zeros stay zeros."""
    if norm == "L2":
        size = ew.unary("SQRT", reduce("SUM", ew.square(x), [axis]))
    else:
        size = reduce({"L1": "SUM", "MAX": "MAX"}[norm], ew.unary("ABS", x), [axis])
    return ew.divide(x, ew.maximum(size, 1e-12))


def rms_normalise(x: Operand, axes: Sequence[int], epsilon: float) -> Operand:
    power = reduce("MEAN", ew.square(x), axes)
    return ew.multiply(x, ew.unary("RSQRT", ew.add(power, epsilon)))


def standardise(x: Operand, axes: Sequence[int], epsilon: float) -> Operand:
    return rms_normalise(ew.subtract(x, reduce("MEAN", x, axes)), axes, epsilon)


def affine(x: Operand, gain: Operand | None, offset: Operand | None) -> Operand:
    x = x if gain is None else ew.multiply(x, gain)
    return x if offset is None else ew.add(x, offset)
