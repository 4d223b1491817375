"""The C of the operators that multiply matrices.

A node with constant filters is read as a `Convolution` (filter_nodes.py). The library's kernels can
compute any of those on any core (portable.py). For speed, cores with DSP or Helium instructions
get kernels that are written for the layer (dsp_kernels.py, helium_kernels.py), called on tiles of
the output (tiles.py, tile_calls.py).
"""

from implantc.export._kernels.layer import Writer
from implantc.export._kernels.matrix.batch_matmul import write_batch_matmul
from implantc.export._kernels.matrix.filters import write_filters
from implantc.export._ops.table import WEIGHTED

WRITERS: dict[str, Writer] = {
    "BATCH_MATMUL": write_batch_matmul,
    **dict.fromkeys(WEIGHTED, write_filters),
}
