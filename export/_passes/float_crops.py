"""Computes only the parts of each float tensor that an output depends on.

So a transformer whose last position alone is used runs its last block on one row.
"""

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.operator import Shape
from implantc.export._ops.table import SLIDING, WEIGHTED
from implantc.export._passes.boxes import (
    Box,
    Crop,
    Parts,
    Rule,
    along,
    propagate,
    rules,
    slices,
    whole,
)
from implantc.export._passes.editor import Editor, indices, like, reshape_node, values_of
from implantc.export._passes.folds import weights_and_bias, with_weights


def crop_floats(graph: Graph) -> None:
    wanted = {tensor: whole(tensor.shape) for tensor in graph.outputs}
    parts = Parts(_cut)
    for node, crop in propagate(graph.nodes, wanted, _crop_of).items():
        shrunk = parts.add(node, crop)
        if _does_nothing(shrunk):
            parts.nodes[-1] = reshape_node(shrunk.input(0), shrunk.output, node.name)
    graph.nodes = parts.nodes


def _cut(source: Tensor, part: Tensor, start: Shape, name: str) -> Node:
    return Node("SLICE", [source, indices(start), indices(part.shape)], [part], {}, name)


def _does_nothing(node: Node) -> bool:
    only_moves = node.op in ("SLICE", "RESHAPE", "PAD", "CONCATENATION")
    return only_moves and node.input(0).size == node.output.size


def split_dense(editor: Editor, node: Node) -> bool:
    """A dense layer that is only ever cut into columns, as for attention, becomes one for each."""
    if node.op != "SLICE":
        return False
    result = editor.source(node.input(0))
    layer = editor.producers.get(result)
    if not layer or layer.op != "FULLY_CONNECTED" or editor.is_replaced(layer):
        return False
    if not _is_cut_into_columns(editor, result):
        return False
    columns = _columns(node, result)
    assert columns is not None
    weights, bias = weights_and_bias(layer)
    part = with_weights(layer, weights[columns], bias[columns])
    part.outputs = [like(result, (result.shape[0], len(columns)))]
    part.output.name = node.output.name
    return editor.replace([node], [part, reshape_node(part.output, node.output, layer.name)])


def _is_cut_into_columns(editor: Editor, result: Tensor) -> bool:
    views = [result, *(node.output for node in editor.readers[result] if node.op == "RESHAPE")]
    if any(view in editor.graph.outputs for view in views):
        return False
    taken = 0
    for reader in (node for view in views for node in editor.readers[view]):
        if reader.op == "SLICE" and (columns := _columns(reader, result)) is not None:
            taken += len(columns)
        elif reader.output not in views:
            return False
    return taken <= result.shape[1]


def _columns(cut: Node, result: Tensor) -> list[int] | None:
    """The columns of `result` that a slice takes, if it takes them from every row."""
    box = _slice(cut, whole(cut.output.shape)).inputs[0]
    places = np.arange(result.size).reshape(cut.input(0).shape)[slices(box)]
    rows, width = result.shape
    if places.size % rows:
        return None
    columns = places.reshape(rows, -1) - np.arange(rows)[:, None] * width
    is_regular = (columns == columns[0]).all() and columns.max() < width
    return list(columns[0]) if is_regular else None


def _crop_of(node: Node, box: Box) -> Crop | None:
    return _RULES[node.op](node, box) if node.op in _RULES else None


def _slice(node: Node, box: Box) -> Crop:
    begin = values_of(node.input(1)).tolist()
    moved = tuple(range(p.start + b, p.stop + b) for p, b in zip(box, begin, strict=True))
    return Crop(box, {0: moved})


def _reversal(node: Node, box: Box) -> Crop:
    axis = values_of(node.input(1)).item()
    length = node.output.shape[axis]
    mirrored = range(length - box[axis].stop, length - box[axis].start)
    return Crop(box, {0: along(box, axis, mirrored)})


def _lstm(node: Node, box: Box) -> Crop:
    (batch, _, units), steps = whole(node.output.shape), range(box[1].stop)
    return Crop((batch, steps, units), {0: (batch, steps, range(node.input(0).shape[2]))})


def _transpose(node: Node, box: Box) -> Crop:
    return Crop(box, {0: tuple(box[axis] for axis in np.argsort(values_of(node.input(1))))})


def _dense(node: Node, box: Box) -> Crop:
    """Weights in float have no scales, so columns can go too."""
    rows, columns = box
    depth = range(node.input(0).shape[1])
    return Crop(box, {0: (rows, depth), 1: (columns, depth), 2: (columns,)})


def _convolution(node: Node, box: Box) -> Crop | None:
    """Only one without padding, since a .tflite file can't say that an edge has lost its own."""
    crop = rules.sliding(node, box) if node.options["padding"] == "VALID" else None
    if crop is None:
        return None
    need = crop.inputs[0]
    for axis in (1, 2):
        if box[axis].stop == node.output.shape[axis]:  # no slice for what the stride leaves over
            need = along(need, axis, range(need[axis].start, node.input(0).shape[axis]))
    return Crop(crop.output, {0: need})


_RULES: dict[str, Rule] = {
    # The quantiser finds the indices of a table by the CAST just before it, so that stays whole.
    **{name: rule for name, rule in rules.SHARED.items() if name != "CAST"},
    **dict.fromkeys(SLIDING.intersection(WEIGHTED), _convolution),
    "SLICE": _slice,
    "REVERSE_V2": _reversal,
    LSTM: _lstm,
    "TRANSPOSE": _transpose,
    "FULLY_CONNECTED": _dense,
}
