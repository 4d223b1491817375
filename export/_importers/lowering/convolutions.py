"""Convolution and pooling. Signals here are (batch, channels, *space)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Tensor
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement
from implantc.export._importers.lowering.products import weight_tensors
from implantc.export._importers.lowering.reductions import reduce
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    checked_shape,
    expand_dims,
    lay,
    move_axis,
    reshape,
    squeeze,
)
from implantc.export._ops.operator import FUSED
from implantc.export._passes.editor import indices

_CHANNELS_LAST = (0, 2, 3, 1)
_LONG_AVERAGE = 8


@dataclass(frozen=True)
class Slide:
    """How a kernel slides along one axis."""

    size: int = 1
    stride: int = 1
    dilation: int = 1
    before: int = 0
    after: int = 0

    def __post_init__(self) -> None:
        if min(self.size, self.stride, self.dilation) < 1:
            raise ValueError("its kernel, stride and dilation aren't all positive")
        checked_shape([max(self.reach, self.stride, abs(self.before), abs(self.after))])

    @property
    def reach(self) -> int:
        return (self.size - 1) * self.dilation + 1

    def count(self, length: int) -> int:
        return (length + self.before + self.after - self.reach) // self.stride + 1

    def padded_same(self, length: int, *, more_before: bool = False) -> "Slide":
        total = max((-(-length // self.stride) - 1) * self.stride + self.reach - length, 0)
        before = (total + more_before) // 2
        return Slide(self.size, self.stride, self.dilation, before, total - before)

    def is_same(self, length: int) -> bool:
        same = self.padded_same(length)
        return self.before == same.before and self.count(length) == same.count(length)


def _as_image(x: Operand, windows: Sequence[Slide]) -> tuple[Value, list[Slide]]:
    if x.ndim != len(windows) + 2:
        raise ValueError(f"a {len(windows)}-D kernel doesn't suit an input of shape {x.shape}")
    if len(windows) not in (1, 2):
        raise LoweringError(f"it is {len(windows)}-D; use 1-D or 2-D layers, one after another")
    if len(windows) == 1:
        x, windows = expand_dims(x, [2]), [Slide(), *windows]
    if not isinstance(x, Value):
        raise LoweringError("its input is a constant; compute it once and store it as a buffer")
    return x, list(windows)


def _stored(x: Operand) -> Tensor:
    return lay(x, _CHANNELS_LAST, [x.shape[axis] for axis in _CHANNELS_LAST])


def _from_image(x: Value, result: Tensor, spatial: int) -> Operand:
    batch, height, width, channels = result.shape
    image = x.builder.view(result, (batch, channels, height, width), _CHANNELS_LAST)
    return image if spatial == 2 else squeeze(image, [2])


def _padding(x: Value, windows: Sequence[Slide]) -> str | None:
    """TFLite's name for this padding, if it has one."""
    if not any(window.before or window.after for window in windows):
        return "VALID"
    pairs = zip(windows, x.shape[2:], strict=True)
    return "SAME" if all(window.is_same(length) for window, length in pairs) else None


def _padded(x: Value, windows: Sequence[Slide], mode: str = "constant") -> Tensor:
    stored = x.builder.view(_stored(x), x.shape, _CHANNELS_LAST)
    widths = [(0, 0), (0, 0)]
    for window, length in zip(windows, x.shape[2:], strict=True):
        overhang = (
            (window.count(length) - 1) * window.stride + window.reach - window.before - length
        )
        widths.append((window.before, max(overhang, 0)))
    return _stored(movement.pad(stored, widths, mode))


def _shape_and_options(
    x: Value, windows: Sequence[Slide], channels: int
) -> tuple[list[int], dict[str, Any]]:
    counts = [window.count(n) for window, n in zip(windows, x.shape[2:], strict=True)]
    if min(counts) < 1:
        raise ValueError(f"its kernel is larger than its input, of shape {x.shape}")
    options = {"stride_h": windows[0].stride, "stride_w": windows[1].stride, FUSED: "NONE"}
    return [x.shape[0], *counts, channels], {**options, "padding": _padding(x, windows) or "VALID"}


def convolve(x: Operand, weights: Array, bias: Array | None, windows: Sequence[Slide]) -> Operand:
    """`weights` is (outputs, inputs of a group, *kernel)."""
    if len(windows) == 3:
        return _convolve_volume(x, weights, bias, windows)
    image, (rows, columns) = _as_image(x, windows)
    outputs, depth = weights.shape[:2]
    channels = image.shape[1]
    if channels % depth or outputs % (channels // depth):
        raise ValueError(f"weights of shape {weights.shape} don't suit an input of {x.shape}")
    kernel = weights.reshape(outputs, depth, rows.size, columns.size)
    shape, options = _shape_and_options(image, (rows, columns), outputs)
    options |= {"dilation_h_factor": rows.dilation, "dilation_w_factor": columns.dilation}
    op, layout = "CONV_2D", _CHANNELS_LAST
    if depth == 1 and channels > 1:
        op, layout = "DEPTHWISE_CONV_2D", (1, 2, 3, 0)
        options["depth_multiplier"] = outputs // channels
    is_named = _padding(image, (rows, columns))
    source = _stored(image) if is_named else _padded(image, (rows, columns))
    inputs = [source, *weight_tensors(image, kernel.transpose(layout), bias, outputs)]
    return _from_image(image, image.builder.add(op, inputs, shape, **options), len(windows))


def _convolve_volume(
    x: Operand, weights: Array, bias: Array | None, windows: Sequence[Slide]
) -> Operand:
    """Each output plane is a 2-D convolution, with the planes that it reads as more channels."""
    depth, (batch, _, length, height, width) = windows[0], x.shape
    padded = movement.pad(x, [(0, 0), (0, 0), (depth.before, depth.after), (0, 0), (0, 0)])
    starts = np.arange(depth.count(length)) * depth.stride
    planes = movement.gather(padded, starts[:, None] + np.arange(depth.size) * depth.dilation, 2)
    images = reshape(move_axis(planes, 2, 1), (batch * len(starts), -1, height, width))
    flat = convolve(
        images, weights.reshape(len(weights), -1, *weights.shape[3:]), bias, windows[1:]
    )
    return move_axis(reshape(flat, (batch, len(starts), *flat.shape[1:])), 1, 2)


def convolve_transposed(
    x: Operand, weights: Array, bias: Array | None, windows: Sequence[Slide], groups: int = 1
) -> Operand:
    """`weights` is (inputs, outputs of a group, *kernel). A window's padding crops the result."""
    image, (rows, columns) = _as_image(x, windows)
    channels, share = weights.shape[:2]
    if channels != image.shape[1] or channels % groups:
        raise ValueError(f"weights of shape {weights.shape} don't suit an input of {x.shape}")
    # TFLite has neither groups nor dilation here, so both become zeros in the kernel. A negative
    # crop does too, so that the added places get the bias.
    spans = [window.reach + max(-window.after, 0) for window in (rows, columns)]
    kernel = np.zeros(checked_shape((share * groups, *spans, channels)), np.float32)
    taps = kernel[:, : rows.reach : rows.dilation, : columns.reach : columns.dilation]
    given = weights.reshape(channels, share, rows.size, columns.size).transpose(1, 2, 3, 0)
    for group in range(groups):
        sources = slice(group * channels // groups, (group + 1) * channels // groups)
        taps[group * share : (group + 1) * share, :, :, sources] = given[..., sources]

    pairs = list(zip((rows, columns), image.shape[2:], spans, strict=True))
    full = [(length - 1) * window.stride + span for window, length, span in pairs]
    is_same = all(
        span >= w.stride
        and (w.before, w.after) == ((span - w.stride) // 2, (span - w.stride + 1) // 2)
        for w, _, span in pairs
    )
    sizes = [length * window.stride for window, length, _ in pairs] if is_same else full
    shape = (image.shape[0], *sizes, len(kernel))
    weights_tensor, bias_tensor = weight_tensors(image, kernel, bias, len(kernel))
    result = image.builder.add(
        "TRANSPOSE_CONV",
        [indices(shape), weights_tensor, _stored(image), bias_tensor],
        shape,
        padding="SAME" if is_same else "VALID",
        **{"stride_h": rows.stride, "stride_w": columns.stride, FUSED: "NONE"},
    )
    crops = [(0, 0) if is_same else (-w.before, -max(w.after, 0)) for w in windows]
    return movement.pad(_from_image(image, result, len(windows)), [(0, 0), (0, 0), *crops])


def _pool_volume(x: Operand, pool: Callable[[Operand, slice], Operand]) -> Operand:
    """Within each plane, then across the planes. `pool` is told which of the windows to use."""
    batch, channels, depth = x.shape[:3]
    planes = pool(reshape(x, (batch, -1, *x.shape[3:])), slice(1, 3))
    columns = reshape(
        move_axis(reshape(planes, (batch, channels, depth, -1)), 2, 3), (batch, -1, depth)
    )
    pooled = reshape(pool(columns, slice(0, 1)), (batch, channels, *planes.shape[2:], -1))
    return move_axis(pooled, -1, 2)


def max_pool(x: Operand, windows: Sequence[Slide]) -> Operand:
    if len(windows) == 3:
        return _pool_volume(x, lambda part, axes: max_pool(part, windows[axes]))
    if any(window.dilation > 1 for window in windows):
        for axis, window in enumerate(windows, 2):
            starts = np.arange(window.count(x.shape[axis])) * window.stride - window.before
            taps = starts[:, None] + np.arange(window.size) * window.dilation
            inside = (taps >= 0) & (taps < x.shape[axis])
            some = np.where(inside, taps, 0).max(axis=1, keepdims=True)
            taken = movement.gather(x, np.where(inside, taps, some), axis)
            x = reduce("MAX", taken, [axis + 1], keep=False)
        return x
    image, pair = _as_image(x, windows)
    # Repeating the edge can't change a maximum, where zeros could.
    source = _stored(image) if _padding(image, pair) else _padded(image, pair, "edge")
    return _from_image(image, _pool("MAX_POOL_2D", image, source, pair), len(windows))


def average_pool(x: Operand, windows: Sequence[Slide], counted: Sequence[Slide] = ()) -> Operand:
    """The padding of the `counted` windows is among the values averaged; any more is not."""
    if len(windows) == 3:
        return _pool_volume(x, lambda part, axes: average_pool(part, windows[axes], counted[axes]))
    image, pair = _as_image(x, windows)
    if any(window.dilation > 1 for window in windows):
        raise LoweringError("it is dilated; use a depthwise convolution with equal weights")
    padding = _padding(image, pair)
    if padding == "VALID" and image.shape[2:] == (pair[0].size, pair[1].size):
        return reduce("MEAN", x, range(2, x.ndim))
    if padding == "VALID" and pair[0].size * pair[1].size >= _LONG_AVERAGE:
        return _long_average(x, windows)
    if padding and not any(window.before or window.after for window in counted):
        return _from_image(
            image, _pool("AVERAGE_POOL_2D", image, _stored(image), pair), len(windows)
        )
    pooled = _pool("AVERAGE_POOL_2D", image, _padded(image, pair), pair, padding="VALID")
    result = _from_image(image, pooled, len(windows))
    for index, window in enumerate(windows):
        length = x.shape[index + 2]
        margin = counted[index] if counted else Slide()
        starts = np.arange(window.count(length)) * window.stride - window.before
        ends = np.minimum(starts + window.size, length + margin.after)
        correction = window.size / np.maximum(ends - np.maximum(starts, -margin.before), 1)
        result = ew.multiply(result, correction.reshape(-1, *[1] * (len(windows) - 1 - index)))
    return result


def _long_average(x: Operand, windows: Sequence[Slide]) -> Operand:
    """Averaging shrinks a signal. Unlike pooling, these forms can move it to a finer scale."""
    if any(window.stride != window.size for window in windows):
        sizes = [window.size for window in windows]
        equal = np.full(checked_shape((x.shape[1], 1, *sizes)), 1 / math.prod(sizes))
        return convolve(x, equal, None, windows)
    for axis, window in enumerate(windows, 2):
        x = movement.take_range(x, axis, 0, window.count(x.shape[axis]) * window.size)
        split = reshape(x, (*x.shape[:axis], -1, window.size, *x.shape[axis + 1 :]))
        x = reduce("MEAN", split, [axis + 1], keep=False)
    return x


def _pool(op: str, image: Value, source: Tensor, pair: Sequence[Slide], **more: Any) -> Tensor:
    shape, options = _shape_and_options(image, pair, image.shape[1])
    options |= {"filter_height": pair[0].size, "filter_width": pair[1].size, **more}
    return image.builder.add(op, [source], shape, **options)
