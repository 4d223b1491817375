"""Folds a PAD into the convolution that reads it, which then pads as it goes."""

from dataclasses import replace

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.movement import pad_value, paddings
from implantc.export._ops.scales import zero_point
from implantc.export._ops.sliding_window import PAD_BEFORE, window_of
from implantc.export._ops.table import PADS, SLIDING, WEIGHTED


def fold_padding(graph: Graph) -> None:
    producers, nodes = graph.producers(), []
    for node in graph.nodes:
        if node.op in SLIDING and node.op in WEIGHTED:
            nodes += _fold(node, producers)
        nodes.append(node)
    graph.nodes = nodes


def _fold(node: Node, producers: dict[Tensor, Node]) -> list[Node]:
    """Change the convolution if it can be done, and return the reshape that it then needs."""
    padded = node.input(0)
    pad = producers.get(padded)
    while pad and pad.op == "RESHAPE":
        pad = producers.get(pad.input(0))
    if not pad or pad.op not in PADS or pad_value(pad) != zero_point(padded):
        return []

    # Reshapes in between may add or drop axes of length 1, but nothing else.
    long = [pair for pair in zip(pad.output.shape, paddings(pad), strict=True) if pair[0] > 1]
    if [size for size, _ in long] != [size for size in padded.shape if size > 1]:
        return []
    margins = [long.pop(0)[1] if size > 1 else (0, 0) for size in padded.shape]
    if any(margins[0]) or any(margins[3]):
        return []

    top, left = window_of(node).pad_before
    shape = tuple(size - sum(pair) for size, pair in zip(padded.shape, margins, strict=True))
    source = replace(padded, shape=shape)
    node.inputs[0] = source
    node.options[PAD_BEFORE] = (top + margins[1][0], left + margins[2][0])
    return [Node("RESHAPE", [pad.input(0)], [source], name=pad.name)]
