"""The writer of each kind of node that is left after the passes."""

from implantc.export._codegen import copying, elementwise, kernels, matrix, recurrent
from implantc.export._codegen.layer import Writer

WRITERS: dict[str, Writer] = {
    **copying.WRITERS,
    **elementwise.WRITERS,
    **kernels.WRITERS,
    **matrix.WRITERS,
    **recurrent.WRITERS,
}
