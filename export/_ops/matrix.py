"""Dense layers, convolutions and matrix products.

Integer sums are made in float64, where they are exact and BLAS is quick.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Array, Integers, integers
from implantc.export._graph import Node, Tensor
from implantc.export._ops.operator import (
    INT8_AND_16,
    Kind,
    Operator,
    Shape,
    constant,
    constant_list,
    option,
    require,
    with_rank,
)
from implantc.export._ops.scales import (
    activate_float,
    activation_range,
    finest_for_products,
    finish,
    reach,
    scale,
    zero_point,
)
from implantc.export._ops.sliding_window import patches, window_of
from implantc.export._requantise import quantise_multiplier, requantise, requantise_wide

_PATCH_ELEMENTS = 1 << 21  # copied at a time
_OVERFLOW = "its accumulator could overflow; split the layer, or shrink its weights or bias"


def source_of(node: Node) -> Tensor:
    return node.input(2 if node.op == "TRANSPOSE_CONV" else 0)


def bias_of(node: Node) -> Integers:
    """One for each output channel, and zero if the node has none."""
    return integers(_bias(node))


def channel_multipliers(node: Node) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """A multiplier and a shift for each output channel, or one of each for BATCH_MATMUL."""
    source, weights = source_of(node), node.input(1)
    scales = weights.quantisation.scales if weights.quantisation else ()
    pairs = _multipliers(scale(source), scales, scale(node.output))
    channels = 1 if node.op == "BATCH_MATMUL" else node.output.shape[-1]
    pairs = np.broadcast_to(pairs, (channels, 2))
    return pairs[:, 0].copy(), pairs[:, 1].copy()


@functools.lru_cache(maxsize=1024)
def _multipliers(source: float, weights: tuple[float, ...], result: float) -> NDArray[np.int32]:
    products = [source * float(np.float32(each)) for each in weights]
    return np.array([quantise_multiplier(each / result) for each in products], np.int32)


def largest_sums(filters: Array, bias: Integers, source: Tensor) -> Array:
    """For each row of weights, a bound on the size of its sum, however that is ordered."""
    sizes = np.abs(filters.astype(np.float64)).sum(axis=1)
    return np.asarray(sizes * reach(source) + np.abs(bias * 1.0))


def check_sums(largest: Array, shifts: Array, *, wide: bool) -> None:
    require(np.all(largest < (2.0**47 if wide else 2.0**31)), _OVERFLOW)
    require(
        np.all(shifts <= (7 if wide else 30)) and np.all(largest * 2.0**shifts < 2.0**31),
        "its rescaled sum could overflow, as its output's scale is far too small; "
        "calibrate on data that moves this layer",
    )


def _is_wide(node: Node) -> bool:
    """Whether sums are 64 bits wide and are rescaled with `requantise_wide`."""
    return bool(source_of(node).dtype == np.int16)


def _bias_index(node: Node) -> int:
    return 3 if node.op == "TRANSPOSE_CONV" else 2


def _bias(node: Node) -> Array:
    if node.optional_input(_bias_index(node)) is None:
        return np.zeros(node.output.shape[-1], np.int8)
    return constant(node, _bias_index(node)).ravel()


def _dense(node: Node, x: Array, weights: Array) -> Array:
    if weights.shape[1] == 1:
        # As in the hinges of an int16 function. Laid by column, NumPy's loops over it are long.
        return (weights * x.reshape(1, -1)).T
    return x.reshape(-1, weights.shape[1]) @ weights.T


def _convolve(node: Node, x: Array, weights: Array) -> Array:
    view = patches(window_of(node), x.reshape(-1, *x.shape[2:]))
    depth = weights.shape[-1]
    groups = x.shape[-1] // depth
    filters = weights.reshape(groups, len(weights) // groups, -1)
    sums = np.empty((*view.shape[:3], groups, filters.shape[1]), x.dtype)
    step = max(_PATCH_ELEMENTS // view[0].size, 1)
    for start in range(0, len(view), step):
        for group in range(groups):
            part = view[start : start + step, ..., group * depth : (group + 1) * depth]
            product = part.reshape(-1, filters.shape[2]) @ filters[group].T
            sums[start : start + step, :, :, group] = product.reshape(*part.shape[:3], -1)
    return sums


def _depthwise(node: Node, x: Array, weights: Array) -> Array:
    window = window_of(node)
    images = np.repeat(x.reshape(-1, *x.shape[2:]), weights.shape[-1] // x.shape[-1], axis=-1)
    sums: Array = np.einsum("nyxijc,ijc->nyxc", patches(window, images), weights[0])
    return sums


def _transposed(node: Node, x: Array, weights: Array) -> Array:
    window = window_of(node)
    images = x.reshape(-1, *x.shape[2:])
    (top, left), (height, width) = window.pad_before, window.output
    rows, columns = (window.input[axis] * window.stride[axis] for axis in (0, 1))
    size = (
        max(rows + window.kernel[0], top + height),
        max(columns + window.kernel[1], left + width),
    )
    sums = np.zeros((len(images), *size, len(weights)), x.dtype)
    stride_y, stride_x = window.stride
    for row, column in np.ndindex(window.kernel):
        product = images.reshape(-1, images.shape[-1]) @ weights[:, row, column].T
        target = sums[:, row : row + rows : stride_y, column : column + columns : stride_x]
        target += product.reshape(target.shape)
    return sums[:, top : top + height, left : left + width]


def _dense_shape(node: Node) -> list[Shape]:
    source, (units, depth) = node.input(0), constant(node, 1).shape
    require(source.size % depth == 0, "its weights don't fit its input")
    # Converters disagree about the leading axes, and the kernel only counts rows.
    declared = node.output.shape
    fits = declared[-1:] == (units,) and node.output.size == source.size // depth * units
    return [declared if fits else (source.size // depth, units)]


def _convolution_shape(node: Node) -> list[Shape]:
    source, weights = source_of(node), constant(node, 1)
    require(weights.ndim == 4, "its weights need four axes")
    window, depth, channels = window_of(node), source.shape[-1], len(weights)
    if node.op == "DEPTHWISE_CONV_2D":
        channels = weights.shape[-1]
        fits = len(weights) == 1 and channels % depth == 0
        fits &= option(node, "depth_multiplier") in (0, channels // depth)
    elif node.op == "TRANSPOSE_CONV":
        fits = weights.shape[-1] == depth
        require(constant_list(node, 0)[1:] == list(node.output.shape[1:]), "it has two shapes")
    else:
        fits = depth % weights.shape[-1] == 0 and channels % (depth // weights.shape[-1]) == 0
    require(fits, "its weights don't fit its input")
    return [(source.shape[0], *window.output, channels)]


def _check_weighted(node: Node) -> None:
    source, weights, channels = source_of(node), node.input(1), node.output.shape[-1]
    quantisation = weights.quantisation
    require(
        weights.dtype == np.int8 and quantisation and not any(quantisation.zero_points),
        "its weights must be int8 with a zero point of 0; convert with full integer quantisation",
    )
    assert quantisation
    axis = 3 if node.op == "DEPTHWISE_CONV_2D" else 0
    require(
        len(quantisation.scales) == 1
        or (len(quantisation.scales), quantisation.axis) == (channels, axis),
        "its weights need one scale, or one for each output channel",
    )
    require(option(node, "weights_format") in (0, "DEFAULT"), "its weights are shuffled")
    _check_bias(node)
    activation_range(node)
    filters = np.moveaxis(constant(node, 1), axis, 0).reshape(channels, -1)
    largest = largest_sums(filters, bias_of(node), source)
    check_sums(largest, channel_multipliers(node)[1], wide=_is_wide(node))


def _check_bias(node: Node) -> None:
    bias = node.optional_input(_bias_index(node))
    wanted = np.dtype(np.int64 if _is_wide(node) else np.int32)
    if bias is not None:
        require(
            (bias.dtype, bias.size) == (wanted, node.output.shape[-1]),
            f"it needs an {wanted} bias for each output channel",
        )
    elif _is_wide(node) and node.op in ("FULLY_CONNECTED", "CONV_2D"):
        # With no bias, this option is what sets the width of TFLite Micro's sums.
        require(option(node, "quantized_bias_type") != "INT32", "it needs an int64 bias")


def _rescale(node: Node, sums: Integers) -> Array:
    rescale = requantise_wide if _is_wide(node) else requantise
    return finish(node, rescale(sums, *channel_multipliers(node)))


def _rescale_in_place(node: Node, sums: Array) -> Array:
    """`_rescale` for a wide layer, several times quicker. `sums` is float64, and lacks the bias.

    `requantise_wide` rounds one product, halves up, and float64 holds that product exactly.
    """
    multipliers, shifts = channel_multipliers(node)
    factors = np.minimum((integers(multipliers) + 2**15) >> 16, 0x7FFF) * 2.0 ** (shifts - 15)
    sums *= factors
    sums += bias_of(node) * factors + (zero_point(node.output) + 0.5)
    return np.clip(np.floor(sums, out=sums), *activation_range(node), out=sums)


def _fits_float64(node: Node) -> bool:
    """Whether a wide layer's sums, times 15 bits of multiplier, stay well within 53 bits."""
    terms = node.input(1).size // node.output.shape[-1]
    return bool(terms * 2**22 + np.abs(bias_of(node)).max() < 2**36)


def _filter_multiplies(node: Node) -> int:
    """Padding included."""
    return node.output.size * node.input(1).size // node.output.shape[-1]


def _transposed_multiplies(node: Node) -> int:
    return source_of(node).size * node.input(1).size // node.input(1).shape[-1]


def _weighted(
    name: str,
    summary: str,
    options: str,
    shapes: Callable[[Node], list[Shape]],
    products: Callable[[Node, Array, Array], Array],
    *,
    position: int = 0,
    channel_axis: int = 0,
    multiplies: Callable[[Node], int] = _filter_multiplies,
    **traits: Any,
) -> Operator:
    """`position` is that of the data among its inputs."""

    def run_float(node: Node, *inputs: Array) -> Array:
        sums = products(node, inputs[position], constant(node, 1))
        return activate_float(node, sums.reshape(-1, node.output.shape[-1]) + _bias(node))

    def run_integer(node: Node, *inputs: Array) -> Array:
        x = inputs[position].astype(np.float64)
        if offset := zero_point(source_of(node)):
            x -= offset
        sums = products(node, x, constant(node, 1).astype(np.float64))
        sums = sums.reshape(-1, node.output.shape[-1])
        if _is_wide(node) and _fits_float64(node):
            return _rescale_in_place(node, sums)
        return _rescale(node, integers(sums) + bias_of(node))

    return Operator(
        name,
        summary,
        options,
        shapes,
        run_float,
        run_integer,
        INT8_AND_16,
        _check_weighted,
        operands=slice(position, position + 1),
        fuses_activation=True,
        channel_axis=channel_axis,
        weights=slice(1 if position else 0, None),  # not a transposed one's shape
        multiplies=multiplies,
        **traits,
    )


def _matrix_shape(node: Node, index: int, flag: str) -> Shape:
    *batch, rows, columns = node.input(index).shape
    return (*batch, columns, rows) if option(node, flag) else (*batch, rows, columns)


def _matmul_shape(node: Node) -> list[Shape]:
    left, right = _matrix_shape(node, 0, "adj_x"), _matrix_shape(node, 1, "adj_y")
    require(left[-1] == right[-2], "its matrices don't fit each other")
    return [(*np.broadcast_shapes(left[:-2], right[:-2]), left[-2], right[-1])]


def _matmul_float(node: Node, left: Array, right: Array) -> Array:
    rank = len(node.output.shape)
    left = left.swapaxes(-1, -2) if option(node, "adj_x") else left
    right = right.swapaxes(-1, -2) if option(node, "adj_y") else right
    return with_rank(left, rank) @ with_rank(right, rank)


def _matmul_integer(node: Node, left: Array, right: Array) -> Array:
    left = left.astype(np.float64) - zero_point(node.input(0))
    right = right.astype(np.float64) - zero_point(node.input(1))
    return _rescale(node, integers(_matmul_float(node, left, right)))


def _check_matmul(node: Node) -> None:
    depth = _matrix_shape(node, 0, "adj_x")[-1]
    largest = np.array(float(depth * reach(node.input(0)) * reach(node.input(1))))
    check_sums(largest, channel_multipliers(node)[1], wide=_is_wide(node))


def _finest_matmul(node: Node, scales: Sequence[float], bits: int) -> float:
    return finest_for_products(scales, bits, terms=max(node.input(0).shape[-2:]))


def _dense_options(node: Node) -> dict[str, Any]:
    return {} if len(node.output.shape) == 2 else {"keep_num_dims": True}


def _depthwise_options(node: Node) -> dict[str, Any]:
    return {"depth_multiplier": node.output.shape[-1] // node.input(0).shape[-1]}


OPERATORS = [
    _weighted(
        "FULLY_CONNECTED",
        "dense layer",
        "FullyConnectedOptions",
        _dense_shape,
        _dense,
        kind=Kind.ROWS,
        implied_options=_dense_options,
    ),
    _weighted(
        "CONV_2D",
        "convolution, with stride, dilation and groups",
        "Conv2DOptions",
        _convolution_shape,
        _convolve,
        kind=Kind.SLIDING,
        required_bias=2,
    ),
    _weighted(
        "DEPTHWISE_CONV_2D",
        "depthwise convolution, with a depth multiplier",
        "DepthwiseConv2DOptions",
        _convolution_shape,
        _depthwise,
        channel_axis=3,
        kind=Kind.SLIDING,
        implied_options=_depthwise_options,
        required_bias=2,
    ),
    _weighted(
        "TRANSPOSE_CONV",
        "transposed convolution",
        "TransposeConvOptions",
        _convolution_shape,
        _transposed,
        position=2,
        multiplies=_transposed_multiplies,
        required_bias=3,
    ),
    Operator(
        "BATCH_MATMUL",
        "product of two stacks of matrices",
        "BatchMatMulOptions",
        _matmul_shape,
        _matmul_float,
        _matmul_integer,
        INT8_AND_16,
        _check_matmul,
        operands=slice(0, 2),
        max_rank=5,
        multiplies=lambda node: node.output.size * _matrix_shape(node, 0, "adj_x")[-1],
        finest_scale=_finest_matmul,
        resolver_name="BatchMatMul",
    ),
]
