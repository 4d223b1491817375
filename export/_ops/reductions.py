"""Pooling, and reductions over axes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from implantc.core._face import Array, integers
from implantc.export._graph import Node
from implantc.export._ops.operator import (
    INT8,
    INT8_AND_16,
    Kind,
    Operator,
    Run,
    Shape,
    constant_list,
    option,
    positive_axis,
    require,
)
from implantc.export._ops.scales import (
    Factor,
    activate_float,
    activation_range,
    checked_multiplier,
    finest_for_sums,
    finish,
    reach,
    scale,
    zero_point,
)
from implantc.export._ops.sliding_window import patches, window_of
from implantc.export._requantise import requantise

_TOO_MANY = "its sum could overflow; reduce in two steps"


def reduced_axes(node: Node) -> tuple[int, ...]:
    rank = len(node.input(0).shape)
    return tuple(sorted({positive_axis(axis, rank) for axis in constant_list(node, 1)}))


def reduced_count(node: Node) -> int:
    return node.input(0).size // node.output.size


def sum_factor(node: Node) -> Factor:
    """The multiplier and shift for the sum in MEAN or SUM."""
    source, count = node.input(0), reduced_count(node)
    require(reach(source) * count < 2**31 - 2**16, _TOO_MANY)
    largest = reach(source) * (count if node.op == "SUM" else 2)
    multiplier, shift = checked_multiplier(scale(source) / scale(node.output), largest)
    if node.op == "SUM":
        return multiplier, shift
    # The division by the count goes into the multiplier, as in TFLite Micro.
    extra = min(count.bit_length() - 1, 31 + shift)
    return (multiplier << extra) // count, shift - extra


def _reduced_shape(node: Node) -> list[Shape]:
    axes, keep = reduced_axes(node), option(node, "keep_dims")
    sizes = enumerate(node.input(0).shape)
    return [tuple(1 if axis in axes else size for axis, size in sizes if keep or axis not in axes)]


def _over_axes(function: Callable[..., Array]) -> Callable[[Node, Array, Array], Array]:
    return lambda node, x, _: function(x, axis=tuple(axis + 1 for axis in reduced_axes(node)))


def _sum_integer(node: Node, x: Array, axes: Array) -> Array:
    total = _over_axes(np.sum)(node, integers(x), axes)
    total -= zero_point(node.input(0)) * reduced_count(node)
    return finish(node, requantise(total, *sum_factor(node)))


def _finest_sum(node: Node, scales: Sequence[float], bits: int) -> float:
    return finest_for_sums(scales[0], reduced_count(node) * 2.0**bits)


def _check_sum(node: Node) -> None:
    sum_factor(node)


def _check_same_scale(node: Node) -> None:
    require(
        (scale(node.input(0)), zero_point(node.input(0)))
        == (scale(node.output), zero_point(node.output)),
        "its input and output must share a scale and a zero point",
    )


def _check_arg(node: Node) -> None:
    require(node.output.dtype == np.int32, "it can only give int32; set its output type")


def _pooled_shape(node: Node) -> list[Shape]:
    height, width = window_of(node).output
    return [(node.input(0).shape[0], height, width, node.input(0).shape[3])]


def _max_pool(node: Node, x: Array) -> Array:
    fill = -np.inf if x.dtype.kind == "f" else np.iinfo(x.dtype).min
    largest = patches(window_of(node), x.reshape(-1, *x.shape[2:]), fill).max(axis=(3, 4))
    if x.dtype.kind == "f":
        return activate_float(node, largest)
    return np.asarray(np.clip(largest, *activation_range(node)))


def _average_pool(node: Node, x: Array) -> Array:
    window = window_of(node)
    total = patches(window, x.reshape(-1, *x.shape[2:])).sum(axis=(3, 4))
    count = patches(window, np.ones((1, *window.input, 1), np.int8)).sum(axis=(3, 4))
    if x.dtype.kind == "f":
        return activate_float(node, total / count)
    mean = np.sign(total) * ((np.abs(total) + count // 2) // count)
    return np.asarray(np.clip(mean, *activation_range(node)))


def _check_pool(node: Node) -> None:
    activation_range(node)
    require(math.prod(window_of(node).kernel) * reach(node.input(0)) < 2**30, _TOO_MANY)


def _pool(name: str, summary: str, run: Run, *, selects: bool = False) -> Operator:
    return Operator(
        name,
        summary,
        "Pool2DOptions",
        _pooled_shape,
        run,
        run,
        INT8_AND_16,
        _check_pool,
        kind=Kind.SLIDING,
        selects=selects,
        same_scale=True,
    )


def _sum(name: str, summary: str, function: Callable[..., Array]) -> Operator:
    run = _over_axes(function)
    return Operator(
        name,
        summary,
        "ReducerOptions",
        _reduced_shape,
        run,
        _sum_integer,
        INT8_AND_16,
        _check_sum,
        kind=Kind.REDUCTION,
        finest_scale=_finest_sum,
    )


def _extreme(name: str, summary: str, function: Callable[..., Array]) -> Operator:
    run = _over_axes(function)
    return Operator(
        name,
        summary,
        "ReducerOptions",
        _reduced_shape,
        run,
        run,
        INT8,
        _check_same_scale,
        kind=Kind.REDUCTION,
        selects=True,
        same_scale=True,
    )


def _position(name: str, summary: str, options: str, function: Callable[..., Array]) -> Operator:
    def run(node: Node, x: Array, _: Array) -> Array:
        (axis,) = reduced_axes(node)
        return function(x, axis=axis + 1)

    return Operator(
        name, summary, options, _reduced_shape, run, run, INT8, _check_arg, converts=True
    )


OPERATORS = [
    _pool("MAX_POOL_2D", "maximum over a sliding window", _max_pool, selects=True),
    _pool("AVERAGE_POOL_2D", "mean over a sliding window, padding not counted", _average_pool),
    _sum("MEAN", "mean over any axes", np.mean),
    _sum("SUM", "sum over any axes", np.sum),
    _extreme("REDUCE_MAX", "maximum over any axes", np.max),
    _extreme("REDUCE_MIN", "minimum over any axes", np.min),
    _position("ARG_MAX", "index of the first maximum", "ArgMaxOptions", np.argmax),
    _position("ARG_MIN", "index of the first minimum", "ArgMinOptions", np.argmin),
]
