"""The rounding of a model that was trained or calibrated for integers, in a float graph."""

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node, Quantisation
from implantc.export._ops.operator import Kind, Operator, option, require, same_shape

FAKE_QUANT = "FAKE_QUANT"


def rounding_options(scale: float, zero_point: int) -> dict[str, float]:
    """For an int8 scale and zero point. TFLite states them as the two ends of the range."""
    return {"min": scale * (-128 - zero_point), "max": scale * (127 - zero_point), "num_bits": 8}


def stated_quantisation(node: Node) -> Quantisation:
    low, high = option(node, "min"), option(node, "max")
    is_plain = option(node, "num_bits") == 8 and not option(node, "narrow_range")
    require(is_plain and low <= 0 <= high and low < high, "it doesn't round to all of int8")
    scale = float(np.float32((high - low) / 255))
    return Quantisation((scale,), (round(-low / scale) - 128,))


def _rounded(node: Node, x: Array) -> Array:
    stated = stated_quantisation(node)
    scale, zero_point = np.float32(stated.scale), stated.zero_point
    return np.asarray(np.clip(np.rint(x / scale), -128 - zero_point, 127 - zero_point) * scale)


OPERATORS = [
    Operator(
        FAKE_QUANT,
        "rounding to a stated int8 scale",
        "FakeQuantOptions",
        same_shape,
        _rounded,
        kind=Kind.ELEMENTWISE,
    )
]
