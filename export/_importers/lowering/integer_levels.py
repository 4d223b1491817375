"""Quantising and dequantising, in a model that was trained or calibrated for integers.

Integers are whole numbers in float here. Where they are only turned back, what is left is one
FAKE_QUANT node, whose scale the quantiser keeps.
"""

import dataclasses

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering.values import Levels, Operand, Value
from implantc.export._ops.fake_quant import FAKE_QUANT, rounding_options


def quantised(x: Operand, scale: Array, zero_point: Array, limits: tuple[int, int]) -> Operand:
    """`scale` and `zero_point` broadcast to `x`."""
    if not isinstance(x, Value):
        levels = np.rint(x.astype(np.float32) / scale) + zero_point
        return np.asarray(np.clip(levels, *limits), np.int64)
    if scale.size == zero_point.size == 1 and limits[1] - limits[0] <= 255:
        return _integers(Levels(x, scale.item(), int(zero_point.item()), limits[0], limits))
    x.builder.notices.append(
        "has activations with a scale for each channel, or of more than 8 bits; those get new "
        "scales from the calibration data."
    )
    if limits[1] - limits[0] > 255:
        return ew.clip(ew.add(ew.divide(x, scale), zero_point), *limits)
    return ew.clip(ew.add(ew.round_nearest(ew.divide(x, scale)), zero_point), *limits)


def narrowed(x: Value, low: int | None, high: int | None) -> Operand:
    """Integers that are clipped to fewer than 8 bits keep their scale."""
    levels = x.builder.levels[x]
    limits = np.clip(levels.limits, low, high).tolist()
    return _integers(dataclasses.replace(levels, limits=tuple(limits)))


def dequantised(x: Operand, scale: Array, zero_point: Array) -> Operand:
    levels = x.builder.levels.get(x) if isinstance(x, Value) else None
    if levels and (scale == levels.scale).all() and (zero_point == levels.zero_point).all():
        return _rounded(levels)
    real = ew.multiply(ew.subtract(x, zero_point.astype(np.int64)), scale)
    return real if isinstance(real, Value) else real.astype(np.float32)


def _rounded(levels: Levels) -> Operand:
    low, high = (
        None if limit == end else (limit - levels.zero_point) * levels.scale
        for limit, end in zip(levels.limits, (levels.lowest, levels.lowest + 255), strict=True)
    )
    options = rounding_options(levels.scale, levels.zero_point - levels.lowest - 128)
    return ew.unary(FAKE_QUANT, ew.clip(levels.real, low, high), **options)


def _integers(levels: Levels) -> Operand:
    steps = ew.divide(_rounded(levels), levels.scale)
    result = ew.round_nearest(ew.add(steps, levels.zero_point))
    assert isinstance(result, Value)
    result.builder.levels[result] = levels
    result.builder.whole.add(result.tensor)
    return result
