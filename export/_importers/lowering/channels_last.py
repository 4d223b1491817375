"""Convolution and pooling as Keras and TFLite state them, on signals with their channels last."""

import dataclasses
from collections.abc import Callable, Sequence

from implantc.core._face import Array
from implantc.export._importers.lowering import convolutions
from implantc.export._importers.lowering.convolutions import Slide
from implantc.export._importers.lowering.values import Operand, move_axis

Pair = Sequence[int]
Padding = str | Array  # SAME, VALID, or the widths before and after each axis of space


def _windows(
    lengths: Pair, kernel: Pair, strides: Pair, dilations: Pair, padding: Padding
) -> list[Slide]:
    windows = [Slide(*setting) for setting in zip(kernel, strides, dilations, strict=True)]
    if not isinstance(padding, str):
        pairs = zip(windows, padding.tolist(), strict=True)
        return [dataclasses.replace(w, before=before, after=after) for w, (before, after) in pairs]
    if padding == "SAME":
        return [window.padded_same(n) for window, n in zip(windows, lengths, strict=True)]
    return windows


def convolve(
    x: Operand, weights: Array, bias: Array | None, strides: Pair, dilations: Pair, padding: Padding
) -> Operand:
    windows = _windows(x.shape[1:-1], weights.shape[2:], strides, dilations, padding)
    return move_axis(convolutions.convolve(move_axis(x, -1, 1), weights, bias, windows), 1, -1)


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
        convolutions.convolve_transposed(move_axis(x, -1, 1), weights, bias, windows), 1, -1
    )


def pool(
    function: Callable[[Operand, list[Slide]], Operand],
    x: Operand,
    kernel: Pair,
    strides: Pair,
    padding: Padding,
) -> Operand:
    windows = _windows(x.shape[1:-1], kernel, strides, [1] * len(kernel), padding)
    return move_axis(function(move_axis(x, -1, 1), windows), 1, -1)
