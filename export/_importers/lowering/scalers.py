"""Sees through the scalers, and the choices of features, that come before a forest."""

from typing import NamedTuple

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node, Tensor
from implantc.export._importers.lowering.values import Value
from implantc.export._ops.reference import run_node
from implantc.export._passes.editor import activations, constant_operand

_MOVES = ("RESHAPE", "SLICE", "STRIDED_SLICE", "REVERSE_V2", "GATHER", "CONCATENATION")
_DEEPEST = 32


class Scaled(NamedTuple):
    """Values that are `source.ravel()[places] * gains + offsets`, every gain being positive."""

    source: Tensor
    places: Array
    gains: Array
    offsets: Array


def as_scaled(x: Value) -> Scaled:
    """`x` is one row."""
    producers = {node.output: node for node in x.builder.nodes}
    source, *parts = _traced(x.tensor, producers, _DEEPEST)
    return Scaled(source, *(np.ravel(part) for part in parts))


def _traced(tensor: Tensor, producers: dict[Tensor, Node], depth: int) -> Scaled:
    shape, node = tensor.shape, producers.get(tensor)
    itself = Scaled(tensor, np.arange(tensor.size).reshape(shape), np.ones(shape), np.zeros(shape))
    if node is None or not depth:
        return itself
    if node.op in ("ADD", "MUL") and (pair := constant_operand(node)) and pair[0].shape == shape:
        source, places, gains, offsets = _traced(pair[0], producers, depth - 1)
        if node.op == "ADD":
            return Scaled(source, places, gains, offsets + pair[1])
        is_rising = (pair[1] > 0).all()
        return Scaled(source, places, gains * pair[1], offsets * pair[1]) if is_rising else itself
    moved = activations(node)
    operands = node.inputs if node.op == "CONCATENATION" else node.inputs[:1]
    if node.op not in _MOVES or moved != operands:
        return itself
    earlier = [_traced(operand, producers, depth - 1) for operand in moved]
    if len({scaled.source for scaled in earlier}) > 1:
        return itself
    parameters = [t.data[None] for t in node.inputs if t and t.data is not None]
    places, gains, offsets = (
        run_node(node, [*(np.asarray(scaled[part])[None] for scaled in earlier), *parameters])[0][0]
        for part in (1, 2, 3)
    )
    return Scaled(earlier[0].source, places.astype(int), gains, offsets)
