"""Takes a function of power, such as its logarithm, in tiers of loudness.

A power has the square of its signal's range, which is more than int16 holds. So it is computed
several times, each on a finer grid that saturates sooner. With edges e0 > e1 > e2:

    f(p) = f(min(p, e2)) + [f(clip(p, e2, e1)) - f(e2)] + [f(max(p, e1)) - f(e1)]

A term is constant wherever its copy of the power saturates, or is too coarse.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.operator import FUSED
from implantc.export._ops.table import WEIGHTED
from implantc.export._passes.curves import Curve
from implantc.export._passes.editor import (
    Editor,
    activations,
    constant,
    constant_operand,
    like,
    make_node,
    reshape_node,
)
from implantc.export._passes.folds import weights_and_bias
from implantc.export._passes.redundancy import drop_unused
from implantc.export._quantiser.groups import Grouping, is_mover
from implantc.export._quantiser.observations import Observations, Sample

_TIER_RATIO = 64  # between the edges of a tier
_MOST_TIERS = 4  # below these an int16 signal is a few steps of noise
_QUIETEST_SHARE = 0.002  # of the powers may lie below the last tier
_QUIETER = 8  # room for a patient whose power is this many times less
# Room for one square over the mean that it joins. With the ratio, it leaves 4 steps at an edge.
_MOST_CREST = 128


def take_powers_in_tiers(
    grouping: Grouping, seen: Observations, *, only_logarithms: bool
) -> tuple[Graph, dict[Tensor, float]]:
    """A new float graph with the same edges, and the ceilings of its copies of each power."""
    graph = Graph(grouping.graph.inputs, grouping.graph.outputs, list(grouping.graph.nodes))
    editor, ceilings = Editor(graph), dict(grouping.ceilings)
    for curve in (step for step in grouping.steps if isinstance(step, Curve)):
        if only_logarithms and not any(node.op == "LOG" for node in curve.nodes):
            continue
        path = [] if curve.source in ceilings else _power_path(editor, curve.source)
        edges = _edges(seen.samples[grouping.group_of[curve.source]]) if path else []
        if path and len(edges) > 1 and _is_compressing(curve, edges):
            editor.replace(curve.nodes[::-1], _tiers(curve, path, edges, ceilings))
    editor.finish()
    drop_unused(graph)
    return graph, ceilings


def _edges(powers: Sample) -> list[float]:
    """The top of each tier, from the loudest down."""
    order = np.argsort(powers.values)
    rank = np.searchsorted(np.cumsum(powers.weights[order]), _QUIETEST_SHARE)
    top, quiet = 2 * float(powers.values.max()), float(powers.values[order[rank]]) / _QUIETER
    if top <= 0:
        return []
    span = top / max(quiet, top / _TIER_RATIO**_MOST_TIERS)
    count = min(math.ceil(math.log(span, _TIER_RATIO)), _MOST_TIERS)
    # Powers of two, so that the last bits of float sums move no edge.
    return [2.0 ** round(math.log2(top) - math.log2(span) * tier / count) for tier in range(count)]


def _is_compressing(curve: Curve, edges: Sequence[float]) -> bool:
    """Whether quiet powers matter to it more than to a straight line."""
    top = edges[0]
    loud, middle, quiet = curve(top / np.array([1, _TIER_RATIO, _TIER_RATIO**2]))
    return bool(abs(middle - quiet) > 4 / _TIER_RATIO * abs(loud - middle))


def _is_square(editor: Editor, node: Node) -> bool:
    if node.op not in ("MUL", "BATCH_MATMUL"):
        return False
    is_same = editor.source(node.input(0)) is editor.source(node.input(1))
    if node.op == "BATCH_MATMUL":
        return is_same and node.output.shape[-2:] == (1, 1)
    return is_same and node.input(0).shape == node.input(1).shape


def _power_path(editor: Editor, power: Tensor) -> list[Node]:
    """The nodes that make `power`, in order, if they only add up squares."""
    path: set[Node] = set()
    pending = [power]
    while pending:
        node = editor.producers.get(pending.pop())
        if node is None:
            return []
        if node not in path and not _is_square(editor, node):
            if _headroom(node) is None:
                return []
            pending += activations(node)
        path.add(node)
    return sorted(path, key=editor.graph.nodes.index)


def _headroom(node: Node) -> float | None:
    """How many times its output an input can be, for a node that only adds with weights."""
    count = activations(node)[0].size / node.output.size
    if node.op == "AVERAGE_POOL_2D":
        return float(min(node.options["filter_height"] * node.options["filter_width"], _MOST_CREST))
    if node.op in ("MEAN", "SUM"):
        return min(count, _MOST_CREST) / (count if node.op == "SUM" else 1)
    if node.op in WEIGHTED:
        weights, bias = weights_and_bias(node)
        if weights.min() < 0 or bias.min() < 0 or not weights.any():
            return None
        gains = np.moveaxis(weights, WEIGHTED[node.op][1], 0).reshape(len(bias), -1).sum(axis=1)
        return float(min(1 / weights[weights > 0].min(), _MOST_CREST / gains[gains > 0].min()))
    if node.op in ("ADD", "MUL") and (pair := constant_operand(node)):
        least = float(pair[1].min())
        if node.op == "ADD":
            return 1.0 if least >= 0 else None
        return 1 / least if least > 0 else None
    return 1.0 if is_mover(node) or node.op in ("ADD", "CONCATENATION") else None


def _tiers(
    curve: Curve, path: list[Node], edges: Sequence[float], ceilings: dict[Tensor, float]
) -> list[Node]:
    nodes: list[Node] = []
    name = curve.nodes[-1].name

    def apply(op: str, x: Tensor, other: Tensor | float) -> Tensor:
        if not isinstance(other, Tensor):
            other = constant(np.full((1,) * len(x.shape), other))
        options = {FUSED: "NONE"} if op == "ADD" else {}
        nodes.append(make_node(op, [x, other], x.shape, name, **options))
        return nodes[-1].output

    def copy(originals: Sequence[Node], twins: dict[Tensor, Tensor]) -> Tensor:
        for node in originals:
            twins[node.output] = like(node.output, node.output.shape)
            # The steps of an unrolled layer share a grid by name, but tiers must not.
            twins[node.output].name = f"tier{tier}:{node.output.name}"
            inputs = [tensor and twins.get(tensor, tensor) for tensor in node.inputs]
            nodes.append(dataclasses.replace(node, inputs=inputs, outputs=[twins[node.output]]))
        return nodes[-1].output

    total = None
    for tier, top in enumerate(edges):
        twins: dict[Tensor, Tensor] = {}
        power = copy(path, twins)
        ceilings.update({twins[t]: limit for t, limit in _ceilings(path, top).items()})
        bottom = edges[tier + 1] if tier + 1 < len(edges) else None
        power = apply("MINIMUM", power, top) if tier else power
        power = apply("MAXIMUM", power, bottom) if bottom else power
        term = copy(curve.nodes, {curve.source: power})
        term = apply("ADD", term, -float(curve(np.array(bottom)))) if bottom else term
        total = apply("ADD", total, term) if total else term
    assert total is not None
    return [*nodes, reshape_node(total, curve.output, name)]


def _ceilings(path: list[Node], top: float) -> dict[Tensor, float]:
    """Where each tensor may saturate, if the power only matters up to `top`."""
    limits = {path[-1].output: top}
    made = {node.output for node in path}
    for node in reversed(path):
        for source in made.intersection(activations(node)):
            needed = limits[node.output] * (_headroom(node) or 1.0)
            limits[source] = max(limits.get(source, 0), needed)
    return limits
