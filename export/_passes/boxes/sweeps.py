"""The backward sweep that chooses a box for each node, and the forward one that shrinks it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from implantc.export._graph import Node, Tensor
from implantc.export._ops.operator import Shape
from implantc.export._passes.boxes.box import Box, hull, shape_of, slices, start_within, whole
from implantc.export._passes.boxes.rules import Crop, Rule

# Makes the node that copies a part out of a tensor: (source, part, where it starts, name).
Cut = Callable[[Tensor, Tensor, Shape, str], Node]


def propagate(nodes: Sequence[Node], wanted: Mapping[Tensor, Box], rule: Rule) -> dict[Node, Crop]:
    """The crop of each node that the wanted boxes depend on, in the order of the nodes."""
    needed, crops = dict(wanted), {}
    for node in reversed(nodes):
        if node.output not in needed:
            continue
        crop = crops[node] = rule(node, needed[node.output]) or Crop(whole(node.output.shape))
        for _, tensor, box in crop.needs(node):
            needed[tensor] = hull(box, needed[tensor]) if tensor in needed else box
    return dict(reversed(crops.items()))


class Parts:
    """Collects cropped nodes, and knows which tensor now stands for each of the old ones."""

    def __init__(self, cut: Cut) -> None:
        self.nodes: list[Node] = []
        self.held: dict[Tensor, tuple[Tensor, Box]] = {}
        self._cut = cut
        self._fetched: dict[tuple[Tensor, Box], Tensor] = {}

    def add(self, node: Node, crop: Crop) -> Node:
        """Append the node, shrunk to its crop, after whatever cuts its inputs."""
        fetched = {i: self.fetch(tensor, box, node.name) for i, tensor, box in crop.needs(node)}
        inputs = [
            crop.constants.get(index, fetched.get(index))
            for index, tensor in enumerate(node.inputs)
            if tensor is None or index in fetched
        ]
        output = node.output
        if crop.output != whole(output.shape):
            output = replace(output, shape=shape_of(crop.output))
        self.held[node.output] = output, crop.output
        options = {**node.options, **crop.options}
        self.nodes.append(replace(node, inputs=inputs, outputs=[output], options=options))
        return self.nodes[-1]

    def fetch(self, tensor: Tensor, box: Box, name: str) -> Tensor:
        """A tensor that is exactly this box of an old one."""
        source, has = self.held.get(tensor, (tensor, whole(tensor.shape)))
        if box == has:
            return source
        if (source, box) not in self._fetched:
            part = replace(source, shape=shape_of(box), is_variable=False)
            if source.data is None:
                self.nodes.append(self._cut(source, part, start_within(box, has), name))
            else:
                part.data = source.data.reshape(source.shape)[slices(box)].copy()
            self._fetched[source, box] = part
        return self._fetched[source, box]
