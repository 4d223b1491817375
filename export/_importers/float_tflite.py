"""Lowers the operators of a float TFLite graph to the few that the quantiser takes."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._importers import tensorflow_ops
from implantc.export._importers.conversion import Conversion
from implantc.export._importers.lowering import channels_last as last
from implantc.export._importers.lowering import convolutions, movement, products, reductions
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering.built_ins import built_in
from implantc.export._importers.lowering.recurrent import Cell, run_sequence
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    checked_shape,
    move_axis,
    reshape,
)
from implantc.export._importers.origin import Runtime
from implantc.export._importers.tensorflow_ops import SHARED_OPERATORS, TensorFlowCall
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.operator import FUSED, option
from implantc.export._ops.scales import ACTIVATION_LIMITS
from implantc.export._ops.table import OPERATORS, names_where


@dataclass(frozen=True)
class _Call(TensorFlowCall):
    node: Node

    def get(self, name: str) -> Any:
        return option(self.node, name)

    def pair(self, pattern: str) -> list[int]:
        return [self.get(pattern.format(letter)) for letter in "hw"]

    def bias(self, index: int) -> Array | None:
        return self.fixed(index) if self.has(index) else None


def lower_float_graph(graph: Graph, source: str, runtime: Runtime) -> Graph:
    conversion = Conversion(source)
    values: dict[Tensor, Operand] = {
        t: conversion.input(t.name, t.shape, t.dtype.kind) for t in graph.inputs
    }
    for tensor in graph.tensors():
        if tensor.data is not None:
            values[tensor] = conversion.check_weights(tensor.name, tensor.data)
        elif tensor.is_variable:
            values[tensor] = np.zeros(tensor.shape, np.float32)
    for node in graph.nodes:
        results = None
        if node.op in _OPERATORS:
            call = _Call([values[tensor] if tensor else None for tensor in node.inputs], node)
            results = conversion.lower(node.name, node.op, functools.partial(_lower, call))
        else:
            conversion.refuse(node.name, node.op)
        results = results or [conversion.stand_in(t.shape) for t in node.outputs]
        values.update(zip(node.outputs, results, strict=True))
    return conversion.finish([(tensor.name, values[tensor]) for tensor in graph.outputs], runtime)


def _lower(call: _Call) -> Operand | Sequence[Operand]:
    result = _OPERATORS[call.node.op](call)
    if isinstance(result, Sequence) or call.node.op == LSTM:
        return result
    limits = ACTIVATION_LIMITS[call.get(FUSED)]
    return ew.clip(result, *(None if np.isinf(limit) else limit for limit in limits))


def _kept(call: _Call) -> Operand:
    options = {name: value for name, value in call.node.options.items() if name != FUSED}
    return built_in(call.node.op, call.inputs, **options)


def _function(call: _Call) -> Operand:
    op = call.node.op
    return ew.unary(op, call[0], **{name: call.get(name) for name in OPERATORS[op].formula_options})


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
    function = convolutions.max_pool if call.node.op == "MAX_POOL_2D" else convolutions.average_pool
    kernel = call.get("filter_height"), call.get("filter_width")
    return last.pool(function, call[0], kernel, call.pair("stride_{}"), call.get("padding"))


def _product(call: _Call) -> Operand:
    a, b = (
        products.swap_last(call[i]) if call.get(f"adj_{s}") else call[i] for i, s in enumerate("xy")
    )
    return products.matmul(a, b)


def _lstm(call: _Call) -> Operand:
    extras = (9, 10, 11, 16, 17, 20, 21, 22, 23)  # peepholes, a projection and layer norms
    if any(map(call.has, extras)) or call.get(FUSED) != "TANH":
        raise LoweringError("it isn't a plain LSTM; export the Keras model itself")
    weights, recurrent, bias = (
        np.concatenate([call.fixed(first + gate) for gate in range(4)]) for first in (1, 5, 12)
    )
    cell = Cell("LSTM", weights, recurrent, bias, np.zeros_like(bias))
    steps_at = 0 if call.get("time_major") else 1
    return move_axis(run_sequence(move_axis(call[0], steps_at, 1), cell, [])[0], 1, steps_at)


def _reshape(call: _Call) -> Operand:
    return reshape(call[0], call.numbers(1) if call.has(1) else call.node.output.shape)


def _cast(call: _Call) -> Operand:
    x, dtype = call[0], call.node.output.dtype
    return ew.cast(x, dtype) if isinstance(x, Value) else np.asarray(x, dtype)


def _tflite_name(name: str) -> str:
    """From 'SplitV', 'SPLIT_V'."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).upper()


_OPERATORS: dict[str, Callable[[_Call], Operand | Sequence[Operand]]] = {
    # An operator that the chip has is kept as it is, unless a later entry lowers it.
    **dict.fromkeys(names_where(lambda each: each.types and not each.converts), _kept),
    **dict.fromkeys(names_where(lambda each: each.formula and each.has_one_operand), _function),
    **{_tflite_name(name): lowering for name, lowering in SHARED_OPERATORS.items()},
    **dict.fromkeys(("CONV_2D", "DEPTHWISE_CONV_2D"), _convolution),
    **dict.fromkeys(("MAX_POOL_2D", "AVERAGE_POOL_2D"), _pool),
    "FULLY_CONNECTED": _dense,
    "TRANSPOSE_CONV": _transposed_convolution,
    "BATCH_MATMUL": _product,
    LSTM: _lstm,
    "DEQUANTIZE": lambda c: c.fixed(0),
    "CAST": _cast,
    "DIV": lambda c: ew.divide(c[0], c[1]),
    "RELU_0_TO_1": lambda c: ew.clip(c[0], 0, 1),
    "RELU_N1_TO_1": lambda c: ew.clip(c[0], -1, 1),
    "PRELU": lambda c: ew.leaky_relu(c[0], c[1]),
    "HARD_SWISH": lambda c: ew.multiply(c[0], ew.hard_sigmoid(c[0])),
    "SOFTMAX": lambda c: reductions.softmax(ew.multiply(c[0], c.get("beta")), -1),
    "L2_NORMALIZATION": lambda c: ew.multiply(
        reductions.rms_normalise(c[0], [-1], 1e-12), c[0].shape[-1] ** -0.5
    ),
    "REDUCE_MAX": lambda c: tensorflow_ops.reduce("MAX", c),
    "REDUCE_MIN": lambda c: tensorflow_ops.reduce("MIN", c),
    "REDUCE_PROD": lambda c: c.fixed(0).prod(tuple(c.numbers(1))).reshape(c.node.output.shape),
    "FILL": lambda c: np.full(checked_shape(c.numbers(0)), c.fixed(1)),
    "RESHAPE": _reshape,
    "CONCATENATION": lambda c: movement.concatenate(c.inputs, c.get("axis")),
    "SPLIT": lambda c: tensorflow_ops.split_evenly(c[1], c.numbers(0)[0], len(c.node.outputs)),
    "GATHER": lambda c: tensorflow_ops.gather(c, c.get("axis")),
    "PADV2": tensorflow_ops.pad,
}
