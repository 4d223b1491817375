"""The geometry of convolution and pooling."""

from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node
from implantc.export._ops.operator import option, require

Pair = tuple[int, int]  # y, x

# An option of our own, set only on the way to C: the padding before the first row and column.
# The output's shape then says how much follows the last.
PAD_BEFORE = "pad_before"


@dataclass(frozen=True)
class SlidingWindow:
    kernel: Pair
    stride: Pair
    dilation: Pair
    pad_before: Pair  # of the output, in a transposed convolution
    input: Pair
    output: Pair

    def span(self, axis: int) -> int:
        return (self.kernel[axis] - 1) * self.dilation[axis] + 1


def window_of(node: Node) -> SlidingWindow:
    transposed = node.op == "TRANSPOSE_CONV"
    source = node.input(2 if transposed else 0)
    require(len(source.shape) == len(node.output.shape) == 4, "it needs tensors with four axes")
    if node.op.endswith("POOL_2D"):
        kernel = (option(node, "filter_height"), option(node, "filter_width"))
    else:
        kernel = _plane(node.input(1).shape)
    stride = (option(node, "stride_h"), option(node, "stride_w"))
    dilation = (option(node, "dilation_h_factor"), option(node, "dilation_w_factor"))
    require(
        all(0 < value < 2**15 for value in (*kernel, *stride, *dilation)),
        "its kernel, stride or dilation is outside 1 to 32,767",
    )
    size, declared = _plane(source.shape), _plane(node.output.shape)
    if PAD_BEFORE in node.options:
        return SlidingWindow(kernel, stride, dilation, node.options[PAD_BEFORE], size, declared)

    def slide(axis: int) -> Pair:
        length = (declared if transposed else size)[axis]
        span = (kernel[axis] - 1) * dilation[axis] + 1
        starts = length if option(node, "padding") == "SAME" else length - span + 1
        count = -(-starts // stride[axis])
        return count, max((count - 1) * stride[axis] + span - length, 0) // 2

    (height, top), (width, left) = slide(0), slide(1)
    output = declared if transposed else (height, width)
    return SlidingWindow(kernel, stride, dilation, (top, left), size, output)


def patches(window: SlidingWindow, images: Array, fill: float = 0) -> Array:
    """A view of NHWC images as (image, y, x, kernel y, kernel x, channel)."""
    pads = [(0, 0)] * 4
    for axis in (0, 1):
        needed = (window.output[axis] - 1) * window.stride[axis] + window.span(axis)
        before = window.pad_before[axis]
        pads[axis + 1] = (before, max(needed - before - window.input[axis], 0))
    padded = np.pad(images, pads, constant_values=fill) if np.any(pads) else images
    spans = (window.span(0), window.span(1))
    view = np.lib.stride_tricks.sliding_window_view(padded, spans, axis=(1, 2))
    (stride_y, stride_x), (step_y, step_x) = window.stride, window.dilation
    view = view[:, ::stride_y, ::stride_x, :, ::step_y, ::step_x]
    return np.moveaxis(view[:, : window.output[0], : window.output[1]], 3, 5)


def _plane(shape: tuple[int, ...]) -> Pair:
    return shape[1], shape[2]
