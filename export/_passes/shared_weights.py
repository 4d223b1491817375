"""Finds layers that use the same weights at different scales, as the steps of an unrolled GRU do.

A kernel's table usually has the scaling among the weights, so each would need its own copy.
"""

from collections import defaultdict

from implantc.export._graph import Graph, Node
from implantc.export._kernels.nodes import SHARES_WEIGHTS
from implantc.export._ops.matrix import bias_of, channel_multipliers
from implantc.export._ops.scales import zero_point

_KERNEL_BYTES = 600  # each scaling may need a kernel of its own too
_MOST_REPEATED_BYTES = 2048


def mark_shared_weights(graph: Graph) -> None:
    users: dict[bytes, list[Node]] = defaultdict(list)
    for node in graph.nodes:
        if node.op in ("FULLY_CONNECTED", "CONV_2D") and (data := node.input(1).data) is not None:
            users[data.tobytes()].append(node)
    for weights, nodes in users.items():
        repeats = len({_scaling(node) for node in nodes}) - 1
        if repeats * (len(weights) + _KERNEL_BYTES) > _MOST_REPEATED_BYTES:
            for node in nodes:
                node.options[SHARES_WEIGHTS] = True


def _scaling(node: Node) -> tuple[object, ...]:
    arrays = (bias_of(node), *channel_multipliers(node))
    return zero_point(node.input(0)), zero_point(node.output), *(each.tobytes() for each in arrays)
