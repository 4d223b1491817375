"""Nodes of our own, which the passes make on the way to C. No .tflite file holds them."""

from dataclasses import dataclass

import numpy as np

from implantc.core._face import Integers, integers
from implantc.export._graph import Node, Tensor
from implantc.export._kernels.loops import dense_steps
from implantc.export._ops.operator import Shape

VIEW = "VIEW"  # any slice, transpose, reversal or broadcast; its option "view" is a `View`
TABLE = "TABLE"  # a function of an 8-bit input; its second input has the result for each byte
FUSED = "FUSED"  # its option "chain" is a `Chain`
SUM_OF_SQUARES = "SUM_OF_SQUARES"  # of each row; its option "product" is the BATCH_MATMUL it was
PLACE = "PLACE"  # fills the box of its output that begins at its option "start"; others do the rest
FROM_TOTAL = "FROM_TOTAL"  # ends the sum or mean that is its option "of", given the total in int32

APART = "apart"  # an option of a VIEW or a PLACE: copy, so that the larger tensor needn't live on
SHARES_WEIGHTS = "shares_weights"  # an option of a filter: others use its weights at other scales
GENERATED = "generated"  # an option of a filter: write kernels for it, even if optimising for size


@dataclass(frozen=True)
class View:
    """The output at an index is the input at `start + index @ moves`."""

    start: Integers
    moves: Integers

    def offset_in(self, source: Tensor) -> int:
        return int(self.start @ integers(dense_steps(source.shape)))

    def steps_in(self, source: Tensor) -> Shape:
        return tuple((self.moves @ integers(dense_steps(source.shape))).tolist())


@dataclass(frozen=True)
class Chain:
    """Element-wise nodes that one loop computes, without storing what passes between them."""

    steps: tuple[Node, ...]
    shape: Shape  # against which inputs are broadcast, if they have fewer elements
    reduction: Node | None = None  # of the last step's output, in `shape`


def view_node(source: Tensor, output: Tensor, view: View, name: str) -> Node:
    return Node(VIEW, [source], [output], {"view": view}, name)


def block_view(start: Shape) -> View:
    return View(integers(start), np.eye(len(start), dtype=np.int64))


def shared_offset(node: Node) -> int | None:
    """Where the node's output already lies within its input, in bytes, if it does."""
    if node.op == "RESHAPE":
        return 0
    if node.op != VIEW or APART in node.options:
        return None
    source, view = node.input(0), node.options["view"]
    if not _is_one_run(node.output.shape, view.steps_in(source)):
        return None
    return int(view.offset_in(source)) * source.dtype.itemsize


def placed_start(node: Node) -> int:
    """The first element of its output that a PLACE fills."""
    steps = dense_steps(node.output.shape)
    return sum(int(at) * step for at, step in zip(node.options["start"], steps, strict=True))


def placed_offset(node: Node) -> int | None:
    """Where the input of a PLACE could lie within its output, in bytes, if it could."""
    if APART in node.options or not _is_one_run(
        node.input(0).shape, dense_steps(node.output.shape)
    ):
        return None
    return placed_start(node) * node.output.dtype.itemsize


def _is_one_run(shape: Shape, steps: Shape) -> bool:
    axes = zip(shape, steps, dense_steps(shape), strict=True)
    return all(size == 1 or step == dense for size, step, dense in axes)
