"""Lowers the operators of a float TFLite graph to the few that the quantiser takes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._importers.conversion import Conversion
from implantc.export._importers.lowering import channels_last as last
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import moving, products, reducing, sliding
from implantc.export._importers.lowering.recurrent import Cell, run_sequence
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    checked_shape,
    expand_dims,
    fixed,
    move_axis,
    reshape,
    squeeze,
    transpose,
)
from implantc.export._ops.operator import option
from implantc.export._passes.arithmetic import BINARY, ELEMENTWISE, FUSED, Array
from implantc.export._passes.editing import LSTM

_CLAMPS = {"NONE": (None, None), "RELU": (0, None), "RELU6": (0, 6), "RELU_N1_TO_1": (-1, 1)}


@dataclass(frozen=True)
class _Call:
    node: Node
    inputs: list[Any]

    def __getitem__(self, index: int) -> Any:
        return self.inputs[index]

    def get(self, name: str) -> Any:
        return option(self.node, name)

    def pair(self, pattern: str) -> list[int]:
        return [self.get(pattern.format(letter)) for letter in "hw"]

    def fixed(self, index: int) -> Array:
        return fixed(self[index], "a weight, an axis or a size")

    def numbers(self, index: int) -> list[Any]:
        return list(self.fixed(index).ravel().tolist())

    def bias(self, index: int) -> Array | None:
        return self.fixed(index) if self.node.optional_input(index) else None


def lower_float_graph(graph: Graph, source: str) -> Graph:
    conversion = Conversion(source)
    values: dict[Tensor, Operand] = {t: conversion.input(t.name, t.shape) for t in graph.inputs}
    for tensor in graph.tensors():
        if tensor.data is not None:
            values[tensor] = conversion.check_weights(tensor.name, tensor.data)
        elif tensor.is_variable:
            values[tensor] = np.zeros(tensor.shape, np.float32)
    for node in graph.nodes:
        results = None
        if node.op in _OPERATORS:
            call = _Call(node, [values[tensor] if tensor else None for tensor in node.inputs])
            results = conversion.lower(node.name, node.op, functools.partial(_lower, call))
        else:
            conversion.refuse(node.name, node.op)
        results = results or [conversion.stand_in(t.shape) for t in node.outputs]
        values.update(zip(node.outputs, results, strict=True))
    return conversion.finish([(tensor.name, values[tensor]) for tensor in graph.outputs])


def _lower(call: _Call) -> Operand | Sequence[Operand]:
    result = _OPERATORS[call.node.op](call)
    if isinstance(result, Sequence) or call.node.op == LSTM:
        return result
    return ew.clip(result, *_CLAMPS[call.get(FUSED)])


def _dense(call: _Call) -> Operand:
    x, weights = call[0], call.fixed(1)
    if not call.get("keep_num_dims"):
        x = reshape(x, (-1, weights.shape[1]))
    return products.dense(x, weights, call.bias(2))


def _convolution(call: _Call) -> Operand:
    layout = (0, 3, 1, 2) if call.node.op == "CONV_2D" else (3, 0, 1, 2)
    settings = call.pair("stride_{}"), call.pair("dilation_{}_factor"), call.get("padding")
    return last.convolve(call[0], call.fixed(1).transpose(layout), call.bias(2), *settings)


def _transposed_convolution(call: _Call) -> Operand:
    weights, size = call.fixed(1).transpose(3, 0, 1, 2), call.numbers(0)[1:3]
    settings = call.pair("stride_{}"), (1, 1), call.get("padding")
    return last.convolve_transposed(call[2], weights, call.bias(3), size, settings)


def _pool(call: _Call) -> Operand:
    function = sliding.max_pool if call.node.op == "MAX_POOL_2D" else sliding.average_pool
    kernel = call.get("filter_height"), call.get("filter_width")
    return last.pool(function, call[0], kernel, call.pair("stride_{}"), call.get("padding"))


def _product(call: _Call) -> Operand:
    a, b = (
        products.swap_last(call[i]) if call.get(f"adj_{s}") else call[i] for i, s in enumerate("xy")
    )
    return products.matmul(a, b)


def _lstm(call: _Call) -> Operand:
    extras = (9, 10, 11, 16, 17, 20, 21, 22, 23)
    if any(map(call.node.optional_input, extras)) or call.get(FUSED) != "TANH":
        raise LoweringError("it isn't a plain LSTM; export the Keras model itself")
    weights, recurrent, bias = (
        np.concatenate([call.fixed(first + gate) for gate in range(4)]) for first in (1, 5, 12)
    )
    cell = Cell("LSTM", weights, recurrent, bias, np.zeros_like(bias))
    steps_at = 0 if call.get("time_major") else 1
    return move_axis(run_sequence(move_axis(call[0], steps_at, 1), cell, [])[0], 1, steps_at)


def _reshape(call: _Call) -> Operand:
    has_shape = call.node.optional_input(1) is not None
    return reshape(call[0], call.numbers(1) if has_shape else call.node.output.shape)


def _strided_slice(call: _Call) -> Operand:
    masks = {name: call.get(f"{name}_mask") for name in last.SLICE_MASKS}
    return last.strided_slice(call[0], call.numbers(1), call.numbers(2), call.numbers(3), masks)


def _pad(call: _Call) -> Operand:
    mode = call.get("mode").lower() if call.node.op == "MIRROR_PAD" else "constant"
    fill = call.numbers(2)[0] if call.node.optional_input(2) else 0.0
    return moving.pad(call[0], call.fixed(1).tolist(), mode, fill)


def _space_to_batch(call: _Call) -> Operand:
    x = moving.pad(call[0], [(0, 0), *call.fixed(2).tolist(), (0, 0)])
    for axis, block in reversed(list(enumerate(call.numbers(1), 1))):
        split = reshape(x, (*x.shape[:axis], -1, block, *x.shape[axis + 1 :]))
        moved = move_axis(split, axis + 1, 0)
        x = reshape(moved, (-1, *moved.shape[2:]))
    return x


def _batch_to_space(call: _Call) -> Operand:
    x = call[0]
    for axis, block in enumerate(call.numbers(1), 1):
        moved = move_axis(reshape(x, (block, -1, *x.shape[1:])), 0, axis + 1)
        x = reshape(moved, (*moved.shape[:axis], -1, *moved.shape[axis + 2 :]))
    return moving.pad(x, [(0, 0), *(-call.fixed(2)).tolist(), (0, 0)])


def _resize(call: _Call) -> Operand:
    alignment = call.get("align_corners"), call.get("half_pixel_centers")
    return last.resize(call[0], call.numbers(1), *alignment, is_linear="LINEAR" in call.node.op)


def _reduce(call: _Call) -> Operand:
    kind = call.node.op.removeprefix("REDUCE_")
    return reducing.reduce(kind, call[0], call.numbers(1), call.get("keep_dims"))


def _cast(call: _Call) -> Operand:
    x, dtype = call[0], call.node.output.dtype
    return ew.cast(x, dtype) if isinstance(x, Value) else np.asarray(x, dtype)


_OPERATORS: dict[str, Callable[[_Call], Operand | Sequence[Operand]]] = {
    **dict.fromkeys(ELEMENTWISE - BINARY, lambda c: ew.unary(c.node.op, c[0])),
    **dict.fromkeys(("CONV_2D", "DEPTHWISE_CONV_2D"), _convolution),
    **dict.fromkeys(("MAX_POOL_2D", "AVERAGE_POOL_2D"), _pool),
    **dict.fromkeys(("MEAN", "SUM", "REDUCE_MAX", "REDUCE_MIN"), _reduce),
    **dict.fromkeys(("PAD", "PADV2", "MIRROR_PAD"), _pad),
    **dict.fromkeys(("SELECT", "SELECT_V2"), lambda c: ew.where(c[0], c[1], c[2])),
    "FULLY_CONNECTED": _dense,
    "TRANSPOSE_CONV": _transposed_convolution,
    "BATCH_MATMUL": _product,
    LSTM: _lstm,
    "DEQUANTIZE": lambda c: c.fixed(0),
    "CAST": _cast,
    "ADD": lambda c: ew.add(c[0], c[1]),
    "ADD_N": lambda c: functools.reduce(ew.add, c.inputs),
    "SUB": lambda c: ew.subtract(c[0], c[1]),
    "MUL": lambda c: ew.multiply(c[0], c[1]),
    "DIV": lambda c: ew.divide(c[0], c[1]),
    "POW": lambda c: ew.power(c[0], c[1]),
    "MINIMUM": lambda c: ew.minimum(c[0], c[1]),
    "MAXIMUM": lambda c: ew.maximum(c[0], c[1]),
    "GREATER": lambda c: ew.greater(c[0], c[1]),
    "LESS": lambda c: ew.greater(c[1], c[0]),
    "GREATER_EQUAL": lambda c: ew.logical_not(ew.greater(c[1], c[0])),
    "LESS_EQUAL": lambda c: ew.logical_not(ew.greater(c[0], c[1])),
    "LOGICAL_AND": lambda c: ew.minimum(c[0], c[1]),
    "LOGICAL_OR": lambda c: ew.maximum(c[0], c[1]),
    "LOGICAL_NOT": lambda c: ew.logical_not(c[0]),
    "NEG": lambda c: ew.negate(c[0]),
    "SQUARE": lambda c: ew.square(c[0]),
    "SQUARED_DIFFERENCE": lambda c: ew.square(ew.subtract(c[0], c[1])),
    "RELU6": lambda c: ew.clip(c[0], 0, 6),
    "RELU_0_TO_1": lambda c: ew.clip(c[0], 0, 1),
    "RELU_N1_TO_1": lambda c: ew.clip(c[0], -1, 1),
    "LEAKY_RELU": lambda c: ew.leaky_relu(c[0], c.get("alpha")),
    "PRELU": lambda c: ew.leaky_relu(c[0], c[1]),
    "GELU": lambda c: ew.unary("GELU", c[0], approximate=bool(c.get("approximate"))),
    "HARD_SWISH": lambda c: ew.multiply(c[0], ew.hard_sigmoid(c[0])),
    "SOFTMAX": lambda c: reducing.softmax(ew.multiply(c[0], c.get("beta")), -1),
    "LOG_SOFTMAX": lambda c: reducing.log_softmax(c[0], -1),
    "L2_NORMALIZATION": lambda c: ew.multiply(
        reducing.rms_normalise(c[0], [-1], 1e-12), c[0].shape[-1] ** -0.5
    ),
    "SHAPE": lambda c: np.array(c[0].shape),
    "FILL": lambda c: np.full(checked_shape(c.numbers(0)), c.fixed(1)),
    "REDUCE_PROD": lambda c: c.fixed(0).prod(tuple(c.numbers(1))).reshape(c.node.output.shape),
    "RESHAPE": _reshape,
    "SQUEEZE": lambda c: squeeze(c[0], c.get("squeeze_dims") or None),
    "EXPAND_DIMS": lambda c: expand_dims(c[0], c.numbers(1)),
    "TRANSPOSE": lambda c: transpose(c[0], c.numbers(1)),
    "CONCATENATION": lambda c: moving.concatenate(c.inputs, c.get("axis")),
    "PACK": lambda c: moving.stack(c.inputs, c.get("axis")),
    "UNPACK": lambda c: last.unstack(c[0], c.get("axis")),
    "SPLIT": lambda c: last.split_evenly(c[1], c.numbers(0)[0], len(c.node.outputs)),
    "SPLIT_V": lambda c: last.split_sizes(c[0], c.numbers(2)[0], c.numbers(1)),
    "SLICE": lambda c: last.slice_sizes(c[0], c.numbers(1), c.numbers(2)),
    "STRIDED_SLICE": _strided_slice,
    "GATHER": lambda c: moving.gather(c[0], c[1], c.get("axis")),
    "TILE": lambda c: moving.tile(c[0], c.numbers(1)),
    "BROADCAST_TO": lambda c: moving.broadcast_to(c[0], c.numbers(1)),
    "REVERSE_V2": lambda c: functools.reduce(moving.flip, c.numbers(1), c[0]),
    "SPACE_TO_BATCH_ND": _space_to_batch,
    "BATCH_TO_SPACE_ND": _batch_to_space,
    "RESIZE_NEAREST_NEIGHBOR": _resize,
    "RESIZE_BILINEAR": _resize,
}
