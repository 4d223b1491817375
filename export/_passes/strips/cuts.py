"""Writes a stretch of nodes again, once for each strip.

Nothing is computed twice where strips overlap, as they do before a convolution. The end of one
strip's tensor is kept, and is put before the new part of the next.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from implantc.export._graph import Node, Tensor
from implantc.export._kernels.nodes import APART, PLACE
from implantc.export._passes.boxes import (
    Box,
    Crop,
    Parts,
    along,
    propagate,
    shape_of,
    size_of,
    whole,
)
from implantc.export._passes.boxes.box import start_within
from implantc.export._passes.integer_crops import crop_of, cut_by_view
from implantc.export._passes.strips.totals import RunningTotal, totalled_axes


@dataclass(frozen=True)
class Cut:
    """Strips of the last node's output; or of its input, if it keeps a running total."""

    axis: int
    width: int
    is_totalled: bool

    def tensor(self, last: Node) -> Tensor:
        return last.input(0) if self.is_totalled else last.output

    def boxes(self, last: Node) -> list[Box]:
        shape = self.tensor(last).shape
        places = range(shape[self.axis])
        spans = (places[start : start + self.width] for start in places[:: self.width])
        return [along(whole(shape), self.axis, span) for span in spans]


@dataclass(frozen=True)
class _Step:
    """What a node does for one strip."""

    kept: Box | None  # of its output, from the strip before
    crop: Crop | None  # for the rest, if there is any
    box: Box  # the two together


def axes_to_cut(last: Node) -> list[tuple[int, bool]]:
    """Each `axis` and `is_totalled` that a cut may have."""
    outputs = [(axis, False) for axis, size in enumerate(last.output.shape) if size > 1]
    return outputs + [(axis, True) for axis in totalled_axes(last) if last.input(0).shape[axis] > 1]


def in_strips(
    stretch: Sequence[Node], read_later: Collection[Tensor], cut: Cut, *, most: int | None = None
) -> list[Node] | None:
    """Nodes that compute the same, or None if it can't be cut so.

    Those that can't take part come first, and run whole. `most` stops after so many strips, which
    is enough for an estimate.
    """
    last, boxes = stretch[-1], cut.boxes(stretch[-1])
    members = _members(stretch, read_later, cut, boxes)
    if not members:
        return None
    strips: list[dict[Node, _Step]] = []
    for box in boxes[:most]:
        steps = _steps(members, {cut.tensor(last): box}, strips[-1] if strips else {})
        if steps is None:
            return None
        strips.append(steps)

    nodes = [node for node in stretch[:-1] if node not in members]
    total = RunningTotal(last) if cut.is_totalled else None
    kept: dict[Node, Tensor] = {}
    for box, steps, following in zip(boxes, strips, [*strips[1:], {}], strict=False):
        parts = _write_strip(steps, following, kept)
        result = parts.fetch(cut.tensor(last), box, last.name)
        nodes += parts.nodes
        if total:
            nodes += total.adding(result)
        else:
            nodes.append(_place(result, box, last.output, whole(last.output.shape), last.name))
    return [*nodes, total.finishing()] if total else nodes


def _members(
    stretch: Sequence[Node], read_later: Collection[Tensor], cut: Cut, boxes: Sequence[Box]
) -> list[Node]:
    """The nodes of which a strip needs only a part, and whose outputs no other node reads."""
    last = stretch[-1]
    candidates = stretch[:-1] if cut.is_totalled else stretch
    refused: set[Node] = set()

    def part_of(node: Node, box: Box) -> Crop | None:
        crop = None if node in refused else _crop_to_part(node, box)
        if crop is None:
            refused.add(node)
        return crop

    for box in (boxes[0], boxes[len(boxes) // 2], boxes[-1]):
        propagate(candidates, {cut.tensor(last): box}, part_of)

    members: list[Node] = []
    needed, needed_whole = {cut.tensor(last)}, set(read_later) - {last.output}
    for node in reversed(candidates):
        if node.output in needed and node.output not in needed_whole and node not in refused:
            members.append(node)
            needed.update(filter(None, node.inputs))
        else:
            needed_whole.update(filter(None, node.inputs))
    return members[::-1]


def _crop_to_part(node: Node, box: Box) -> Crop | None:
    crop = crop_of(node, box)
    return crop if crop and size_of(crop.output) < node.output.size else None


def _steps(
    members: Sequence[Node], wanted: Mapping[Tensor, Box], before: Mapping[Node, _Step]
) -> dict[Node, _Step] | None:
    """For one strip, given those of the strip before; None if a node would have to run whole."""
    steps: dict[Node, _Step] = {}

    def new_part(node: Node, box: Box) -> Crop | None:
        kept, new = _split(box, before[node].box) if node in before else (None, box)
        if new is None:
            steps[node] = _Step(kept, None, box)
            return Crop(box, dict.fromkeys(range(len(node.inputs)), (range(0),)))
        crop = _crop_to_part(node, new)
        if kept and crop and crop.output == new:
            steps[node] = _Step(kept, crop, box)
        elif crop := _crop_to_part(node, box) if kept else crop:
            steps[node] = _Step(None, crop, crop.output)
        return crop

    reached = propagate(members, wanted, new_part)
    return {node: steps[node] for node in reached} if len(steps) == len(reached) else None


def _split(box: Box, held: Box) -> tuple[Box | None, Box | None]:
    """The start of a box that is already held, and the rest of it."""
    differing = [axis for axis, span in enumerate(box) if span != held[axis]]
    if not differing:
        return box, None
    axis = differing[0]
    span, has = box[axis], held[axis]
    if len(differing) > 1 or span.start not in has:
        return None, box
    if span.stop <= has.stop:
        return box, None
    return along(box, axis, range(span.start, has.stop)), along(
        box, axis, span[has.stop - span.start :]
    )


def _write_strip(
    steps: Mapping[Node, _Step], following: Mapping[Node, _Step], kept: dict[Node, Tensor]
) -> Parts:
    """Takes from `kept` what the strip before left, and adds what the following one needs."""
    parts = Parts(cut_by_view)
    for node, step in steps.items():
        tensor = parts.add(node, step.crop).output if step.crop else kept.pop(node)
        if step.crop and step.kept:
            joined = replace(node.output, shape=shape_of(step.box))
            for part, box in ((tensor, step.crop.output), (kept.pop(node), step.kept)):
                parts.nodes.append(_place(part, box, joined, step.box, node.name))
            parts.nodes[-1].options[APART] = True
            tensor = joined
        parts.held[node.output] = tensor, step.box

        if node in following and (end := following[node].kept):
            kept[node] = tensor
            if end != step.box:
                kept[node] = replace(tensor, shape=shape_of(end))
                copy = cut_by_view(tensor, kept[node], start_within(end, step.box), node.name)
                copy.options[APART] = True
                parts.nodes.append(copy)
    return parts


def _place(part: Tensor, box: Box, output: Tensor, output_box: Box, name: str) -> Node:
    return Node(PLACE, [part], [output], {"start": start_within(box, output_box)}, name)
