"""Chooses between generated kernels and the library's, for a whole network.

The library's are paid for once, and generated ones for each shape of layer. So the library is
usually smaller, but not where layers are few, or have one scale for many filters.
"""

from implantc.export._graph import Graph
from implantc.export._kernels.matrix.constant_channels import with_tame_scales
from implantc.export._kernels.matrix.convolution import Convolution, simplified
from implantc.export._kernels.matrix.dsp_kernels import dsp_kernels
from implantc.export._kernels.matrix.filter_nodes import FILTERS, convolution_of
from implantc.export._kernels.matrix.tiles import best_tiling
from implantc.export._kernels.nodes import GENERATED

# Rough bytes on a Cortex-M4.
_LIBRARY_BYTES = 1800
_LIBRARY_LAYER_BYTES = 120
_LIBRARY_CHANNEL_BYTES = 12
_COPYING_BYTES = 800
_INSTRUCTION_BYTES = 3.5


def mark_smaller_kernels(graph: Graph) -> None:
    nodes = [node for node in graph.nodes if node.op in FILTERS]
    convs = [with_tame_scales(simplified(convolution_of(node))) for node in nodes]
    if _generated_bytes(convs) < _library_bytes(convs):
        for node in nodes:
            node.options[GENERATED] = True


def _library_bytes(convs: list[Convolution]) -> float:
    weights = sum(map(len, {conv.weights.tobytes() for conv in convs}))
    rest = sum(_LIBRARY_LAYER_BYTES + _LIBRARY_CHANNEL_BYTES * conv.channels for conv in convs)
    return _LIBRARY_BYTES + weights + rest


def _generated_bytes(convs: list[Convolution]) -> float:
    tables, instructions, copiers = set(), {}, set()
    for conv in convs:
        tiling = best_tiling(conv, dsp_kernels)
        if tiling is None:
            return float("inf")
        tables |= {tiling.table(), tiling.kernel.scaling_table()}
        code = tiling.kernel.assemble(tiling.tile)
        instructions[code.body()] = code.instructions
        if tiling.strips:
            copiers.add(tiling.kernel.widens)
    code_bytes = _INSTRUCTION_BYTES * sum(instructions.values()) + _COPYING_BYTES * len(copiers)
    return code_bytes + sum(map(len, tables))
