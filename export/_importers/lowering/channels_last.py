"""TensorFlow's conventions, which Keras and TFLite share. Images have their channels last."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from implantc.export._importers.lowering import moving, sliding
from implantc.export._importers.lowering.sliding import Window
from implantc.export._importers.lowering.values import (
    Operand,
    checked_shape,
    expand_dims,
    move_axis,
    squeeze,
)
from implantc.export._passes.arithmetic import Array

SLICE_MASKS = ("begin", "end", "ellipsis", "new_axis", "shrink_axis")
Pair = Sequence[int]
Padding = str | Array  # SAME, VALID, or the widths before and after each of the two axes


def _windows(
    lengths: Pair, kernel: Pair, strides: Pair, dilations: Pair, padding: Padding
) -> list[Window]:
    windows = [Window(*setting) for setting in zip(kernel, strides, dilations, strict=True)]
    if not isinstance(padding, str):
        pairs = zip(windows, padding.tolist(), strict=True)
        return [dataclasses.replace(w, before=before, after=after) for w, (before, after) in pairs]
    if padding == "SAME":
        return [window.padded_same(n) for window, n in zip(windows, lengths, strict=True)]
    return windows


def as_planar(dilations: Pair, widths: Array) -> tuple[list[int], Array]:
    """A 1-D convolution's settings, for the one-row image that TensorFlow makes of its input."""
    missing = 2 - len(dilations)
    return [1] * missing + list(dilations), np.pad(widths, ((missing, 0), (0, 0)))


def convolve(
    x: Operand, weights: Array, bias: Array | None, strides: Pair, dilations: Pair, padding: Padding
) -> Operand:
    windows = _windows(x.shape[1:-1], weights.shape[2:], strides, dilations, padding)
    return move_axis(sliding.convolve(move_axis(x, -1, 1), weights, bias, windows), 1, -1)


def convolve_transposed(
    x: Operand, weights: Array, bias: Array | None, size: Pair, undone: tuple[Pair, Pair, Padding]
) -> Operand:
    """`undone` has the strides, dilations and padding of the convolution that this undoes."""
    windows = [
        dataclasses.replace(w, after=(length - 1) * w.stride + w.reach - w.before - wanted)
        for w, length, wanted in zip(
            _windows(size, weights.shape[2:], *undone), x.shape[1:3], size, strict=True
        )
    ]
    return move_axis(
        sliding.convolve_transposed(move_axis(x, -1, 1), weights, bias, windows), 1, -1
    )


def pool(
    function: Callable[[Operand, list[Window]], Operand],
    x: Operand,
    kernel: Pair,
    strides: Pair,
    padding: Padding,
) -> Operand:
    windows = _windows(x.shape[1:-1], kernel, strides, [1] * len(kernel), padding)
    return move_axis(function(move_axis(x, -1, 1), windows), 1, -1)


def resize(x: Operand, size: Pair, aligned: bool, centred: bool, *, is_linear: bool) -> Operand:
    checked_shape((x.shape[0], *size, x.shape[3]))
    for axis, wanted in enumerate(size, 1):
        length = x.shape[axis]
        step = (length - 1) / max(wanted - 1, 1) if aligned else length / wanted
        positions = (np.arange(wanted, dtype=np.float32) + 0.5 * centred) * np.float32(step)
        if is_linear:
            x = moving.interpolate(x, axis, positions - 0.5 * centred)
        else:
            x = moving.gather(x, np.minimum(np.floor(positions + 0.5 * aligned), length - 1), axis)
    return x


def unstack(x: Operand, axis: int) -> list[Operand]:
    return [squeeze(part, [axis]) for part in split_evenly(x, axis, x.shape[axis])]


def split_evenly(x: Operand, axis: int, count: int) -> list[Operand]:
    return moving.split(x, axis, [x.shape[axis] // count] * checked_shape([count])[0])


def split_sizes(x: Operand, axis: int, sizes: Sequence[int]) -> list[Operand]:
    rest = x.shape[axis] - sum(size for size in sizes if size >= 0)
    return moving.split(x, axis, [rest if size < 0 else size for size in sizes])


def slice_sizes(x: Operand, begin: Sequence[int], sizes: Sequence[int]) -> Operand:
    for axis, (start, size) in enumerate(zip(begin, sizes, strict=True)):
        x = moving.take_range(x, axis, start, None if size < 0 else start + size)
    return x


def strided_slice(
    x: Operand,
    begin: Sequence[int],
    end: Sequence[int],
    strides: Sequence[int],
    masks: Mapping[str, int],
) -> Operand:
    axis = 0
    for index, (start, stop, step) in enumerate(zip(begin, end, strides, strict=True)):
        flags = {name for name, mask in masks.items() if mask >> index & 1}
        if "ellipsis" in flags:
            later = range(index + 1, len(begin))
            axis = x.ndim - sum(not masks["new_axis"] >> bit & 1 for bit in later)
        elif "new_axis" in flags:
            x, axis = expand_dims(x, [axis]), axis + 1
        elif "shrink_axis" in flags:
            x = moving.gather(x, np.asarray(start), axis)
        else:
            ends = (None if "begin" in flags else start, None if "end" in flags else stop)
            x, axis = moving.take_range(x, axis, *ends, step), axis + 1
    return x
