"""Keeps norms precise, from flat windows to very loud ones.

Where loudness varies more than int16 can follow, a norm is done in two stages.
A variance has the square of its signal's range. So the signal d first gets a rough gain g, which
evens out the loud windows. For any g, with y = d * g:

    d / sqrt(mean(d^2) + epsilon) = y / sqrt(mean(y^2) + epsilon * g^2)
"""

import dataclasses

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.operator import FUSED
from implantc.export._passes.curves import Curve
from implantc.export._passes.editor import (
    Editor,
    activations,
    constant,
    like,
    make_node,
    reshape_node,
)
from implantc.export._passes.redundancy import drop_unused
from implantc.export._quantiser.grids import coarsely
from implantc.export._quantiser.groups import Grouping, Operation
from implantc.export._quantiser.observations import Observations

_ROUGH_SHARE = 1e-3  # of the largest variance: the first stage evens out what is above this
_SILENT_SHARE = 1e-7  # below this an int16 signal is a few steps of noise
_GAIN_HEADROOM = 1.5
_LIMIT = "gain limit"
_SUMS = ("MEAN", "SUM", "BATCH_MATMUL")


def limit_gains(grouping: Grouping, seen: Observations) -> Graph:
    """A new float graph, in which no norm's gain is greater than an audible signal needs.

    A flat window's gain is huge, and would set the range, though all that it multiplies is zero.
    """
    graph = Graph(grouping.graph.inputs, grouping.graph.outputs, list(grouping.graph.nodes))
    editor = Editor(graph)
    for curve in (step for step in grouping.steps if isinstance(step, Curve)):
        readers = [reader for _, reader in grouping.group_of[curve.output].exits]
        sizes = seen.samples[grouping.group_of[curve.source]].values
        is_silent = sizes <= _SILENT_SHARE * sizes.max()
        if not all(map(_is_product, readers)) or sizes.min() < 0:
            continue
        if is_silent.all() or not is_silent.any():
            continue
        gains = curve(sizes)
        limit = coarsely(_GAIN_HEADROOM * float(gains[~is_silent].max()))
        if 0 < 2 * limit < gains.max():
            last, free = curve.nodes[-1], like(curve.output, curve.output.shape)
            ceiling = constant(np.full((1,) * len(free.shape), limit), _LIMIT)
            limited = Node("MINIMUM", [free, ceiling], last.outputs, {}, last.name)
            editor.replace([last], [dataclasses.replace(last, outputs=[free]), limited])
    editor.finish()
    return graph


def _is_product(step: Operation | None) -> bool:
    return isinstance(step, Node) and step.op == "MUL" and len(activations(step)) == 2


def _unlimited(curve: Curve) -> Curve:
    is_limited = any(tensor and tensor.name == _LIMIT for tensor in curve.nodes[-1].inputs)
    return Curve(curve.source, curve.nodes[:-1]) if is_limited else curve


def normalise_twice(grouping: Grouping, seen: Observations) -> Graph:
    """A new float graph, with the same edges."""
    graph = Graph(grouping.graph.inputs, grouping.graph.outputs, list(grouping.graph.nodes))
    editor = Editor(graph)
    curves = {step.output: step for step in grouping.steps if isinstance(step, Curve)}
    for node in graph.nodes:
        if not _is_product(node):
            continue
        signal, gain = sorted(activations(node), key=lambda tensor: -tensor.size)
        curve = curves.get(editor.source(gain))
        path = _sum_of_squares(editor, editor.source(signal), curve.source) if curve else None
        if not curve or not path or signal.size != node.output.size:
            continue
        powers = seen.samples[grouping.group_of[curve.source]].values
        loudest = float(powers.max())
        if np.quantile(powers, 0.05) >= _ROUGH_SHARE * loudest:
            continue
        probe = loudest * np.array([0, 1e-4, 1e-2, 1])
        with np.errstate(all="ignore"):
            inverse = _unlimited(curve)(probe) ** -2
            slope = (inverse[-1] - inverse[0]) / loudest
        if slope > 0 and np.allclose(inverse, inverse[0] + slope * probe, 1e-2, 0):
            epsilon = max(inverse[0] / slope, _SILENT_SHARE * loudest)
            stages = _Stages(node, signal, gain)
            stages.write(path, _ROUGH_SHARE * loudest, epsilon, slope**-0.5)
            editor.replace([node], stages.nodes)
    editor.finish()
    drop_unused(graph)
    return graph


def _sum_of_squares(editor: Editor, signal: Tensor, power: Tensor) -> list[Node] | None:
    """The nodes that make `power`, if they square `signal` once and only add up."""
    path: list[Node] = []
    pending, squarings = [power], 0
    while pending:
        tensor = pending.pop()
        node = editor.producers.get(tensor)
        if tensor is signal or node in path:
            continue
        if node is None or node.op not in ("RESHAPE", "MUL", *_SUMS):
            return None
        squarings += len(activations(node)) == 2
        path.append(node)
        pending += activations(node)
    is_sum = any(node.op in _SUMS for node in path)
    return sorted(path, key=editor.graph.nodes.index) if is_sum and squarings == 1 else None


class _Stages:
    """The nodes that replace the product of a signal and its gain."""

    def __init__(self, product: Node, signal: Tensor, gain: Tensor) -> None:
        self.product, self.signal, self.gain = product, signal, gain
        self.nodes: list[Node] = []

    def write(self, path: list[Node], rough_floor: float, epsilon: float, factor: float) -> None:
        power = self._reshaped(path[-1].output, self.gain)
        rough = self._apply("RSQRT", self._apply("ADD", power, rough_floor))
        evened = self._apply("MUL", self.signal, rough)
        original = activations(path[0])[0]
        twins = {original: self._reshaped(evened, original)}
        for node in path:
            twins[node.output] = like(node.output, node.output.shape)
            inputs = [tensor and twins.get(tensor, tensor) for tensor in node.inputs]
            self.nodes.append(
                dataclasses.replace(node, inputs=inputs, outputs=[twins[node.output]])
            )
        floor = self._apply("MUL", self._apply("MUL", rough, rough), epsilon)
        total = self._apply("ADD", self._reshaped(twins[path[-1].output], self.gain), floor)
        exact = self._apply("MUL", self._apply("RSQRT", total), factor)
        self.nodes.append(dataclasses.replace(self.product, inputs=[evened, exact]))

    def _apply(self, op: str, x: Tensor, other: Tensor | float | None = None) -> Tensor:
        if other is None:
            self.nodes.append(make_node(op, [x], x.shape, self.product.name))
            return self.nodes[-1].output
        if not isinstance(other, Tensor):
            other = constant(np.full((1,) * len(x.shape), other))
        self.nodes.append(make_node(op, [x, other], x.shape, self.product.name, **{FUSED: "NONE"}))
        return self.nodes[-1].output

    def _reshaped(self, x: Tensor, model: Tensor) -> Tensor:
        self.nodes.append(reshape_node(x, like(x, model.shape), self.product.name))
        return self.nodes[-1].output
