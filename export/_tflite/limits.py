"""What TFLite's runtimes can't run, though TFLite Micro's reference kernels can, and the way round.

The rows for CMSIS-NN are read from tflite-micro 90b983c and the CMSIS-NN that it pins, 4ab83cc.
Each names the function at fault. Most of them give wrong numbers, and report success.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops import OPERATORS
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.operator import constant, constant_list
from implantc.export._ops.scales import activation_range, type_range
from implantc.export._ops.sliding_window import window_of
from implantc.export._passes.redundancy import drop_unused
from implantc.export._tflite import equivalents as other
from implantc.export._tflite.draft import Draft, Reshapes

CMSIS_NN = "TFLite Micro with CMSIS-NN"
LITERT = "Desktop LiteRT"

_INT8, _INT16, _BOTH = ("int8",), ("int16",), ("int8", "int16")
_LONG_FILTER = 512  # CMSIS-NN's MAX_COL_COUNT


@dataclass(frozen=True)
class Limit:
    what: str  # for people
    ops: tuple[str, ...]
    types: tuple[str, ...]
    is_met_by: Callable[[Node], bool]
    way_round: Callable[[Draft], Tensor | None] | None = None
    runtime: str = CMSIS_NN


def _rank(node: Node) -> int:
    return len(node.output.shape)


def _is_per_channel(node: Node) -> bool:
    scaling = node.input(1).quantisation
    return scaling is not None and len(scaling.scales) > 1


def _filter_size(node: Node) -> int:
    return math.prod(node.input(1).shape[1:])


def _is_grouped(node: Node) -> bool:
    return node.input(0).shape[-1] != node.input(1).shape[-1]


def _has_unfit_rows(node: Node) -> bool:
    is_convolved = node.output.dtype == np.int8 and _filter_size(node) % 4 == 0
    most = 2 if is_convolved and not _is_per_channel(node) else 4
    return not 2 <= _rank(node) <= most


def _overflows_on_odd_pixel(node: Node) -> bool:
    sizes = np.abs(constant(node, 1).reshape(-1, _filter_size(node)), dtype=np.int64).sum(axis=1)
    return math.prod(node.output.shape[1:3]) % 2 == 1 and bool(sizes.max() >= 2**16)


def _overruns_odd_filter(node: Node) -> bool:
    size = _filter_size(node)
    return size > _LONG_FILTER and size % 4 != 0 and node.output.shape[-1] % 2 == 1


def _strides_unevenly(node: Node) -> bool:
    window, depth = window_of(node), node.input(0).shape[-1]
    is_one_row = window.input[0] == window.kernel[0] == window.dilation[1] == 1
    stride, taps = window.stride[1], window.kernel[1]
    is_even = (window.output[1] - 1) * stride + taps == window.input[1]
    is_chosen = stride * depth % 4 == 0 and (taps > 1 or window.dilation[0] > 1)
    return not _is_grouped(node) and is_one_row and is_chosen and stride > 1 and not is_even


def _is_clamped(node: Node) -> bool:
    return activation_range(node) != type_range(node.output)


def _misplaces_rows(node: Node) -> bool:
    window = window_of(node)
    (down, across), (top, left) = window.stride, window.pad_before
    reach = [(window.input[a] - 1) * window.stride[a] + window.kernel[a] for a in (0, 1)]
    is_beyond = top + window.output[0] > reach[0] or left + window.output[1] > reach[1]
    is_uneven = top % down != 0 or window.kernel[0] < down or window.kernel[1] < across
    return node.output.shape[0] > 1 or is_beyond or is_uneven


def _is_taken_for_a_swap(node: Node) -> bool:
    """Whether it reaches the kernel that swaps the last two axes, and shouldn't."""
    order, shape = constant_list(node, 1), node.input(0).shape
    if len(order) != 2 and not (len(order) == 4 and order[:2] == [0, 1]):
        return False
    return order == sorted(order) or 7 * shape[-1] >= 2**16 or shape[-2] >= 2**16


def _is_huge(node: Node) -> bool:
    source = OPERATORS[node.op].operands_of(node)[0]
    is_long = node.op == "CONV_2D" and _filter_size(node) >= 2**16
    return is_long or max(*source.shape[1:3], *node.output.shape[1:3]) >= 2**15


LIMITS = (
    # fully_connected.cc: Prepare
    Limit(
        "an int16 dense layer with a scale for each channel",
        ("FULLY_CONNECTED",),
        _INT16,
        _is_per_channel,
        other.dense_as_convolution,
    ),
    # fully_connected.cc: the assertions of Prepare and EvalQuantizedInt8
    Limit(
        "a dense layer on one axis, five or more, or in int8 with one scale three or more",
        ("FULLY_CONNECTED",),
        _BOTH,
        _has_unfit_rows,
        other.dense_on_rows,
    ),
    # arm_convolve_s16 knows no groups, and sums a last pixel of its own in 32 bits.
    Limit("a grouped int16 convolution", ("CONV_2D",), _INT16, _is_grouped, other.group_by_group),
    Limit(
        "an int16 convolution with large sums and an odd number of pixels",
        ("CONV_2D",),
        _INT16,
        _overflows_on_odd_pixel,
        other.with_spare_column,
    ),
    # arm_nn_mat_mult_kernel_s16, with DSP instructions, adds in the bytes after the weights.
    Limit(
        "an int16 convolution with an odd number of long filters",
        ("CONV_2D",),
        _INT16,
        _overruns_odd_filter,
        other.with_spare_filter,
    ),
    # depthwise_conv.cc: Prepare sizes Helium's buffer from a stride that it never set.
    Limit(
        "a 1-D int8 depthwise convolution of one channel",
        ("DEPTHWISE_CONV_2D",),
        _INT8,
        lambda node: node.input(0).shape[1::2] == (1, 1) and node.output.shape[-1] > 1,
        other.depthwise_as_convolution,
    ),
    # arm_convolve_1_x_n_s8, with Helium
    Limit(
        "a strided 1-D int8 convolution whose last window doesn't end with its input",
        ("CONV_2D",),
        _INT8,
        _strides_unevenly,
        other.padded_apart,
    ),
    # transpose_conv.cc: CalculateOpData
    Limit(
        "a transposed convolution with an activation",
        ("TRANSPOSE_CONV",),
        _BOTH,
        _is_clamped,
        other.phase_by_phase,
    ),
    # arm_transpose_conv_s8, and the size of its buffer
    Limit(
        "an int8 transposed convolution with a batch, gaps or uneven padding",
        ("TRANSPOSE_CONV",),
        _INT8,
        _misplaces_rows,
        other.phase_by_phase,
    ),
    # transpose.cc: TransposeEvalInt8
    Limit(
        "an int8 transposition of five axes",
        ("TRANSPOSE",),
        _INT8,
        lambda node: _rank(node) > 4,
        other.run_by_run,
    ),
    # arm_transpose_s8_nhcw
    Limit(
        "an int8 transposition that moves nothing, or swaps very long axes",
        ("TRANSPOSE",),
        _INT8,
        _is_taken_for_a_swap,
        other.run_by_run,
    ),
    # pad.cc: PadEvalInt8
    Limit(
        "an int8 padding of five axes",
        ("PAD", "PADV2"),
        _INT8,
        lambda node: _rank(node) > 4,
        other.axis_by_axis,
    ),
    # maximum_minimum.cc: FillVariableShape. batch_matmul.cc: Prepare
    Limit(
        "a minimum, maximum or matrix product of five or more axes",
        ("MINIMUM", "MAXIMUM", "BATCH_MATMUL"),
        _BOTH,
        lambda node: _rank(node) > 4,
        other.with_merged_axes,
    ),
    # arm_softmax_s16 lets a probability of 1 wrap round.
    Limit(
        "an int16 softmax over one value",
        ("SOFTMAX",),
        _INT16,
        lambda node: node.output.shape[-1] == 1,
        other.as_certainty,
    ),
    # The convolutions and poolings keep sizes and places in 16 bits.
    Limit(
        "a convolution or pooling with an axis of over 32,767 values, or a filter of over 65,535",
        ("CONV_2D", "DEPTHWISE_CONV_2D", "TRANSPOSE_CONV", "MAX_POOL_2D", "AVERAGE_POOL_2D"),
        _BOTH,
        _is_huge,
    ),
    Limit("an int16 LSTM", (LSTM,), _INT16, lambda node: True, runtime=LITERT),
    Limit(
        "an int16 squared difference",
        ("SQUARED_DIFFERENCE",),
        _INT16,
        lambda node: True,
        runtime=LITERT,
    ),
)


def limits_met_by(node: Node) -> list[Limit]:
    rows = [limit for limit in LIMITS if node.op in limit.ops]
    dtype = OPERATORS[node.op].operands_of(node)[0].dtype.name if rows else ""
    return [limit for limit in rows if dtype in limit.types and limit.is_met_by(node)]


def within_limits(graph: Graph) -> Graph:
    """An integer graph with the same edges and bits, which goes round every limit that it can."""
    nodes: list[Node] = []
    reshapes = Reshapes()
    pending = graph.nodes[::-1]
    while pending:
        node = pending.pop()
        if replacement := _replacement(node, reshapes):
            pending += replacement[::-1]
            continue
        nodes.append(node)
        if node.op == "RESHAPE":
            reshapes.sources[node.output] = reshapes.sources.get(node.input(0), node.input(0))
    if nodes == graph.nodes:
        return graph
    result = Graph(graph.inputs, graph.outputs, nodes)
    drop_unused(result)
    return result


def _replacement(node: Node, reshapes: Reshapes) -> list[Node]:
    for limit in limits_met_by(node):
        draft = Draft(node, reshapes)
        if limit.way_round and (result := limit.way_round(draft)):
            return draft.finish(result)
    return []


def unfit_runtimes(graph: Graph) -> list[dict[str, str]]:
    """Each limit that a file's graph meets: its `runtime`, the `reason`, and the first `layer`."""
    first: dict[Limit, Node] = {}
    for node in graph.nodes:
        for limit in limits_met_by(node):
            first.setdefault(limit, node)
    return [
        {"runtime": limit.runtime, "reason": limit.what, "layer": node.name}
        for limit, node in first.items()
    ]
