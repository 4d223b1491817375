"""The C of the operators that multiply matrices.

A node with constant filters is read as a `Convolution` (lowering.py). The library's kernels can
compute any of those on any core (portable.py). For speed, cores with DSP or Helium instructions
get kernels that are written for the layer (dsp_kernels.py, helium_kernels.py), called on tiles of
the output (tiling.py, tiled.py).
"""

from implantc.export._codegen.layer import Writer
from implantc.export._codegen.matrix.batch_matmul import write_batch_matmul
from implantc.export._codegen.matrix.filters import write_filters
from implantc.export._codegen.matrix.footprint import mark_smaller_kernels
from implantc.export._codegen.matrix.pruning import prune_channels
from implantc.export._codegen.matrix.sharing import mark_shared_weights
from implantc.export._graph import Graph

WRITERS: dict[str, Writer] = {
    "BATCH_MATMUL": write_batch_matmul,
    "CONV_2D": write_filters,
    "DEPTHWISE_CONV_2D": write_filters,
    "FULLY_CONNECTED": write_filters,
    "TRANSPOSE_CONV": write_filters,
}


def prepare(graph: Graph, optimize: str) -> None:
    """Remove useless channels, and mark the nodes whose kernels depend on the whole network."""
    prune_channels(graph)
    mark_shared_weights(graph)
    if optimize == "size":
        mark_smaller_kernels(graph)
