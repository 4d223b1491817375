"""Making nodes, and replacing some of a graph's nodes by others."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.operator import FUSED, Shape

FLOAT = np.dtype(np.float32)
INDEX = np.dtype(np.int32)


def constant(values: ArrayLike, name: str = "constant") -> Tensor:
    with np.errstate(over="ignore"):
        data = np.ascontiguousarray(values, FLOAT)
    return Tensor(name, data.shape, FLOAT, data=data)


def indices(values: ArrayLike) -> Tensor:
    data = np.ascontiguousarray(values, INDEX)
    return Tensor("indices", data.shape, INDEX, data=data)


def values_of(tensor: Tensor) -> Array:
    assert tensor.data is not None
    return tensor.data


def activations(node: Node) -> list[Tensor]:
    """The inputs that other nodes compute."""
    return [t for t in node.inputs if t is not None and t.data is None and not t.is_variable]


def make_node(
    op: str, inputs: Sequence[Tensor | None], shape: Iterable[int], name: str, **options: Any
) -> Node:
    output = Tensor(name, tuple(int(size) for size in shape), FLOAT)
    return Node(op, list(inputs), [output], options, name)


def reshape_node(source: Tensor, target: Tensor, name: str) -> Node:
    return Node("RESHAPE", [source, indices(target.shape)], [target], {}, name)


def like(tensor: Tensor, shape: Iterable[int]) -> Tensor:
    return Tensor(tensor.name, tuple(map(int, shape)), tensor.dtype, tensor.quantisation)


def is_fused(node: Node) -> bool:
    return bool(node.options.get(FUSED, "NONE") != "NONE")


def constant_operand(node: Node) -> tuple[Tensor, Array] | None:
    """For a node of two operands that commute: the computed one, and the other's values."""
    for this, other in ((node.input(0), node.input(1)), (node.input(1), node.input(0))):
        if other.data is not None:
            return this, other.data
    return None


def for_each_channel(values: Array, shape: Shape, channels: int) -> Array | None:
    """`values`, broadcast to `shape`, as one number a channel if they repeat with that period."""
    if math.prod(shape) % channels:
        return None
    if values.size == 1:
        return np.full(channels, values.item())
    rows = np.broadcast_to(values, shape).reshape(-1, channels)
    return rows[0] if (rows == rows[0]).all() else None


class Editor:
    """One sweep of rewriting. Rules see the graph as it was, and can replace a node only once."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.producers = graph.producers()
        self.readers = graph.consumers()
        self._replaced: dict[Node, list[Node]] = {}

    def is_private(self, tensor: Tensor) -> bool:
        """Whether just one node reads it, so that it may be changed or dropped."""
        readers = set(self.readers[tensor])
        return len(readers) == 1 and tensor not in self.graph.outputs

    def chain(self, tensor: Tensor, through: Iterable[str] = ("RESHAPE",)) -> list[Node]:
        """The nodes that make `tensor` and nothing else, up to the first not in `through`."""
        found: list[Node] = []
        while self.is_private(tensor) and (node := self.producers.get(tensor)):
            found.append(node)
            if node.op not in through:
                return found
            tensor = node.input(0)
        return []

    def source(self, tensor: Tensor) -> Tensor:
        """The tensor that this one is a reshaping of."""
        while (node := self.producers.get(tensor)) and node.op == "RESHAPE":
            tensor = node.input(0)
        return tensor

    def is_replaced(self, node: Node) -> bool:
        """If so, its inputs may have another meaning by now, and it mustn't be copied."""
        return node in self._replaced

    def replace(self, old: Sequence[Node], new: Sequence[Node]) -> bool:
        """Put `new` where `old[0]` is, which must be the last of them to run."""
        if any(map(self.is_replaced, old)):
            return False
        self._replaced.update({node: [] for node in old})
        self._replaced[old[0]] = list(new)
        return True

    def restore(self, old: Node, new: Node) -> None:
        """Put `new` in the place of a node that `replace` has just removed."""
        self._replaced[old] = [new]

    def finish(self) -> bool:
        nodes = self.graph.nodes
        self.graph.nodes = [new for node in nodes for new in self._replaced.get(node, [node])]
        return bool(self._replaced)


Rule = Callable[[Editor, Node], bool]


def sweep(graph: Graph, rules: Sequence[Rule]) -> bool:
    """Try the rules on each node, and say whether any applied."""
    editor = Editor(graph)
    for node in graph.nodes:
        any(rule(editor, node) for rule in rules)
    return editor.finish()
