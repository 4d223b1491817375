"""Reads a dense, convolution, depthwise or transposed convolution node as `Convolution`s."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from implantc.export._graph import Node
from implantc.export._kernels.matrix.convolution import Axis, Convolution
from implantc.export._kernels.nodes import SHARES_WEIGHTS
from implantc.export._ops.matrix import bias_of, channel_multipliers, source_of
from implantc.export._ops.operator import option
from implantc.export._ops.scales import activation_range, zero_point
from implantc.export._ops.sliding_window import window_of
from implantc.export._ops.table import WEIGHTED

FILTERS = frozenset(WEIGHTED) - {"TRANSPOSE_CONV"}  # each is one `Convolution`
DENSE = ("FULLY_CONNECTED", "BATCH_MATMUL")  # the second only if it is by one constant matrix


def convolution_of(node: Node) -> Convolution:
    """What the node does to one image, or to all the rows of a dense layer."""
    source, weights = source_of(node), np.asarray(node.input(1).data, np.int8)
    if node.op == "BATCH_MATMUL":
        weights = weights.reshape(weights.shape[-2:])
        weights = weights if option(node, "adj_y") else weights.T
    if node.op in DENSE:
        channels, depth = weights.shape
        rows = source.size // depth
        along = Axis(inputs=rows, input_step=depth, outputs=rows, output_step=channels)
        return _convolution(node, Axis(), along, 1, weights.reshape(channels, 1, 1, depth))
    if node.op == "DEPTHWISE_CONV_2D":
        weights = weights.transpose(3, 1, 2, 0)
    window, axes = window_of(node), []
    for index in range(2):
        axes.append(
            Axis(
                inputs=source.shape[1 + index],
                input_step=int(np.prod(source.shape[2 + index :])),
                taps=window.kernel[index],
                stride=window.stride[index],
                dilation=window.dilation[index],
                pad=window.pad_before[index],
                outputs=node.output.shape[1 + index],
                output_step=int(np.prod(node.output.shape[2 + index :])),
            )
        )
    return _convolution(node, axes[0], axes[1], source.shape[3] // weights.shape[3], weights)


def phases(transposed: Convolution) -> list[Convolution]:
    """A transposed convolution as an ordinary one for each place within its stride."""
    found = []
    for row in range(min(transposed.y.stride, transposed.y.outputs)):
        for column in range(min(transposed.x.stride, transposed.x.outputs)):
            (y, rows), (x, columns) = _phase(transposed.y, row), _phase(transposed.x, column)
            weights = transposed.weights[:, rows][:, :, columns]
            if weights.size == 0:
                # The stride is longer than the kernel, so only the bias reaches these outputs.
                weights = np.zeros((transposed.channels, y.taps, x.taps, transposed.depth), np.int8)
            offset = row * transposed.y.output_step + column * transposed.x.output_step
            found.append(replace(transposed, y=y, x=x, weights=weights, output_offset=offset))
    return found


def _phase(axis: Axis, first: int) -> tuple[Axis, list[int]]:
    """The axis for outputs first, first + stride and so on, and the taps that reach them."""
    newest_input, first_tap = divmod(first + axis.pad, axis.stride)
    taps = list(range(first_tap, axis.taps, axis.stride))[::-1]
    phase = replace(
        axis,
        taps=max(len(taps), 1),
        stride=1,
        pad=len(taps) - 1 - newest_input if taps else 0,
        outputs=len(range(first, axis.outputs, axis.stride)),
        output_step=axis.output_step * axis.stride,
    )
    return phase, taps


def _convolution(
    node: Node, y: Axis, x: Axis, groups: int, weights: NDArray[np.int8]
) -> Convolution:
    source, (lowest, highest) = source_of(node), activation_range(node)
    multipliers, shifts = channel_multipliers(node)
    return Convolution(
        y=y,
        x=x,
        groups=groups,
        weights=weights,
        biases=bias_of(node),
        multipliers=np.resize(multipliers.astype(np.int64), len(weights)),
        shifts=np.resize(shifts.astype(np.int64), len(weights)),
        dtype=source.dtype,
        input_zero_point=zero_point(source),
        output_zero_point=zero_point(node.output),
        lowest=lowest,
        highest=highest,
        shares_weights=groups == 1 and SHARES_WEIGHTS in node.options,
    )
