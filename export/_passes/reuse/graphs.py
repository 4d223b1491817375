"""Writes a network again for a first window, and for one that follows.

Both end by having stored the columns that the next window recalls. Those tensors come after the
network's own outputs, and lie outside the arena.
"""

from collections.abc import Mapping
from dataclasses import replace

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.nodes import APART, PLACE, VIEW
from implantc.export._passes.boxes import Box, Parts, along, hull, shape_of, whole
from implantc.export._passes.boxes.box import start_within
from implantc.export._passes.integer_crops import cut_by_view
from implantc.export._passes.reuse.schedule import Schedule, crop_to, whole_crop

# For each tensor that keeps columns: those that a window recalls, and those that it stores. The
# two are the same bytes.
Kept = Mapping[Tensor, tuple[Tensor, Tensor]]


def kept_tensors(schedule: Schedule) -> Kept:
    kept = {}
    for node in schedule.graph.nodes:
        work = schedule.work.get(node.output)
        if work and work.recalled:
            shape = shape_of(_columns(schedule, node.output, work.recalled))
            kept[node.output] = replace(node.output, shape=shape), replace(node.output, shape=shape)
    return kept


def first_window(schedule: Schedule, kept: Kept) -> Graph:
    graph, nodes = schedule.graph.copy(), []
    for node in graph.nodes:
        nodes.append(replace(node, options=dict(node.options)))
        if node.output in kept:
            nodes.append(_storing(schedule, node, kept, node.output, whole(node.output.shape)))
    return Graph(graph.inputs, [*graph.outputs, *(stored for _, stored in kept.values())], nodes)


def following_window(schedule: Schedule, kept: Kept) -> Graph:
    """It reads only some columns of its inputs: see `Schedule.fed`."""
    graph, pieces = schedule.graph.copy(), _Pieces()
    for node in graph.nodes:
        if node.output not in schedule.tracks:
            if node.op == VIEW:
                pieces.add(node, whole_crop(node))
            else:
                pieces.nodes.append(replace(node, options=dict(node.options)))
            continue
        work, axis = schedule.work[node.output], schedule.tracks[node.output].axis
        made = pieces.made[node.output] = {}
        for span in work.computed:
            crop = crop_to(node, axis, span)
            assert crop is not None
            made[crop.output] = pieces.add(node, crop).output
        if work.recalled:
            pieces.nodes += _joining(schedule, node, kept, made)
    outputs = [*graph.outputs, *(stored for _, stored in kept.values())]
    return Graph(graph.inputs, outputs, pieces.nodes)


class _Pieces(Parts):
    """A tensor may be held as several pieces, of which one has all that any reader wants."""

    def __init__(self) -> None:
        super().__init__(cut_by_view)
        self.made: dict[Tensor, dict[Box, Tensor]] = {}

    def fetch(self, tensor: Tensor, box: Box, name: str) -> Tensor:
        if tensor in self.made:
            (has,) = (has for has in self.made[tensor] if hull(has, box) == has)
            self.held[tensor] = self.made[tensor][has], has
        return super().fetch(tensor, box, name)


def _joining(schedule: Schedule, node: Node, kept: Kept, made: dict[Box, Tensor]) -> list[Node]:
    """Puts the recalled columns between their neighbours in `made`, and stores the next ones."""
    output, work = node.output, schedule.work[node.output]
    box = _columns(schedule, output, work.joined)
    joined = output if box == whole(output.shape) else replace(output, shape=shape_of(box))
    parts = {has: made.pop(has) for has in list(made) if hull(has, box) == box}
    parts[_columns(schedule, output, work.recalled)] = kept[output][0]
    made[box] = joined
    places = [
        Node(PLACE, [part], [joined], {"start": start_within(has, box)}, node.name)
        for has, part in parts.items()
    ]
    return [*places, _storing(schedule, node, kept, joined, box)]


def _storing(schedule: Schedule, node: Node, kept: Kept, source: Tensor, has: Box) -> Node:
    recalled, shift = schedule.work[node.output].recalled, schedule.tracks[node.output].shift
    box = _columns(schedule, node.output, range(recalled.start + shift, recalled.stop + shift))
    copy = cut_by_view(source, kept[node.output][1], start_within(box, has), node.name)
    copy.options[APART] = True
    return copy


def _columns(schedule: Schedule, tensor: Tensor, span: range) -> Box:
    return along(whole(tensor.shape), schedule.tracks[tensor].axis, span)
