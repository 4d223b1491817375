"""A row for each layer of a graph."""

from dataclasses import dataclass

from implantc.export._compiled.network import example_shape
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops import OPERATORS, lstm, matrix

_MATRIX = {operator.name for operator in matrix.OPERATORS}
_ONE_MULTIPLY = ("MUL", "DIV", "SQUARED_DIFFERENCE", "PRELU")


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
                multiplies=_multiplies(node),
                weight_bytes=sum(tensor.nbytes for tensor in weights),
                output_bytes=sum(tensor.nbytes for tensor in node.outputs),
            )
        )
    return rows


def _weights(node: Node) -> list[Tensor]:
    """The node's constants, other than axes, shapes and the like."""
    if node.op in _MATRIX or node.op in (lstm.LSTM, "GATHER") or node.op not in OPERATORS:
        inputs = node.inputs[1:] if node.op == "TRANSPOSE_CONV" else node.inputs
    else:
        inputs = node.inputs[OPERATORS[node.op].operands]
    return [tensor for tensor in inputs if tensor and tensor.data is not None]


def _multiplies(node: Node) -> int:
    if node.op in _MATRIX:
        return matrix.multiplies(node)
    if node.op == lstm.LSTM:
        return node.output.size * (4 * (node.input(0).shape[-1] + node.output.shape[-1]) + 3)
    return node.output.size if node.op in _ONE_MULTIPLY else 0
