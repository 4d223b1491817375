"""Computes only the part of each integer tensor that reaches an output.

A model that reads only its last time step then runs its last layers on that step alone.
"""

import numpy as np

from implantc.core._face import integers
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.nodes import TABLE, VIEW, View, block_view, view_node
from implantc.export._ops.operator import Shape
from implantc.export._ops.table import SLIDING
from implantc.export._passes.boxes import Box, Crop, Parts, Rule, propagate, rules, size_of, whole

_LEAST_SAVING = 1 / 8  # of a node's work, for which its inputs are worth copying out


def crop_integers(graph: Graph) -> None:
    wanted = {tensor: whole(tensor.shape) for tensor in graph.outputs}
    parts = Parts(cut_by_view)
    for node, crop in propagate(graph.nodes, wanted, _if_it_pays).items():
        parts.add(node, crop)
    graph.nodes = parts.nodes


def crop_of(node: Node, box: Box) -> Crop | None:
    """The rule for any node on its way to C."""
    return _RULES[node.op](node, box) if node.op in _RULES else None


def cut_by_view(source: Tensor, part: Tensor, start: Shape, name: str) -> Node:
    return view_node(source, part, block_view(start), source.name)


def _if_it_pays(node: Node, box: Box) -> Crop | None:
    if node.op == VIEW:
        return _view(node, box)
    crop = crop_of(node, box) if size_of(box) < node.output.size else None
    if crop is None:
        return None
    copies = any(size_of(box) < node.input(index).size for index, box in crop.inputs.items())
    saves = size_of(crop.output) <= (1 - _LEAST_SAVING) * node.output.size
    return crop if saves or not copies else None


def _view(node: Node, box: Box) -> Crop:
    view = node.options["view"]
    first = view.start + integers([span.start for span in box]) @ view.moves
    last = view.start + integers([span.stop - 1 for span in box]) @ view.moves
    low, high = np.minimum(first, last), np.maximum(first, last)
    source = tuple(map(range, low.tolist(), (high + 1).tolist()))
    return Crop(box, {0: source}, {"view": View(first - low, view.moves)})


_RULES: dict[str, Rule] = {
    **rules.SHARED,
    **dict.fromkeys(SLIDING, rules.sliding),
    TABLE: lambda node, box: Crop(box, {0: box}),
    VIEW: _view,
}
