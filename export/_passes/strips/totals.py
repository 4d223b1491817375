"""Reductions that can take their input a strip at a time, such as a mean over time."""

from dataclasses import replace

import numpy as np

from implantc.export._graph import Node, Tensor
from implantc.export._kernels.nodes import FROM_TOTAL
from implantc.export._ops.reductions import reduced_axes
from implantc.export._ops.sliding_window import window_of
from implantc.export._ops.table import REDUCTIONS

_COMBINERS = {"REDUCE_MAX": "MAXIMUM", "REDUCE_MIN": "MINIMUM"}


def totalled_axes(node: Node) -> tuple[int, ...]:
    """The axes of its input along which the node can keep a running total."""
    if node.op in REDUCTIONS:
        return reduced_axes(node)
    if node.op == "AVERAGE_POOL_2D":
        window = window_of(node)
        if window.kernel == window.input and window.output == (1, 1) and not any(window.pad_before):
            return 1, 2
    return ()


class RunningTotal:
    """Sums stay in int32 until the last strip, so they are rounded once, as the whole node's is."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._total: Tensor | None = None
        axes = np.array(totalled_axes(node), np.int32)
        self._axes = Tensor("axes", axes.shape, axes.dtype, data=axes)

    def adding(self, strip: Tensor) -> list[Node]:
        op = self._node.op if self._node.op in _COMBINERS else "SUM"
        nodes = [self._step(op, strip, self._axes)]
        if self._total is not None:
            nodes.append(self._step(_COMBINERS.get(op, "ADD"), self._total, nodes[0].output))
        self._total = nodes[-1].output
        return nodes

    def finishing(self) -> Node:
        node = self._node
        if node.op in _COMBINERS:
            return Node("RESHAPE", [self._total], [node.output], name=node.name)
        return Node(FROM_TOTAL, [self._total], [node.output], {"of": node}, node.name)

    def _step(self, op: str, *inputs: Tensor) -> Node:
        output = replace(self._node.output)
        if self._node.op not in _COMBINERS:
            output.dtype, output.quantisation = np.dtype(np.int32), None
        return Node(op, [*inputs], [output], name=self._node.name)
