"""The boxes that each kind of node needs. A rule gives None where only the whole node will do."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from implantc.export._graph import Node, Tensor
from implantc.export._ops import OPERATORS
from implantc.export._ops.movement import joined_axis, paddings
from implantc.export._ops.operator import Kind, Shape, option
from implantc.export._ops.reductions import reduced_axes
from implantc.export._ops.sliding_window import PAD_BEFORE, window_of
from implantc.export._passes.boxes.box import Box, along, whole


@dataclass(frozen=True)
class Crop:
    """How to make a node compute part of its output."""

    output: Box  # at least what was asked for
    inputs: dict[int, Box] = field(default_factory=dict)  # by position; an empty one is left out
    options: dict[str, Any] = field(default_factory=dict)  # that change
    constants: dict[int, Tensor] = field(default_factory=dict)  # that replace inputs

    def needs(self, node: Node) -> list[tuple[int, Tensor, Box]]:
        """Each input that is still read, with its position and box; by default, the whole of it."""
        found = [
            (index, tensor, self.inputs.get(index, whole(tensor.shape)))
            for index, tensor in enumerate(node.inputs)
            if tensor is not None
        ]
        return [need for need in found if all(self.inputs.get(need[0], ()))]


Rule = Callable[[Node, Box], Crop | None]


def elementwise(node: Node, box: Box) -> Crop:
    shapes = [node.input(index).shape for index in range(len(node.inputs))]
    return Crop(box, {index: _broadcast(box, shape) for index, shape in enumerate(shapes)})


def rows(node: Node, box: Box) -> Crop | None:
    """Each row of the output comes from all of the same row of the input."""
    source, shape = node.input(0).shape, node.output.shape
    if source[:-1] != shape[:-1]:
        return None
    return Crop((*box[:-1], range(shape[-1])), {0: (*box[:-1], range(source[-1]))})


def matmul(node: Node, box: Box) -> Crop:
    inputs = {}
    for index, is_last in enumerate((option(node, "adj_x"), not option(node, "adj_y"))):
        shape, free = node.input(index).shape, box[index - 2]
        matrix = (range(shape[-2]), free) if is_last else (free, range(shape[-1]))
        inputs[index] = (*_broadcast(box[:-2], shape[:-2]), *matrix)
    return Crop(box, inputs)


def reduction(node: Node, box: Box) -> Crop:
    axes, shape = reduced_axes(node), node.input(0).shape
    kept = [span for axis, span in enumerate(box) if len(box) < len(shape) or axis not in axes]
    spans = (range(size) if axis in axes else kept.pop(0) for axis, size in enumerate(shape))
    return Crop(box, {0: tuple(spans)})


def sliding(node: Node, box: Box) -> Crop | None:
    """A convolution or a pooling."""
    window, spans, pads = window_of(node), [], []
    for axis, outputs in enumerate(box[1:3]):
        first = outputs.start * window.stride[axis] - window.pad_before[axis]
        stop = first + (len(outputs) - 1) * window.stride[axis] + window.span(axis)
        spans.append(range(max(first, 0), min(stop, window.input[axis])))
        pads.append(max(-first, 0))
    if not all(spans):
        return None
    source = (box[0], *spans, range(node.input(0).shape[3]))
    return Crop((*box[:3], range(node.output.shape[3])), {0: source}, {PAD_BEFORE: tuple(pads)})


def reshape(node: Node, box: Box) -> Crop | None:
    """Widen the box from its last axis until it is a box in the input's shape too."""
    source, shape = node.input(0).shape, node.output.shape
    for axes in range(len(box), 0, -1):
        wider = (*box[:axes], *whole(shape[axes:]))
        first = _same_element([span[0] for span in wider], shape, source)
        last = _same_element([span[-1] for span in wider], shape, source)
        need = tuple(range(low, high + 1) for low, high in zip(first, last, strict=True))
        if all(need) and _walk(need, source) == _walk(wider, shape):
            return Crop(wider, {0: need})
    return None


def pad(node: Node, box: Box) -> Crop | None:
    befores = [before for before, _ in paddings(node)]
    need = tuple(map(_within, box, befores, node.input(0).shape))
    if not all(need):
        return None
    margins = [
        (kept.start + before - part.start, part.stop - kept.stop - before)
        for part, kept, before in zip(box, need, befores, strict=True)
    ]
    data = np.array(margins, np.int32)
    return Crop(box, {0: need}, constants={1: Tensor("indices", data.shape, data.dtype, data=data)})


def concatenation(node: Node, box: Box) -> Crop:
    axis, start, needs = joined_axis(node), 0, {}
    for index in range(len(node.inputs)):
        length = node.input(index).shape[axis]
        needs[index] = along(box, axis, _within(box[axis], start, length))
        start += length
    return Crop(box, needs)


_BY_KIND: dict[Kind, Rule] = {
    Kind.ELEMENTWISE: elementwise,
    Kind.ROWS: rows,
    Kind.REDUCTION: reduction,
    Kind.RESHAPE: reshape,
    Kind.PAD: pad,
}
# The rules that hold both in float and in integers.
SHARED: dict[str, Rule] = {
    **{name: _BY_KIND[each.kind] for name, each in OPERATORS.items() if each.kind in _BY_KIND},
    "BATCH_MATMUL": matmul,
    "CONCATENATION": concatenation,
}


def _broadcast(box: Box, shape: Shape) -> Box:
    spans = box[len(box) - len(shape) :]
    return tuple(span if size > 1 else range(1) for span, size in zip(spans, shape, strict=True))


def _within(part: range, start: int, length: int) -> range:
    """What `part` covers of a stretch, counted from the stretch's start."""
    return range(max(part.start - start, 0), min(part.stop - start, length))


def _same_element(index: list[int], shape: Shape, other: Shape) -> list[int]:
    """Its index in the other shape."""
    flat, found = 0, []
    for place, size in zip(index, shape, strict=True):
        flat = flat * size + place
    for size in reversed(other):
        flat, place = divmod(flat, size)
        found.append(place)
    return found[::-1]


def _walk(box: Box, shape: Shape) -> list[tuple[int, int]]:
    """The count and step of the fewest loops that visit a box, innermost first."""
    loops: list[tuple[int, int]] = []
    step = 1
    for span, size in zip(reversed(box), reversed(shape), strict=True):
        if loops and loops[-1][0] * loops[-1][1] == step:
            loops[-1] = (loops[-1][0] * len(span), loops[-1][1])
        elif len(span) > 1:
            loops.append((len(span), step))
        step *= size
    return loops
