"""TFLite files. A quantised one keeps its integers; a float one is lowered like any other model."""

import contextlib
import dataclasses
import math

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._importers.float_tflite import lower_float_graph
from implantc.export._importers.lowering.values import Builder
from implantc.export._importers.origin import ImportedGraph, Origin
from implantc.export._importers.tflite_runtime import LiteRuntime
from implantc.export._ops import OPERATORS, check_graph, why_unsupported
from implantc.export._ops.checks import MAX_ELEMENTS
from implantc.export._ops.operator import UnsupportedError
from implantc.export._ops.reference import run_node
from implantc.export._ops.table import FUNCTIONS
from implantc.export._passes.curves import Curve, is_pointwise
from implantc.export._passes.editor import (
    Editor,
    activations,
    indices,
    like,
    reshape_node,
    sweep,
    values_of,
)
from implantc.export._passes.folds import along
from implantc.export._passes.redundancy import drop_unused
from implantc.export._quantiser.emitter import Emitter
from implantc.export._quantiser.functions import emit_table
from implantc.export._quantiser.grids import Grid
from implantc.export._tflite import read_tflite

_MALFORMED = (UnsupportedError, ValueError, TypeError, LookupError, ArithmeticError)


def import_tflite(data: bytes, source: str) -> Graph:
    graph = read_tflite(data, source)
    runtime = LiteRuntime(data, graph)
    computed = [*graph.inputs, *(tensor for node in graph.nodes for tensor in node.outputs)]
    try:
        if not any(tensor.quantisation and tensor.dtype.kind != "f" for tensor in computed):
            _dequantise_constants(graph)
            return lower_float_graph(graph, source, runtime)
        _fold_shapes(graph)
        _cut_float_edges(graph, source)
        sweep(graph, [_as_table, _tile_as_gather])
    except _MALFORMED:
        raise InputError(
            f"{source} is damaged (its operators and tensors don't fit together); copy or convert "
            "it again."
        ) from None
    drop_unused(graph)
    if graph.is_float:
        raise InputError(
            f"{source} is only partly quantised, as it starts with float operators; convert it "
            "with TFLITE_BUILTINS_INT8 alone, or export the source model itself."
        )
    check_graph(graph, source)
    outputs = [(node.name, tensor) for node in graph.nodes for tensor in node.outputs]
    results = [(name, Builder().view(tensor, tensor.shape)) for name, tensor in outputs]
    origin = Origin(source, runtime, graph.copy(), results)
    return ImportedGraph(graph.inputs, graph.outputs, graph.nodes, origin)


def _dequantise_constants(graph: Graph) -> None:
    """Undoes the compression of weights alone, to int8 or float16."""
    for tensor in graph.tensors():
        if tensor.data is None or (tensor.dtype.kind != "f" and not tensor.quantisation):
            continue
        values = tensor.data.astype(np.float32)
        if scaling := tensor.quantisation:
            scales, zero_points = (
                along(np.array(numbers), scaling.axis, values.ndim)
                for numbers in (scaling.scales, scaling.zero_points)
            )
            values = ((values - zero_points) * scales).astype(np.float32)
        tensor.data, tensor.dtype, tensor.quantisation = values, values.dtype, None


def _fold_shapes(graph: Graph) -> None:
    """A dynamic batch axis leaves arithmetic on shapes in the file, all of which is known now."""
    kept = []
    for node in graph.nodes:
        results = None if set(node.outputs) & set(graph.outputs) else _constant_outputs(node)
        if results is None:
            _restate_shapes(node)
            kept.append(node)
        for tensor, values in zip(node.outputs, results or [], strict=False):
            tensor.data = np.asarray(values, tensor.dtype)
            tensor.shape = tensor.data.shape
    graph.nodes = kept


def _restate_shapes(node: Node) -> None:
    """The converter writes 1 for every size that depended on the batch."""
    with contextlib.suppress(*_MALFORMED):  # check_graph says what is wrong
        given = node.optional_input(1)
        if node.op == "TILE" and given and given.data is not None:
            shapes = [tuple(np.multiply(node.input(0).shape, given.data).tolist())]
        elif node.op == "RESHAPE" and given and given.data is not None:
            shapes = [np.broadcast_to(0, node.input(0).size).reshape(given.data).shape]
        elif node.op == "EXPAND_DIMS" and given and given.data is not None:
            shapes = [
                np.expand_dims(np.broadcast_to(0, node.input(0).shape), given.data.item()).shape
            ]
        elif node.op == "SQUEEZE":
            axes = tuple(node.options.get("squeeze_dims", ())) or None
            shapes = [np.broadcast_to(0, node.input(0).shape).squeeze(axes).shape]
        else:
            shapes = list(OPERATORS[node.op].shapes(node))
        for tensor, shape in zip(node.outputs, shapes, strict=True):
            pairs = zip(tensor.shape, shape, strict=True)
            if (
                all(stated in (1, size) for stated, size in pairs)
                and math.prod(shape) <= MAX_ELEMENTS
            ):
                tensor.shape = tuple(shape)


def _constant_outputs(node: Node) -> list[Array] | None:
    if node.op == "SHAPE":
        return [np.array(node.input(0).shape)]
    if any(tensor is None or tensor.data is None for tensor in node.inputs):
        return None
    arrays = [values_of(tensor) for tensor in node.inputs if tensor]
    if node.op == "REDUCE_PROD":
        return [arrays[0].prod().reshape(node.output.shape)]
    if node.op == "FILL" and np.prod(arrays[0], dtype=float) <= MAX_ELEMENTS:
        return [np.full(arrays[0], arrays[1])]
    is_on_shapes = all(array.dtype.kind == "i" and array.itemsize >= 4 for array in arrays)
    if node.op not in OPERATORS or why_unsupported(node, is_float=True):
        return None
    if is_on_shapes:
        results = OPERATORS[node.op].run_float(node, *(array[None] for array in arrays))
        return [part[0] for part in (results if isinstance(results, list) else [results])]
    if why_unsupported(node):
        return None
    return [part[0] for part in run_node(node, [array[None] for array in arrays])]


def _cut_float_edges(graph: Graph, source: str) -> None:
    """Firmware has no float, so the caller gives and gets the integers just inside."""
    readers, producers = graph.consumers(), graph.producers()
    cut = []
    for index, tensor in enumerate(graph.inputs):
        if tensor.dtype.kind == "f" and [node.op for node in readers[tensor]] == ["QUANTIZE"]:
            cut.append(readers[tensor][0])
            graph.inputs[index] = cut[-1].output
            cut[-1].output.name = tensor.name
    for index, tensor in enumerate(graph.outputs):
        if (node := producers.get(tensor)) and node.op == "DEQUANTIZE":
            cut += [] if readers[tensor] else [node]
            graph.outputs[index] = node.input(0)
            node.input(0).name = tensor.name
    graph.nodes = [node for node in graph.nodes if node not in cut]
    if cut:
        log.info(
            f"{source} has float inputs or outputs; the firmware has the integers behind them."
        )


def _as_table(editor: Editor, node: Node) -> bool:
    """A function of one int8 value that TFLite Micro lacks, or has only in float, as a table."""
    if node.op == "QUANTIZE" and node.input(0).dtype.kind == "f":
        nodes: list[Node] = []
        tensor = node.input(0)
        while (step := editor.producers.get(tensor)) and step.op != "DEQUANTIZE":
            if not is_pointwise(step) or len(set(activations(step))) != 1:
                return False
            nodes.insert(0, step)
            tensor = activations(step)[0]
        if step is None or not nodes:
            return False
        curve, x = Curve(tensor, nodes), step.input(0)
    elif node.op in FUNCTIONS and not OPERATORS[node.op].types and len(node.inputs) == 1:
        curve, x = Curve(node.input(0), [node]), node.input(0)
    else:
        return False
    if not all(_is_int8(t) and t.shape == x.shape for t in (x, node.output)):
        return False
    emitter = Emitter()
    emitter.name = node.name
    emit_table(emitter, curve, x, Grid.of(node.output))
    last = dataclasses.replace(emitter.nodes.pop(), outputs=[node.output])
    return editor.replace([node], [*emitter.nodes, last])


def _tile_as_gather(editor: Editor, node: Node) -> bool:
    if node.op != "TILE" or not _is_int8(node.output) or node.input(1).data is None:
        return False
    x, nodes = node.input(0), []
    for axis, size in enumerate(node.output.shape):
        if size != x.shape[axis]:
            picks = indices(np.arange(size) % x.shape[axis])
            result = like(x, (*x.shape[:axis], size, *x.shape[axis + 1 :]))
            nodes.append(Node("GATHER", [x, picks], [result], {"axis": axis}, node.name))
            x = result
    return editor.replace([node], [*nodes, reshape_node(x, node.output, node.name)])


def _is_int8(tensor: Tensor) -> bool:
    scaling = tensor.quantisation
    return bool(tensor.dtype == np.int8 and scaling and 0 < scaling.scale < np.inf)
