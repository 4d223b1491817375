"""Finds curves: runs of elementwise nodes that together are a function of one value."""

from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.table import FUNCTIONS, compute
from implantc.export._passes.editor import activations

_MOST_BRANCHES = 6


@dataclass(eq=False)
class Curve:
    source: Tensor
    nodes: list[Node]  # in order; only the last one's output is used elsewhere

    @property
    def output(self) -> Tensor:
        return self.nodes[-1].output

    def __call__(self, x: Array) -> Array:
        values = {self.source: np.asarray(x, np.float64)}
        for node in self.nodes:
            if node.op == "RESHAPE":
                values[node.output] = values[node.input(0)]
                continue
            inputs = filter(None, node.inputs)
            operands = [values[t] if t.data is None else t.data.reshape(()) for t in inputs]
            values[node.output] = compute(node.op, operands, node.options)
        return values[self.output]


def find_curves(graph: Graph) -> list[Curve]:
    """The longest curves, such that each node is in at most one."""
    producers, readers = graph.producers(), graph.consumers()
    position = {node: index for index, node in enumerate(graph.nodes)}
    taken: set[Node] = set()
    curves = []
    for last in reversed(graph.nodes):
        if last in taken or last.op == "RESHAPE" or not (is_pointwise(last) and activations(last)):
            continue
        # Grow backwards, and remember the last time that all came from one tensor.
        members, sources = {last: None}, set(activations(last))
        source, length = next(iter(sources)), int(len(sources) == 1)
        while len(sources) <= _MOST_BRANCHES:
            joinable = [
                producers[tensor]
                for tensor in sources
                if tensor in producers
                and tensor not in graph.outputs
                and is_pointwise(producers[tensor])
                and all(reader in members for reader in readers[tensor])
            ]
            if not joinable:
                break
            node = max(joinable, key=position.__getitem__)
            members[node] = None
            sources = (sources - {node.output}) | set(activations(node))
            if len(sources) == 1:
                source, length = next(iter(sources)), len(members)
        if length:
            curves.append(Curve(source, list(members)[:length][::-1]))
            taken.update(curves[-1].nodes)
    return curves[::-1]


def is_pointwise(node: Node) -> bool:
    if node.op == "RESHAPE":
        return True
    return node.op in FUNCTIONS and all(
        tensor.size == (node.output.size if tensor.data is None else 1)
        for tensor in node.inputs
        if tensor is not None
    )
