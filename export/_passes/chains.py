"""Joins nodes that one loop can compute, such as most of a LayerNorm or of a GRU's step."""

import math

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.elementwise import is_scalar, leaves
from implantc.export._kernels.formulas import FORMULAS, operands
from implantc.export._kernels.nodes import FUSED, SUM_OF_SQUARES, Chain
from implantc.export._ops.operator import Shape, option
from implantc.export._ops.table import REDUCTIONS

# A longer chain has more constants than a Cortex-M has registers.
_MOST_STEPS = 3


def fuse_chains(graph: Graph) -> None:
    """Every element-wise node and every reduction becomes part of a FUSED node."""
    readers, outputs = graph.consumers(), set(graph.outputs)
    open_chains: dict[Tensor, tuple[Node, Chain]] = {}  # that the one reader may still extend
    absorbed: set[Node] = set()
    nodes = []
    for node in graph.nodes:
        if node.op not in FORMULAS and node.op not in REDUCTIONS:
            nodes.append(node)
            continue
        reduces = node.op in REDUCTIONS
        chain = (
            Chain((), node.input(0).shape, node) if reduces else Chain((node,), node.output.shape)
        )
        for tensor in dict.fromkeys([node.input(0)] if reduces else operands(node)):
            if tensor in open_chains and (joined := _join(open_chains[tensor][1], chain)):
                absorbed.add(open_chains.pop(tensor)[0])
                chain = joined
        if _length(chain) == 0 and not reduces:
            nodes.append(node)  # a reshape alone is free
            continue
        named = next((step for step in chain.steps if step.op != "RESHAPE"), node)
        nodes.append(Node(FUSED, [*leaves(chain)], node.outputs, {"chain": chain}, named.name))
        if not reduces and len(set(readers[node.output])) == 1 and node.output not in outputs:
            open_chains[node.output] = nodes[-1], chain
    graph.nodes = [node for node in nodes if node not in absorbed]


def _join(first: Chain, second: Chain) -> Chain | None:
    if math.prod(first.shape) != math.prod(second.shape):
        return None
    if _length(first) + _length(second) > _MOST_STEPS:
        return None
    if _is_flat(first) or _without_leading_ones(first.shape) == _without_leading_ones(second.shape):
        shape = second.shape
    elif _is_flat(second) and not second.reduction:
        shape = first.shape
    else:
        return None
    return Chain(first.steps + second.steps, shape, second.reduction)


def _length(chain: Chain) -> int:
    return sum(step.op != "RESHAPE" for step in chain.steps)


def _is_flat(chain: Chain) -> bool:
    """Whether it broadcasts nothing, so that its shape doesn't matter."""
    return all(is_scalar(t) or t.size == math.prod(chain.shape) for t in leaves(chain))


def _without_leading_ones(shape: Shape) -> Shape:
    return shape[next((axis for axis, size in enumerate(shape) if size > 1), len(shape)) :]


def fuse_sums_of_squares(graph: Graph) -> None:
    """A LayerNorm's variance comes as each row's product with itself."""
    for index, node in enumerate(graph.nodes):
        if node.op != "BATCH_MATMUL" or node.output.dtype != np.int8:
            continue
        is_square = node.input(0) is node.input(1) and node.output.shape[-2:] == (1, 1)
        if is_square and option(node, "adj_x") != option(node, "adj_y"):
            options = {"product": node}
            graph.nodes[index] = Node(
                SUM_OF_SQUARES, node.inputs[:1], node.outputs, options, node.name
            )
