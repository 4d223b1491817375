"""Passes that put a graph in the plain form that the others expect. Each changes it in place."""

from dataclasses import replace

import numpy as np

from implantc.core._face import Integers, integers
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.copies import source_places
from implantc.export._kernels.nodes import VIEW, View, view_node
from implantc.export._ops import OPERATORS
from implantc.export._ops.operator import Kind
from implantc.export._ops.reference import run_node


def private_copy(graph: Graph) -> Graph:
    """Nodes and tensors are new, and constants' data is shared."""
    copies = {tensor: replace(tensor) for tensor in graph.tensors()}
    nodes = [
        replace(
            node,
            inputs=[tensor and copies[tensor] for tensor in node.inputs],
            outputs=[copies[tensor] for tensor in node.outputs],
            options=dict(node.options),
        )
        for node in graph.nodes
    ]
    return Graph([copies[t] for t in graph.inputs], [copies[t] for t in graph.outputs], nodes)


def fold_constants(graph: Graph) -> None:
    """Compute what depends on no input now, unless that would take more flash."""
    kept = []
    for node in graph.nodes:
        inputs = list(filter(None, node.inputs))
        grows = sum(t.nbytes for t in node.outputs) > 2 * sum(t.nbytes for t in inputs)
        if grows or any(tensor.data is None for tensor in inputs):
            kept.append(node)
            continue
        values = [np.asarray(t.data).reshape(1, *t.shape) if t else None for t in node.inputs]
        for tensor, result in zip(node.outputs, run_node(node, values), strict=True):
            tensor.data = result[0, ...]
    # The caller reads outputs from the arena, so any that lie elsewhere are copied there.
    for index, tensor in enumerate(graph.outputs):
        if tensor.data is not None:
            graph.outputs[index] = replace(tensor, data=None)
            kept.append(Node("RESHAPE", [tensor], [graph.outputs[index]], name=tensor.name))
    graph.nodes = kept


def make_views(graph: Graph) -> None:
    """Every reshape becomes a RESHAPE of one input, and every slice or transpose a VIEW."""
    nodes = []
    for node in graph.nodes:
        operator = OPERATORS[node.op]
        if operator.kind is Kind.RESHAPE:
            nodes.append(Node("RESHAPE", [node.input(0)], node.outputs, name=node.name))
        elif operator.kind is Kind.VIEW:
            (source,) = operator.operands_of(node)
            for output, places in zip(node.outputs, source_places(node), strict=True):
                nodes.append(view_node(source, output, _view_of(places, source), node.name))
        else:
            nodes.append(node)
    graph.nodes = nodes


def _view_of(places: Integers, source: Tensor) -> View:
    def index_at(position: tuple[int, ...]) -> Integers:
        return integers(np.unravel_index(places[position], source.shape) if source.shape else ())

    origin = (0,) * places.ndim
    start, moves = index_at(origin), np.zeros((places.ndim, len(source.shape)), np.int64)
    for axis, size in enumerate(places.shape):
        if size > 1:
            moves[axis] = index_at((*origin[:axis], 1, *origin[axis + 1 :])) - start
    return View(start, moves)


def join_views(graph: Graph) -> None:
    """A view of a view is one view, if nothing else reads the first."""
    producers, readers = graph.producers(), graph.consumers()
    for node in graph.nodes:
        before = producers.get(node.input(0)) if node.op == VIEW else None
        if before and before.op == VIEW and len(readers[before.output]) == 1:
            first, second = before.options["view"], node.options["view"]
            node.inputs = [before.input(0)]
            node.options["view"] = View(
                first.start + second.start @ first.moves, second.moves @ first.moves
            )
