"""The writer of each kind of node that is left after the passes."""

from implantc.export._kernels import copies, elementwise, library_calls, matrix, recurrent
from implantc.export._kernels.layer import Writer

WRITERS: dict[str, Writer] = {
    **copies.WRITERS,
    **elementwise.WRITERS,
    **library_calls.WRITERS,
    **matrix.WRITERS,
    **recurrent.WRITERS,
}
