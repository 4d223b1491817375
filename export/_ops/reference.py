"""Runs a graph in NumPy. For an integer graph this is the definition that the C must equal."""

from collections.abc import Iterator, Sequence

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops import OPERATORS

_CHUNK_ELEMENTS = 1 << 19  # of the largest tensor, over the examples that run together


def run_graph(graph: Graph, inputs: Sequence[Array]) -> dict[Tensor, Array]:
    """The graph's outputs. Arrays have a leading axis of examples; state is reset for each."""
    arrays = _shaped(graph, inputs)
    examples = len(arrays[0]) if arrays else 1
    results = {t: np.empty((examples, *t.shape), t.dtype) for t in graph.outputs}
    computed = [*graph.inputs, *(tensor for node in graph.nodes for tensor in node.outputs)]
    for rows in _chunks(examples, computed):
        for tensor, values in walk_graph(graph, [array[rows] for array in arrays]):
            if tensor in results:
                results[tensor][rows] = values
    return results


def walk_graph(graph: Graph, inputs: Sequence[Array]) -> Iterator[tuple[Tensor, Array]]:
    """The inputs, and then each tensor as it is computed.

    A tensor is let go after its last reader, since together they may not fit in memory.
    """
    arrays = _shaped(graph, inputs)
    examples = len(arrays[0]) if arrays else 1
    last_reader = {tensor: node for node in graph.nodes for tensor in node.inputs}
    values = dict(zip(graph.inputs, arrays, strict=True))
    yield from list(values.items())
    for node in graph.nodes:
        given = [_value(tensor, values, examples) if tensor else None for tensor in node.inputs]
        for tensor, result in zip(node.outputs, _run_in_chunks(node, given, examples), strict=True):
            values[tensor] = result
            yield tensor, result
        for tensor in filter(None, node.inputs):
            if last_reader[tensor] is node and tensor not in graph.outputs:
                values.pop(tensor, None)
    for tensor in graph.outputs:
        if tensor not in values:  # a constant
            yield tensor, _value(tensor, values, examples)


def run_node(node: Node, inputs: Sequence[Array | None]) -> list[Array]:
    """One node, given an array for each of its inputs, constants included."""
    operator = OPERATORS[node.op]
    is_float = operator.operands_of(node)[0].dtype.kind == "f"
    run = operator.run_float if is_float else operator.run_integer or operator.run_float
    with np.errstate(all="ignore"):
        result = run(node, *inputs)
        parts = result if isinstance(result, list) else [result]
        return [
            np.asarray(part).astype(tensor.dtype, copy=False).reshape(-1, *tensor.shape)
            for tensor, part in zip(node.outputs, parts, strict=True)
        ]


def _run_in_chunks(node: Node, inputs: Sequence[Array | None], examples: int) -> list[Array]:
    """An operator's temporary arrays can be many times the size of its tensors."""
    varying = [tensor for tensor in (*node.inputs, *node.outputs) if tensor and tensor.data is None]
    chunks = _chunks(examples, varying)
    if len(chunks) <= 1:
        return run_node(node, inputs)
    parts = [run_node(node, [x if x is None else x[rows] for x in inputs]) for rows in chunks]
    return [np.concatenate(output) for output in zip(*parts, strict=True)]


def _chunks(examples: int, tensors: Sequence[Tensor]) -> list[slice]:
    step = max(_CHUNK_ELEMENTS // max((tensor.size for tensor in tensors), default=1), 1)
    return [slice(start, start + step) for start in range(0, examples, step)]


def _shaped(graph: Graph, inputs: Sequence[Array]) -> list[Array]:
    return [
        np.asarray(values, tensor.dtype).reshape(-1, *tensor.shape)
        for tensor, values in zip(graph.inputs, inputs, strict=True)
    ]


def _value(tensor: Tensor, values: dict[Tensor, Array], count: int) -> Array:
    if tensor in values:
        return values[tensor]
    if tensor.data is None and not tensor.is_variable:
        raise ValueError(f"'{tensor.name}' is read before it is computed")
    data = np.zeros(tensor.shape) if tensor.data is None else tensor.data.reshape(tensor.shape)
    return np.broadcast_to(np.asarray(data, tensor.dtype), (count, *tensor.shape))
