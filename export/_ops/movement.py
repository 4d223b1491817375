"""Operators that only move values. One function serves floats and integers."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node
from implantc.export._ops.operator import (
    FUSED,
    INT8,
    INT8_AND_16,
    Kind,
    Operator,
    Run,
    Shape,
    constant,
    constant_list,
    option,
    positive_axis,
    require,
)
from implantc.export._ops.scales import scale, zero_point

MOST_JOINED = 10  # TFLite Micro's limit on the inputs of a concatenation
_ALL = (*INT8_AND_16, "int32")
_EXAMPLES = slice(None)


def paddings(node: Node) -> list[tuple[int, int]]:
    """How much goes before and after each axis."""
    flat = constant_list(node, 1)
    require(len(flat) == 2 * len(node.input(0).shape), "it needs two paddings for each axis")
    require(min(flat, default=0) >= 0, "its padding is negative; use a slice")
    return list(zip(flat[::2], flat[1::2], strict=True))


def pad_value(node: Node) -> float:
    if node.optional_input(2) is None:
        return zero_point(node.output)
    return float(constant(node, 2).item())


def joined_axis(node: Node) -> int:
    return positive_axis(option(node, "axis"), len(node.output.shape))


def gathered_axis(node: Node) -> int:
    require(option(node, "batch_dims") == 0, "it has batch_dims; gather with a batch of one")
    return positive_axis(option(node, "axis"), len(node.input(0).shape))


def _reshape(node: Node, x: Array, *_: Array) -> Array:
    return x.reshape(len(x), *node.output.shape)


def _transpose(node: Node, x: Array, _: Array) -> Array:
    return x.transpose(0, *(positive_axis(axis, x.ndim - 1) + 1 for axis in constant_list(node, 1)))


def _slice(node: Node, x: Array, *_: Array) -> Array:
    index = [_EXAMPLES]
    for length, start, size in zip(
        x.shape[1:], constant_list(node, 1), constant_list(node, 2), strict=True
    ):
        stop = length if size == -1 else start + size
        require(0 <= start <= stop <= length, "it reaches outside its input")
        index.append(slice(start, stop))
    return x[tuple(index)]


def _strided_slice(node: Node, x: Array, *_: Array) -> Array:
    require(
        not any(option(node, name) for name in ("ellipsis_mask", "new_axis_mask", "offset")),
        "TFLite Micro has no ellipsis or new axis in a slice; name every axis, and reshape",
    )
    index: list[int | slice] = [_EXAMPLES]
    bounds = zip(*(constant_list(node, position) for position in (1, 2, 3)), strict=True)
    for axis, (start, stop, step) in enumerate(bounds):
        from_start, to_end, shrinks = (
            option(node, name) >> axis & 1
            for name in ("begin_mask", "end_mask", "shrink_axis_mask")
        )
        if shrinks:
            require(step > 0, "it drops an axis that it walks backwards")
            index.append(0 if from_start else start)
        else:
            index.append(slice(None if from_start else start, None if to_end else stop, step))
    return x[tuple(index)]


def _reverse(node: Node, x: Array, _: Array) -> Array:
    axes = sorted(positive_axis(axis, x.ndim - 1) + 1 for axis in constant_list(node, 1))
    require(axes[-1] - axes[0] == len(axes) - 1, "its axes must be adjacent; reverse in two steps")
    return np.flip(x, tuple(axes))


def _split(node: Node, _: Array, x: Array) -> list[Array]:
    axis = positive_axis(constant_list(node, 0)[0], x.ndim - 1)
    return np.split(x, len(node.outputs), axis + 1)


def _split_by_sizes(node: Node, x: Array, *_: Array) -> list[Array]:
    axis = positive_axis(constant_list(node, 2)[0], x.ndim - 1) + 1
    sizes = constant_list(node, 1)
    sizes = [x.shape[axis] - sum(sizes) - 1 if size == -1 else size for size in sizes]
    return np.split(x, list(itertools.accumulate(sizes[:-1])), axis)


def _unpack(node: Node, x: Array) -> list[Array]:
    axis = positive_axis(option(node, "axis"), x.ndim - 1) + 1
    require(x.shape[axis] == len(node.outputs), "it needs an output for each slice")
    return list(np.moveaxis(x, axis, 0))


def _broadcast(node: Node, x: Array, _: Array) -> Array:
    extra = (None,) * (len(node.output.shape) + 1 - x.ndim)
    return np.broadcast_to(x[(_EXAMPLES, *extra)], (len(x), *node.output.shape))


def _concatenate(node: Node, *parts: Array) -> Array:
    return np.concatenate(parts, joined_axis(node) + 1)


def _pack(node: Node, *parts: Array) -> Array:
    return np.stack(parts, joined_axis(node) + 1)


def _pad(node: Node, x: Array, *_: Array) -> Array:
    return np.pad(x, [(0, 0), *paddings(node)], constant_values=pad_value(node))


def _mirror_pad(node: Node, x: Array, _: Array) -> Array:
    reflects = option(node, "mode") == "REFLECT"
    for length, pair in zip(x.shape[1:], paddings(node), strict=True):
        require(max(pair) <= length - reflects, "its padding is longer than its input")
    return np.pad(x, [(0, 0), *paddings(node)], "reflect" if reflects else "symmetric")


def _blocks(node: Node) -> tuple[list[int], list[int]]:
    """The block's height and width, and the margins of both, with a missing width filled in."""
    block, margins = constant_list(node, 1), constant_list(node, 2)
    require(len(node.input(0).shape) == len(block) + 2 in (3, 4), "it needs three or four axes")
    require(min(margins) >= 0 and min(block) > 0, "its block or padding is negative")
    return [*block, 1][:2], [*margins, 0, 0][:4]


def _space_to_batch(node: Node, x: Array, *_: Array) -> Array:
    (high, wide), (top, bottom, left, right) = _blocks(node)
    images = x if x.ndim == 5 else x[:, :, :, None]
    pads = [(0, 0), (0, 0), (top, bottom), (left, right), (0, 0)]
    images = np.pad(images, pads, constant_values=zero_point(node.output))
    examples, batch, height, width, depth = images.shape
    cut = images.reshape(examples, batch, height // high, high, width // wide, wide, depth)
    shape = (examples, batch * high * wide, height // high, width // wide, depth)
    moved = cut.transpose(0, 3, 5, 1, 2, 4, 6).reshape(shape)
    return moved if x.ndim == 5 else moved[:, :, :, 0]


def _batch_to_space(node: Node, x: Array, *_: Array) -> Array:
    (high, wide), (top, bottom, left, right) = _blocks(node)
    images = x if x.ndim == 5 else x[:, :, :, None]
    examples, batch, height, width, depth = images.shape
    batch //= high * wide
    cut = images.reshape(examples, high, wide, batch, height, width, depth)
    shape = (examples, batch, height * high, width * wide, depth)
    moved = cut.transpose(0, 3, 4, 1, 5, 2, 6).reshape(shape)
    moved = moved[:, :, top : height * high - bottom, left : width * wide - right]
    return moved if x.ndim == 5 else moved[:, :, :, 0]


def _depth_to_space(node: Node, x: Array) -> Array:
    block = option(node, "block_size")
    examples, batch, height, width, depth = x.shape
    require(block > 0 and depth % block**2 == 0, "its channels don't divide into square blocks")
    depth //= block**2
    cut = x.reshape(examples, batch, height, width, block, block, depth)
    return cut.swapaxes(3, 4).reshape(examples, batch, height * block, width * block, depth)


def _gather(node: Node, x: Array, indices: Array) -> Array:
    """TFLite Micro leaves an index out of range undefined. Here it takes the nearest end."""
    axis = gathered_axis(node)
    if node.input(1).data is not None:
        return np.take(x, constant(node, 1), axis + 1, mode="clip")
    if node.input(0).data is not None:
        return np.moveaxis(np.take(constant(node, 0), indices, axis, mode="clip"), axis, 0)
    return np.stack([np.take(*pair, axis, mode="clip") for pair in zip(x, indices, strict=True)])


def _gathered_shape(node: Node) -> list[Shape]:
    axis, shape = gathered_axis(node), node.input(0).shape
    require(node.input(1).dtype == np.int32, "its indices must be int32")
    if node.input(1).data is not None:
        indices = constant(node, 1)
        require(np.all((indices >= 0) & (indices < shape[axis])), "it reaches outside its input")
    return [(*shape[:axis], *node.input(1).shape, *shape[axis + 1 :])]


def _check_concatenation(node: Node) -> None:
    require(
        len(node.inputs) <= MOST_JOINED,
        f"TFLite Micro joins at most {MOST_JOINED} tensors; concatenate in two steps",
    )
    require(option(node, FUSED) == "NONE", "it has an activation fused in")
    if node.output.dtype == np.int8:
        tensors = [*filter(None, node.inputs), node.output]
        require(
            len({(scale(tensor), zero_point(tensor)) for tensor in tensors}) == 1,
            "its inputs and output must share a scale and a zero point",
        )


def _shapes_by_running(run: Run) -> Callable[[Node], list[Shape]]:
    """Run on no examples, which costs nothing however large the tensors claim to be."""

    def shapes(node: Node) -> list[Shape]:
        empty = [tensor and np.empty((0, *tensor.shape), tensor.dtype) for tensor in node.inputs]
        result = run(node, *empty)
        return [part.shape[1:] for part in (result if isinstance(result, list) else [result])]

    return shapes


def _reshaped(node: Node) -> list[Shape]:
    require(node.input(0).size == node.output.size, "it changes the number of values")
    return [node.output.shape]


def _move(
    kind: Kind,
    name: str,
    summary: str,
    options: str,
    run: Run,
    types: tuple[str, ...] = _ALL,
    **traits: Any,
) -> Operator:
    traits.setdefault("shapes", _reshaped if kind is Kind.RESHAPE else _shapes_by_running(run))
    return Operator(
        name,
        summary,
        options,
        run_float=run,
        run_integer=run,
        types=types,
        kind=kind,
        same_scale=True,
        **traits,
    )


_reshaping = functools.partial(_move, Kind.RESHAPE)
_view = functools.partial(_move, Kind.VIEW)
_shuffle = functools.partial(_move, Kind.SHUFFLE)
_padding = functools.partial(_move, Kind.PAD, max_rank=5)
_join = functools.partial(_move, Kind.JOIN, operands=slice(None))

OPERATORS = [
    _reshaping(
        "RESHAPE",
        "a new shape",
        "ReshapeOptions",
        _reshape,
        (*_ALL, "uint8"),
        max_rank=8,
        implied_options=lambda node: {"new_shape": list(node.output.shape)},
    ),
    _reshaping("SQUEEZE", "drops axes of length 1", "SqueezeOptions", _reshape),
    _reshaping(
        "EXPAND_DIMS", "adds an axis of length 1", "ExpandDimsOptions", _reshape, INT8_AND_16
    ),
    _view("TRANSPOSE", "reorders axes", "TransposeOptions", _transpose, INT8_AND_16, max_rank=5),
    _view("SLICE", "a block", "SliceOptions", _slice, max_rank=5),
    _view("STRIDED_SLICE", "a slice with steps", "StridedSliceOptions", _strided_slice, max_rank=4),
    _view("REVERSE_V2", "reverses adjacent axes", "ReverseV2Options", _reverse),
    _view("SPLIT", "equal parts", "SplitOptions", _split, operands=slice(1, 2)),
    _view("SPLIT_V", "parts of given sizes", "SplitVOptions", _split_by_sizes),
    _view("UNPACK", "every slice of an axis", "UnpackOptions", _unpack),
    # LiteRT has no first version of this one.
    _view("BROADCAST_TO", "repeats along axes of length 1", "", _broadcast, max_rank=5, version=2),
    _join(
        "CONCATENATION",
        "joins along an axis",
        "ConcatenationOptions",
        _concatenate,
        check=_check_concatenation,
    ),
    _join("PACK", "stacks on a new axis", "PackOptions", _pack),
    _padding("PAD", "pads with zero", "PadOptions", _pad),
    _padding("PADV2", "pads with a constant", "PadV2Options", _pad, resolver_name="PadV2"),
    _shuffle("MIRROR_PAD", "pads by reflection", "MirrorPadOptions", _mirror_pad, INT8, max_rank=5),
    _shuffle("SPACE_TO_BATCH_ND", "opens a dilated convolution", "", _space_to_batch, INT8),
    _shuffle("BATCH_TO_SPACE_ND", "closes a dilated convolution", "", _batch_to_space, INT8),
    _shuffle(
        "DEPTH_TO_SPACE",
        "spreads channels over blocks of pixels",
        "DepthToSpaceOptions",
        _depth_to_space,
        INT8,
    ),
    _shuffle(
        "GATHER",
        "picks by constant or computed indices",
        "GatherOptions",
        _gather,
        INT8,
        shapes=_gathered_shape,
        weights=slice(None),
    ),
]
