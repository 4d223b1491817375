"""ONNX's QDQ form: float operators, between pairs of QuantizeLinear and DequantizeLinear."""

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.from_onnx.table import Call, lowers, result_type
from implantc.export._importers.lowering import integer_levels
from implantc.export._importers.lowering.values import LoweringError, Operand, axis_of, fixed

_SMALL_INTEGERS = {"int4": (-8, 7), "uint4": (0, 15), "int2": (-2, 1), "uint2": (0, 3)}


@lowers("QuantizeLinear")
def _quantise(call: Call) -> Operand:
    dtype = result_type(call)
    if dtype.kind in "iu":
        limits = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    elif dtype.name in _SMALL_INTEGERS:
        limits = _SMALL_INTEGERS[dtype.name]
    else:
        raise LoweringError(f"it rounds to {dtype.name}; quantise to int8, or export in float32")
    return integer_levels.quantised(call[0], *_parameters(call), limits)


@lowers("DequantizeLinear")
def _dequantise(call: Call) -> Operand:
    return integer_levels.dequantised(call[0], *_parameters(call))


def _parameters(call: Call) -> tuple[Array, Array]:
    """The scale and the zero point, to be broadcast."""
    x, axis, block = call[0], call.get("axis", 1), call.get("block_size")

    def spread(values: Array) -> Array:
        if values.size == 1:
            return values.reshape(())
        if block:
            return np.asarray(values.take(np.arange(x.shape[axis]) // block, axis))
        return values.reshape(-1, *[1] * (x.ndim - 1 - axis_of(x, axis)))

    scale, given = fixed(call[1], "its scale"), call.optional(2)
    if not (scale > 0).all():
        raise ValueError("its scale isn't positive")
    zero_point = np.zeros((), int) if given is None else fixed(given, "its zero point")
    return spread(scale), spread(zero_point)
