"""The C of BATCH_MATMUL."""

import math

import numpy as np

from implantc.export._graph import Node, Tensor
from implantc.export._kernels.layer import Layer
from implantc.export._kernels.loops import c_sum, repeat_if_many
from implantc.export._kernels.matrix.filters import write_filters
from implantc.export._ops.matrix import channel_multipliers
from implantc.export._ops.operator import option
from implantc.export._ops.scales import zero_point

_DEEPEST_WIDENED = 16383  # for icc_matmul, whose sums must stay under 2^30
_PANEL_BYTES = 1024  # of the rows that it widens at a time


def write_batch_matmul(layer: Layer) -> None:
    node = layer.node
    left, right, output = node.input(0), node.input(1), node.output
    if is_dense(node):
        write_filters(layer)
        return
    rows, columns = output.shape[-2:]
    is_left_transposed, is_right_transposed = option(node, "adj_x"), option(node, "adj_y")
    depth = left.shape[-2 if is_left_transposed else -1]
    panel = _panel_rows(rows, depth)
    multipliers, shifts = channel_multipliers(node)
    fields = {
        "rows": rows,
        "columns": columns,
        "depth": depth,
        "left_row_step": 1 if is_left_transposed else depth,
        "left_depth_step": rows if is_left_transposed else 1,
        "left_zero_point": zero_point(left),
        "right_column_step": depth if is_right_transposed else 1,
        "right_depth_step": 1 if is_right_transposed else columns,
        "right_zero_point": zero_point(right),
        "multiplier": int(multipliers[0]),
        "shift": int(shifts[0]),
        "output_zero_point": zero_point(output),
        "panel_rows": panel,
    }
    layer.include("icc_matmul.h")
    batches = output.shape[:-2]
    pointers = [layer.read(left, "left"), layer.read(right, "right"), layer.write(output)]
    arguments = [f"&{layer.struct('shape', 'icc_matmul_t', fields)}"]
    for pointer, tensor in zip(pointers, (left, right, output), strict=True):
        arguments.append(c_sum([(pointer, 1), *_batch_terms(tensor, len(batches))]))

    if left.dtype == np.int16:
        function = "icc_matmul16"
    elif layer.optimize == "size" or not panel_rows(node):
        function = "icc_matmul_direct"
    else:
        function = "icc_matmul"
        arguments.append(layer.scratch((panel + 2) * _in_units(depth), np.int16))
    code = f"{function}({', '.join(arguments)});"
    for axis in reversed(range(len(batches))):
        code = repeat_if_many(f"batch{axis}", batches[axis], code)
    layer.emit(code)


def panel_rows(node: Node) -> int:
    """How many rows are widened at a time, or 0 if the product is quicker without that."""
    left, right, (rows, columns) = node.input(0), node.input(1), node.output.shape[-2:]
    depth = left.shape[-2 if option(node, "adj_x") else -1]
    # Widened lines must be used more than once, and must not outweigh the matrices.
    is_small_beside = 8 * _in_units(depth) <= max(_PANEL_BYTES, (left.size + right.size) // 2)
    can_widen = depth <= _DEEPEST_WIDENED and channel_multipliers(node)[1][0] < 0
    pays = left.dtype == np.int8 and is_small_beside and min(rows, columns) > 1
    return _panel_rows(rows, depth) if can_widen and pays else 0


def _panel_rows(rows: int, depth: int) -> int:
    panels = math.ceil(rows / max(_PANEL_BYTES // (4 * _in_units(depth)) * 2, 2))
    return 2 * math.ceil(rows / panels / 2)


def _in_units(depth: int) -> int:
    return depth + -depth % 8


def is_dense(node: Node) -> bool:
    """Whether the right side is one matrix of weights."""
    right = node.input(1)
    return (
        right.data is not None
        and right.dtype == np.int8
        and zero_point(right) == 0
        and right.size == math.prod(right.shape[-2:])
        and not option(node, "adj_x")
    )


def _batch_terms(tensor: Tensor, rank: int) -> list[tuple[str, int]]:
    """The offset of a matrix, in which an axis of length 1 is broadcast."""
    shape = (1,) * (rank + 2 - len(tensor.shape)) + tensor.shape
    return [
        (f"batch{axis}", math.prod(shape[axis + 1 :])) for axis in range(rank) if shape[axis] > 1
    ]
