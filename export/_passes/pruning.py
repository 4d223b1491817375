"""Computes only the parts of each tensor that an output depends on.

A backward sweep finds, for each tensor, the box of indices that its readers need. A forward sweep
then shrinks each node to its box. So a transformer whose last position alone is used runs its
last block on one row.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.operator import Shape
from implantc.export._ops.rounding import FAKE_QUANT
from implantc.export._passes.arithmetic import ELEMENTWISE
from implantc.export._passes.editing import Editor, constant, indices, like, reshape_node, values_of
from implantc.export._passes.folding import weights_and_bias, with_weights

Box = tuple[range, ...]
# The box that a node will make, which holds the one wanted, and the box it needs of some inputs.
Plan = tuple[Box, dict[int, Box]]


def prune(graph: Graph) -> None:
    wanted = {tensor: _whole(tensor.shape) for tensor in graph.outputs}
    plans: dict[Node, Plan] = {}
    for node in reversed(graph.nodes):
        if node.output not in wanted:
            continue
        plans[node] = _plan(node, wanted[node.output])
        for index, tensor in enumerate(node.inputs):
            if tensor is not None and tensor.data is None:
                box = plans[node][1].setdefault(index, _whole(tensor.shape))
                if all(box):
                    wanted[tensor] = _hull(box, wanted.get(tensor, box))

    made: dict[Tensor, tuple[Tensor, Box]] = {}
    nodes: list[Node] = []

    def crop(tensor: Tensor, box: Box, name: str) -> Tensor:
        if tensor.data is not None:
            is_whole = box == _whole(tensor.shape)
            return tensor if is_whole else constant(tensor.data[_slices(box)], tensor.name)
        held, held_box = made.get(tensor, (tensor, _whole(tensor.shape)))
        if held_box == box:
            return held
        begin = [part.start - origin.start for part, origin in zip(box, held_box, strict=True)]
        part = like(held, _shape(box))
        nodes.append(Node("SLICE", [held, indices(begin), indices(part.shape)], [part], {}, name))
        return part

    for node, (box, needs) in reversed(plans.items()):
        inputs = [
            crop(node.input(index), needs[index], node.name) if index in needs else tensor
            for index, tensor in enumerate(node.inputs)
            if all(needs.get(index, ()))
        ]
        output = node.output if box == _whole(node.output.shape) else like(node.output, _shape(box))
        made[node.output] = (output, box)
        if node.op == "PAD":
            inputs[1] = indices(_margins(node, box, needs[0]))
        if _does_nothing(node.op, inputs, output):
            assert inputs[0] is not None
            nodes.append(reshape_node(inputs[0], output, node.name))
        else:
            nodes.append(dataclasses.replace(node, inputs=inputs, outputs=[output]))
    graph.nodes = nodes


def _does_nothing(op: str, inputs: list[Tensor | None], output: Tensor) -> bool:
    only_moves = op in ("SLICE", "RESHAPE", "PAD", "CONCATENATION")
    return only_moves and inputs[0] is not None and inputs[0].size == output.size


def split_dense(editor: Editor, node: Node) -> bool:
    """A dense layer that is only ever cut into columns, as for attention, becomes one for each."""
    if node.op != "SLICE":
        return False
    whole = editor.source(node.input(0))
    layer = editor.producers.get(whole)
    if not layer or layer.op != "FULLY_CONNECTED" or editor.is_replaced(layer):
        return False
    if not _is_cut_into_columns(editor, whole):
        return False
    columns = _columns(node, whole)
    assert columns is not None
    weights, bias = weights_and_bias(layer)
    part = with_weights(layer, weights[columns], bias[columns])
    part.outputs = [like(whole, (whole.shape[0], len(columns)))]
    part.output.name = node.output.name
    return editor.replace([node], [part, reshape_node(part.output, node.output, layer.name)])


def _is_cut_into_columns(editor: Editor, whole: Tensor) -> bool:
    views = [whole, *(node.output for node in editor.readers[whole] if node.op == "RESHAPE")]
    if any(view in editor.graph.outputs for view in views):
        return False
    taken = 0
    for reader in (node for view in views for node in editor.readers[view]):
        if reader.op == "SLICE" and (columns := _columns(reader, whole)) is not None:
            taken += len(columns)
        elif reader.output not in views:
            return False
    return taken <= whole.shape[1]


def _columns(cut: Node, whole: Tensor) -> list[int] | None:
    """The columns of `whole` that a slice takes, if it takes them from every row."""
    box = _slice(cut, _whole(cut.output.shape))[1][0]
    places = np.arange(whole.size).reshape(cut.input(0).shape)[_slices(box)]
    rows, width = whole.shape
    if places.size % rows:
        return None
    columns = places.reshape(rows, -1) - np.arange(rows)[:, None] * width
    is_regular = (columns == columns[0]).all() and columns.max() < width
    return list(columns[0]) if is_regular else None


def _plan(node: Node, box: Box) -> Plan:
    is_elementwise = node.op in ELEMENTWISE or node.op == FAKE_QUANT
    rule = _elementwise if is_elementwise else _RULES.get(node.op)
    return rule(node, box) if rule else (_whole(node.output.shape), {})


def _elementwise(node: Node, box: Box) -> Plan:
    return box, {
        index: _broadcast_from(node.input(index).shape, box) for index in range(len(node.inputs))
    }


def _reshape(node: Node, box: Box) -> Plan:
    source, shape = node.input(0).shape, node.output.shape
    if box != _whole(shape):
        # Each try gives up more of the trailing axes, until both sides are boxes.
        for kept in range(len(box), 0, -1):
            attempt = box[:kept] + _whole(shape[kept:])
            places = np.ravel_multi_index(np.ix_(*attempt), shape)
            need = tuple(range(a.min(), a.max() + 1) for a in np.unravel_index(places, source))
            if math.prod(_shape(need)) == places.size:
                return attempt, {0: need}
    return _whole(shape), {0: _whole(source)}


def _slice(node: Node, box: Box) -> Plan:
    begin = values_of(node.input(1)).tolist()
    return box, {0: tuple(range(p.start + b, p.stop + b) for p, b in zip(box, begin, strict=True))}


def _pad(node: Node, box: Box) -> Plan:
    befores = values_of(node.input(1))[:, 0].tolist()
    need = tuple(map(_within, box, befores, node.input(0).shape))
    return (box, {0: need}) if all(need) else (_whole(node.output.shape), {})


def _margins(pad: Node, box: Box, need: Box) -> list[tuple[int, int]]:
    befores = values_of(pad.input(1))[:, 0].tolist()
    return [
        (kept.start + before - part.start, part.stop - kept.stop - before)
        for part, kept, before in zip(box, need, befores, strict=True)
    ]


def _concatenation(node: Node, box: Box) -> Plan:
    axis, start, needs = node.options["axis"], 0, {}
    for index in range(len(node.inputs)):
        length = node.input(index).shape[axis]
        needs[index] = (*box[:axis], _within(box[axis], start, length), *box[axis + 1 :])
        start += length
    return box, needs


def _within(part: range, start: int, length: int) -> range:
    """What `part` covers of a stretch, counted from the stretch's start."""
    return range(max(part.start - start, 0), min(part.stop - start, length))


def _reversal(node: Node, box: Box) -> Plan:
    axis = values_of(node.input(1)).item()
    length = node.output.shape[axis]
    mirrored = range(length - box[axis].stop, length - box[axis].start)
    return box, {0: (*box[:axis], mirrored, *box[axis + 1 :])}


def _lstm(node: Node, box: Box) -> Plan:
    (batch, _, units), steps = _whole(node.output.shape), range(box[1].stop)
    return (batch, steps, units), {0: (batch, steps, range(node.input(0).shape[2]))}


def _transpose(node: Node, box: Box) -> Plan:
    return box, {0: tuple(box[axis] for axis in np.argsort(values_of(node.input(1))))}


def _dense(node: Node, box: Box) -> Plan:
    rows, columns = box
    depth = range(node.input(0).shape[1])
    return box, {0: (rows, depth), 1: (columns, depth), 2: (columns,)}


def _softmax(node: Node, box: Box) -> Plan:
    rows = (*box[:-1], range(node.output.shape[-1]))
    return rows, {0: rows}


def _reduction(node: Node, box: Box) -> Plan:
    axes, shape = values_of(node.input(1)), node.input(0).shape
    return box, {0: tuple(range(shape[a]) if a in axes else box[a] for a in range(len(shape)))}


def _product(node: Node, box: Box) -> Plan:
    needs = {}
    for index, flipped in enumerate((node.options["adj_x"], not node.options["adj_y"])):
        shape, kept = node.input(index).shape, box[index - 2]
        matrix = (range(shape[-2]), kept) if flipped else (kept, range(shape[-1]))
        needs[index] = _broadcast_from(shape[:-2], box[:-2]) + matrix
    return box, needs


def _convolution(node: Node, box: Box) -> Plan:
    if node.options["padding"] != "VALID":
        return _whole(node.output.shape), {}
    need = [box[0]]
    for axis, letter in ((1, "h"), (2, "w")):
        stride = node.options[f"stride_{letter}"]
        reach = (node.input(1).shape[axis] - 1) * node.options[f"dilation_{letter}_factor"] + 1
        is_to_end = box[axis].stop == node.output.shape[axis]
        stop = node.input(0).shape[axis] if is_to_end else (box[axis].stop - 1) * stride + reach
        need.append(range(box[axis].start * stride, stop))
    need.append(range(node.input(0).shape[3]))
    return (*box[:3], range(node.output.shape[3])), {0: tuple(need)}


_RULES: dict[str, Callable[[Node, Box], Plan]] = {
    "RESHAPE": _reshape,
    "SLICE": _slice,
    "PAD": _pad,
    "CONCATENATION": _concatenation,
    "REVERSE_V2": _reversal,
    LSTM: _lstm,
    "TRANSPOSE": _transpose,
    "FULLY_CONNECTED": _dense,
    "SOFTMAX": _softmax,
    "MEAN": _reduction,
    "SUM": _reduction,
    "BATCH_MATMUL": _product,
    "CONV_2D": _convolution,
    "DEPTHWISE_CONV_2D": _convolution,
}


def _broadcast_from(shape: Shape, box: Box) -> Box:
    trailing = box[len(box) - len(shape) :]
    return tuple(part if size > 1 else range(1) for size, part in zip(shape, trailing, strict=True))


def _whole(shape: Shape) -> Box:
    return tuple(range(size) for size in shape)


def _shape(box: Box) -> Shape:
    return tuple(len(part) for part in box)


def _slices(box: Box) -> tuple[slice, ...]:
    return tuple(slice(part.start, part.stop) for part in box)


def _hull(first: Box, second: Box) -> Box:
    pairs = zip(first, second, strict=True)
    return tuple(range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)
