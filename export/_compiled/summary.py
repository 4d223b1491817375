"""A row for each layer of a graph."""

from dataclasses import dataclass

from implantc.export._compiled.network import example_shape
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops import OPERATORS


@dataclass(frozen=True)
class LayerRow:
    name: str
    op: str
    shape: tuple[int, ...]  # of its first output, without the batch axis
    multiplies: int  # as the model is written: the C may skip some
    weight_bytes: int  # weights that layers share count for the first of them
    output_bytes: int


def summarise(graph: Graph) -> list[LayerRow]:
    rows = []
    counted: set[Tensor] = set()
    for number, node in enumerate(graph.nodes):
        weights = set(_weights(node)) - counted
        counted |= weights
        rows.append(
            LayerRow(
                name=node.name or f"{node.op.lower()}_{number}",
                op=node.op,
                shape=example_shape(node.output),
                multiplies=OPERATORS[node.op].multiplies(node) if node.op in OPERATORS else 0,
                weight_bytes=sum(tensor.nbytes for tensor in weights),
                output_bytes=sum(tensor.nbytes for tensor in node.outputs),
            )
        )
    return rows


def _weights(node: Node) -> list[Tensor]:
    """The node's constants, other than axes, shapes and the like."""
    operator = OPERATORS.get(node.op)
    inputs = node.inputs[operator.weights or operator.operands] if operator else node.inputs
    return [tensor for tensor in inputs if tensor and tensor.data is not None]
