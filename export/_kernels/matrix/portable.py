"""Calls of the library's kernels, which take any shape on any core and are shared by all layers."""

import numpy as np
from numpy.typing import NDArray

from implantc.export._kernels.layer import Layer
from implantc.export._kernels.matrix.convolution import Convolution

_BLOCK = 4  # filters, and weights of each, that icc_conv takes at a time
_WEIGHT_OFFSET = 128


def portable_call(layer: Layer, conv: Convolution, when: str) -> str:
    """The statement that computes it from `input`, `output` and, if it needs that, `scratch`."""
    shape = layer.struct("shape", "icc_sliding_t", _shape_fields(conv), when=when)
    output = f"output + {conv.output_offset}" if conv.output_offset else "output"
    if conv.is_wide:
        layer.include("icc_conv16.h")
        scaling = np.stack([conv.multipliers, conv.shifts], axis=1).astype(np.int32)
        tables = [
            layer.array("weights", conv.weights, when=when),
            layer.array("biases", conv.biases, when=when, align=8),
            layer.array("scaling", scaling, when=when),
        ]
        return f"icc_conv16(&{shape}, {', '.join(tables)}, input, {output});"
    if _is_depthwise(conv):
        layer.include("icc_depthwise.h")
        taps = conv.weights.reshape(conv.groups, -1).T
        triples = _scaling(conv, conv.biases).reshape(conv.groups, conv.filters, 3).swapaxes(0, 1)
        weights = layer.array("weights", taps, when=when)
        scales = layer.array("scaling", triples, when=when)
        return f"icc_depthwise(&{shape}, {weights}, {scales}, input, {output});"
    layer.include("icc_conv.h")
    weights = layer.array("weights", _in_blocks(conv), when=when)
    scales = layer.array("scaling", _scaling(conv, conv.folded_biases()), when=when)
    patch = "scratch" if portable_scratch_bytes(conv) else "NULL"
    return f"icc_conv(&{shape}, {weights}, {scales}, input, {output}, {patch});"


def portable_scratch_bytes(conv: Convolution) -> int:
    is_pointwise = conv.length == conv.depth and not conv.is_padded
    return 0 if conv.is_wide or _is_depthwise(conv) or is_pointwise else conv.length


def _is_depthwise(conv: Convolution) -> bool:
    return conv.depth == 1 and conv.filters < conv.groups


def _shape_fields(conv: Convolution) -> dict[str, int]:
    y, x = conv.y, conv.x
    return {
        "input_height": y.inputs,
        "input_row_step": y.input_step,
        "kernel_height": y.taps,
        "stride_y": y.stride,
        "dilation_y": y.dilation,
        "pad_top": y.pad,
        "output_height": y.outputs,
        "output_row_step": y.output_step,
        "input_width": x.inputs,
        "input_pixel_step": x.input_step,
        "kernel_width": x.taps,
        "stride_x": x.stride,
        "dilation_x": x.dilation,
        "pad_left": x.pad,
        "output_width": x.outputs,
        "output_pixel_step": x.output_step,
        "groups": conv.groups,
        "depth": conv.depth,
        "filters": conv.filters,
        "input_zero_point": conv.input_zero_point,
        "output_zero_point": conv.output_zero_point,
        "lowest": conv.lowest,
        "highest": conv.highest,
    }


def _scaling(conv: Convolution, biases: NDArray[np.int64]) -> NDArray[np.int32]:
    return np.stack([biases, conv.multipliers, conv.shifts], axis=1).astype(np.int32)


def _in_blocks(conv: Convolution) -> NDArray[np.uint8]:
    """The weights in the order that icc_conv.h describes."""
    rows = conv.rows().reshape(conv.groups, conv.filters, conv.length)
    rows = np.pad(rows, [(0, 0), (0, -conv.filters % _BLOCK), (0, 0)]) + _WEIGHT_OFFSET
    blocks = rows.reshape(-1, _BLOCK, conv.length)
    whole = conv.length - conv.length % _BLOCK
    quads = blocks[..., :whole].reshape(len(blocks), _BLOCK, whole // _BLOCK, _BLOCK)
    parts = [quads.swapaxes(1, 2), blocks[..., whole:].swapaxes(1, 2)]
    flat = [part.reshape(len(blocks), part[0].size) for part in parts]
    return np.concatenate(flat, axis=1).astype(np.uint8)
