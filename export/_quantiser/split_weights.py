"""Gives more bits to weights, as a last resort. TFLite Micro has only int8 weights, so such a layer
becomes the sum of two: one with the rounded weights, and one with what rounding lost."""

import numpy as np

from implantc.export._graph import Graph, Node
from implantc.export._ops.operator import FUSED
from implantc.export._passes.editor import like
from implantc.export._passes.folds import weights_and_bias, with_weights
from implantc.export._quantiser.groups import Grouping
from implantc.export._quantiser.observations import Observations, mean_key

_MOST_NOISE_SHARE = 10**-3.2  # 32 dB; ordinary weights round at 40 or better


def split_coarse_weights(grouping: Grouping, seen: Observations) -> tuple[Graph, list[str]]:
    """A new float graph, and the layers split: those whose small weights meet large inputs."""
    nodes, names = [], []
    for node in grouping.graph.nodes:
        parts = _split(node, grouping, seen) if node.op in ("FULLY_CONNECTED", "CONV_2D") else None
        nodes += parts or [node]
        names += [node.name] if parts else []
    return Graph(grouping.graph.inputs, grouping.graph.outputs, nodes), list(dict.fromkeys(names))


def _split(layer: Node, grouping: Grouping, seen: Observations) -> list[Node] | None:
    weights, bias = weights_and_bias(layer)
    variances = seen.input_variances[mean_key(grouping, layer)]
    if len(variances) != weights.shape[-1]:
        return None
    peaks = np.abs(weights).max(axis=tuple(range(1, weights.ndim)), keepdims=True)
    steps = np.where(peaks > 0, peaks, 1) / 127
    coarse = np.rint(weights / steps) * steps
    noise = (np.square(weights - coarse) * variances).sum()
    if noise <= _MOST_NOISE_SHARE * (np.square(weights) * variances).sum():
        return None
    parts = [with_weights(layer, coarse, bias), with_weights(layer, weights - coarse, 0 * bias)]
    for index, part in enumerate(parts):
        part.outputs = [like(layer.output, layer.output.shape)]
        part.output.name = f"part{index}:{layer.output.name}"
        part.options = {**layer.options, FUSED: "NONE"}
    options = {FUSED: layer.options[FUSED]}
    return [
        *parts,
        Node("ADD", [part.output for part in parts], layer.outputs, options, layer.name),
    ]
