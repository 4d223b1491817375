"""Finds the tensors that already lie within another, so that the nodes between need no code."""

from collections.abc import Sequence

from implantc.export._graph import Node, Tensor
from implantc.export._kernels.layer import ALIGNMENT
from implantc.export._kernels.nodes import PLACE, placed_offset, shared_offset


class Aliases:
    """Of these nodes, and of those that ran before them if `earlier` is given."""

    def __init__(self, nodes: Sequence[Node], earlier: "Aliases | None" = None) -> None:
        self.free: set[Node] = set()  # that need no code
        self._within: dict[Tensor, tuple[Tensor, int]] = dict(earlier._within) if earlier else {}
        computed: set[Tensor] = set()
        for node in nodes:
            if node.op == PLACE:
                # The layer that computes the part can write it straight to its place.
                part, offset = self.home(node.input(0))[0], placed_offset(node)
                is_movable = part in computed and part.nbytes == node.input(0).nbytes
                if is_movable and offset is not None and offset % ALIGNMENT == 0:
                    self._within[part] = node.output, offset
                    self.free.add(node)
                continue
            offset = shared_offset(node)
            if offset is not None and offset % ALIGNMENT == 0 and stays_put(node.input(0)):
                self._within[node.output] = node.input(0), offset
                self.free.add(node)
            else:
                computed.add(node.output)

    def home(self, tensor: Tensor) -> tuple[Tensor, int]:
        """The tensor that holds this one's bytes, and from which of its own."""
        start = 0
        while tensor in self._within:
            tensor, offset = self._within[tensor]
            start += offset
        return tensor, start


def stays_put(tensor: Tensor) -> bool:
    """Whether it is in the arena, and each of its bytes is written only once."""
    return tensor.data is None and not tensor.is_variable
