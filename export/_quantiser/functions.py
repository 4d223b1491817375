"""Any function of one value, from operators that stock TFLite Micro has.

In int8 it is an exact table. In int16, which has no table look-up, it is a sum of hinges: a dense
layer with a ReLU, and another that adds them up.
"""

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Tensor
from implantc.export._ops.movement import MOST_JOINED
from implantc.export._ops.operator import FUSED
from implantc.export._passes.curves import Curve
from implantc.export._passes.editor import INDEX, indices
from implantc.export._quantiser.emitter import Emitter, bias_tensor, weight_scales, weights_tensor
from implantc.export._quantiser.grids import WIDE, Grid
from implantc.export._quantiser.observations import Sample

_MOST_KNOTS = 32
_FIT_NOISE_SHARE = 1e-5  # 50 dB
_QUIETER = 32
_HINGE_BYTES = 8192  # beyond this the values go through in parts, to save RAM


def as_indices(emitter: Emitter, x: Tensor) -> Tensor:
    return emitter.add("CAST", [x], Tensor(emitter.name, x.shape, INDEX))


def emit_table(emitter: Emitter, curve: Curve, x: Tensor, result: Grid) -> Tensor:
    exact = np.nan_to_num(curve(Grid.of(x).real(np.arange(-128, 128))))
    table = result.constant(f"{emitter.name}/table", np.clip(exact, *result.span))
    offset = indices(np.full((1,) * len(x.shape), 128))
    places = emitter.add(
        "ADD", [as_indices(emitter, x), offset], Tensor(emitter.name, x.shape, INDEX)
    )
    return emitter.add("GATHER", [table, places], emitter.on(result, x.shape), axis=0, batch_dims=0)


def emit_hinges(
    emitter: Emitter, curve: Curve, x: Tensor, result: Grid, inputs: Sample, variation: float
) -> Tensor:
    source = Grid.of(x)
    knots, heights = _fit(curve, source, result, inputs, variation)
    slopes, corners, signs, level = _hinges(knots, heights)
    peak = _largest_hinge(knots, slopes, corners)
    # TFLite can't rescale by 128 or more, which bounds how fine the hinges' grid can be.
    finest = 32767 * float(np.abs(slopes).max()) * source.scale / 127 / 64
    hidden = Grid.covering(0, max(peak, finest, result.scale), WIDE)

    def parameters(weights: Array, bias: Array, before: Grid, after: Grid) -> list[Tensor]:
        scales = weight_scales(np.abs(weights).max(axis=1), bias, before, after)
        return [
            weights_tensor(f"{emitter.name}/weights", weights, scales, 0),
            bias_tensor(f"{emitter.name}/bias", bias, scales, before),
        ]

    first = parameters(slopes[:, None], -slopes * corners, source, hidden)
    second = parameters(signs[None], np.array([level]), hidden, result)
    column = emitter.reshaped(x, (x.size, 1))
    count = min(-(-2 * x.size * len(slopes) // _HINGE_BYTES), MOST_JOINED, x.size)
    parts = []
    for rows in np.array_split(np.arange(x.size), count):
        shape = (len(rows), 1)
        part = column
        if count > 1:
            inputs_of_slice = [column, indices([rows[0], 0]), indices(shape)]
            part = emitter.add("SLICE", inputs_of_slice, emitter.on(source, shape))
        bent = emitter.on(hidden, (len(rows), len(slopes)))
        emitter.add("FULLY_CONNECTED", [part, *first], bent, **{FUSED: "RELU"})
        parts.append(emitter.add("FULLY_CONNECTED", [bent, *second], emitter.on(result, shape)))
    if count > 1:
        parts = [emitter.add("CONCATENATION", parts, emitter.on(result, column.shape), axis=0)]
    return emitter.reshaped(parts[0], x.shape)


def _fit(
    curve: Curve, source: Grid, result: Grid, inputs: Sample, variation: float
) -> tuple[Array, Array]:
    """Knots and heights of straight pieces, most where the calibration's values are."""
    low, high = source.span
    high = min(high, inputs.values.max() / 2) if inputs.values.max() <= 0 else high
    if inputs.values.min() >= 0:
        # A size, such as a power: another patient's may be many times smaller.
        low = max(inputs.values.min() / _QUIETER, source.scale)
        spread = np.geomspace(low, max(high, low + 2 * source.scale), 256)
    else:
        spread = np.linspace(low, max(high, low + 2 * source.scale), 256)
    levels, owners = np.unique(
        source.integers(np.append(inputs.values, spread)), return_inverse=True
    )
    weights = np.bincount(owners, np.append(inputs.weights, np.full(len(spread), 1e-5)))
    x = source.real(levels)
    y = np.clip(np.nan_to_num(curve(x)), *result.span)

    chosen = [0, len(x) - 1]
    while len(chosen) < _MOST_KNOTS:
        misses = np.square(y - np.interp(x, x[chosen], y[chosen]))
        by_piece = np.add.reduceat(weights * misses, chosen[:-1])
        if by_piece.sum() <= max(_FIT_NOISE_SHARE * variation, result.scale**2 / 12):
            break
        worst = int(np.argmax(by_piece))
        start, stop = chosen[worst : worst + 2]
        chosen.insert(worst + 1, start + int(np.argmax(misses[start:stop])))
    knots = x[chosen]
    tents = np.stack([np.interp(x, knots, row) for row in np.eye(len(knots))])
    heights = np.linalg.solve((tents * weights) @ tents.T, (tents * weights) @ y)
    return knots, result.real(result.integers(heights))


def _hinges(knots: Array, heights: Array) -> tuple[Array, Array, Array, float]:
    """The pieces as level + sum(sign * relu(slope * (x - corner))).

    The hinges open outwards from the knot that keeps them smallest, so that little cancels.
    """
    gradients = np.diff(heights) / np.diff(knots)

    def from_knot(middle: int) -> tuple[Array, Array, Array, float]:
        rightward = np.diff(gradients[middle:], prepend=0)
        leftward = -np.diff(gradients[:middle][::-1], prepend=0)
        slopes = np.append(np.abs(rightward), -np.abs(leftward))
        corners = np.append(knots[middle:-1], knots[1 : middle + 1][::-1])
        return slopes, corners, np.sign(np.append(rightward, leftward)), float(heights[middle])

    options = [from_knot(middle) for middle in range(len(knots))]
    return min(options, key=lambda option: _largest_hinge(knots, *option[:2]))


def _largest_hinge(knots: Array, slopes: Array, corners: Array) -> float:
    return float((slopes * (knots[[0, -1], None] - corners)).max())
