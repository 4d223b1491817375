"""Scales, zero points and fused activations.

A scale is stored as a float32. As in TFLite Micro, multipliers are worked out from it in float64,
but the limits of an activation in float32. The last bit of either can change an output.
"""

import math
from collections.abc import Sequence

import numpy as np

from implantc.core._face import Array, Integers, integers
from implantc.export._graph import Node, Tensor
from implantc.export._ops.operator import FUSED, option, require
from implantc.export._requantise import quantise_multiplier, round_half_away

Factor = tuple[int, int]  # a multiplier and a shift

ACTIVATION_LIMITS = {
    "NONE": (-np.inf, np.inf),
    "RELU": (0.0, np.inf),
    "RELU6": (0.0, 6.0),
    "RELU_N1_TO_1": (-1.0, 1.0),
}


def scale(tensor: Tensor) -> float:
    require(tensor.quantisation, f"its tensor '{tensor.name}' has no scale")
    assert tensor.quantisation
    return float(np.float32(tensor.quantisation.scale))


def zero_point(tensor: Tensor) -> int:
    return tensor.quantisation.zero_point if tensor.quantisation else 0


def type_range(tensor: Tensor) -> tuple[int, int]:
    limits = np.iinfo(tensor.dtype)
    return int(limits.min), int(limits.max)


def reach(tensor: Tensor) -> int:
    """The furthest that a value can be from the zero point."""
    lowest, highest = type_range(tensor)
    return max(highest - zero_point(tensor), zero_point(tensor) - lowest)


def centred(values: Array, tensor: Tensor) -> Integers:
    return integers(values) - zero_point(tensor)


def quantised_range(tensor: Tensor, low: float, high: float) -> tuple[int, int]:
    """The integers of a tensor that stand for two real limits."""
    lowest, highest = type_range(tensor)

    def nearest(value: float) -> int:
        steps = float(np.float32(value) / np.float32(scale(tensor)))
        return zero_point(tensor) + round_half_away(max(min(steps, 2.0**31), -(2.0**31)))

    return (
        lowest if np.isinf(low) else max(lowest, nearest(low)),
        highest if np.isinf(high) else min(highest, nearest(high)),
    )


def activation_range(node: Node) -> tuple[int, int]:
    """The lowest and highest output, after the node's fused activation."""
    return quantised_range(node.output, *_limits(node))


def activate_float(node: Node, values: Array) -> Array:
    low, high = _limits(node)
    return values if np.isinf(low) else np.clip(values, low, high)


def finish(node: Node, rescaled: Integers) -> Array:
    """Add the output's zero point, and clamp."""
    return np.clip(rescaled + zero_point(node.output), *activation_range(node))


def checked_multiplier(factor: float, largest: int) -> Factor:
    """A multiplier and shift, for values whose size is at most `largest`."""
    require(np.isfinite(factor), "its scales are too far apart")
    multiplier, shift = quantise_multiplier(factor)
    require(
        largest << max(shift, 0) < 2**31 - 2**16,
        "its 32-bit arithmetic could overflow, as its output's scale is far too small; "
        "calibrate on data that moves this layer",
    )
    return multiplier, shift


def finest_for_sums(scales: Array | float, sums: Array | float) -> float:
    """The finest scale to which sums of these sizes, on these scales, go without overflowing."""
    # A multiplier of exactly a power of two takes the next shift up, so this keeps clear of that.
    return 1.0001 * float(np.max(scales * np.maximum(sums / 2**30, 1 / 64)))


def finest_for_products(scales: Sequence[float], bits: int, terms: int) -> float:
    """As `finest_for_sums`, for a sum of products of two activations."""
    return finest_for_sums(math.prod(scales), terms * 2.0 ** (16 if bits == 8 else 30))


def _limits(node: Node) -> tuple[float, float]:
    name = option(node, FUSED)
    require(name in ACTIVATION_LIMITS, f"it has {name} fused in; make that a layer of its own")
    return ACTIVATION_LIMITS[name]
