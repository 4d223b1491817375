"""Turns any function of one 8-bit value, however many nodes compute it, into a table."""

from dataclasses import dataclass, replace

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.formulas import has_formula
from implantc.export._kernels.nodes import TABLE
from implantc.export._ops import OPERATORS
from implantc.export._ops.reference import run_node
from implantc.export._ops.table import names_where

_CLAMPS = names_where(lambda each: each.elementwise and each.same_scale)  # quicker than a table
_FEWEST_ELEMENTS = 32  # for which a table's speed is worth its flash
_NODES_LARGER_THAN_A_TABLE = 4


@dataclass(frozen=True)
class _Function:
    source: Tensor
    results: Array  # for each value of the source, in the order of its unsigned byte
    nodes: frozenset[Node]  # that compute it, other than reshapes


def tabulate(graph: Graph, optimize: str) -> None:
    functions: dict[Tensor, _Function] = {}
    nodes = []
    for node in graph.nodes:
        function = _compose(node, functions)
        if function:
            functions[node.output] = function
        if not function or node.op == "RESHAPE" or not _is_worth_it(node, function, optimize):
            nodes.append(node)
            continue
        # Its input is read as unsigned. The nodes before it stay only if something else reads them.
        source = Tensor(function.source.name, node.output.shape, np.dtype(np.uint8))
        table = Tensor("table", (256,), node.output.dtype, data=function.results)
        nodes.append(Node("RESHAPE", [function.source], [source], name=node.name))
        nodes.append(Node(TABLE, [source, table], node.outputs, name=node.name))
    graph.nodes = nodes


def _compose(node: Node, functions: dict[Tensor, _Function]) -> _Function | None:
    """The node's output as a function of one earlier tensor, if it is one."""
    if node.op == "RESHAPE":
        return _function_of(node.input(0), functions)
    looks_up = node.op == "GATHER" and node.input(0).data is not None
    if looks_up and node.input(0).shape == (node.input(0).size,):
        function = functions.get(node.input(1))
        if function is None:
            return None
        results = np.take(np.asarray(node.input(0).data), function.results, mode="clip")
        return _Function(function.source, results, function.nodes | {node})
    if node.op not in OPERATORS or not OPERATORS[node.op].elementwise:
        return None

    inputs = list(filter(None, node.inputs))
    varying = [tensor for tensor in inputs if not _is_uniform(tensor)] or inputs[:1]
    parts = {tensor: part for tensor in varying if (part := _function_of(tensor, functions))}
    sources = {part.source for part in parts.values()}
    if len(parts) < len(set(varying)) or len(sources) > 1:
        return None
    if any(tensor.size != node.output.size for tensor in varying):
        return None
    values = [
        parts[tensor].results if tensor in parts else np.full(256, np.asarray(tensor.data).flat[0])
        for tensor in inputs
    ]
    flat = replace(node, outputs=[replace(node.output, shape=(256,))])
    (results,) = run_node(flat, [each[None] for each in values])
    earlier = frozenset().union(*(part.nodes for part in parts.values()))
    return _Function(sources.pop(), results[0], earlier | {node})


def _function_of(tensor: Tensor, functions: dict[Tensor, _Function]) -> _Function | None:
    if tensor in functions or tensor.dtype.itemsize > 1:
        return functions.get(tensor)
    return _Function(tensor, np.arange(256).astype(tensor.dtype), frozenset())


def _is_uniform(tensor: Tensor) -> bool:
    return tensor.data is not None and bool(np.all(tensor.data == tensor.data.flat[0]))


def _is_worth_it(node: Node, function: _Function, optimize: str) -> bool:
    if node.output.dtype.itemsize > 2:
        return False
    if not all(map(has_formula, function.nodes)):
        return True
    if len(function.nodes) >= _NODES_LARGER_THAN_A_TABLE * node.output.dtype.itemsize:
        return True
    is_clamp = node.op in _CLAMPS or (
        node.op == "RELU" and node.input(0).quantisation == node.output.quantisation
    )
    is_quick = is_clamp and len(function.nodes) == 1
    return optimize == "speed" and node.output.size >= _FEWEST_ELEMENTS and not is_quick
