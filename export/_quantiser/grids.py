"""The integer grids that real numbers are rounded to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Quantisation, Tensor
from implantc.export._ops import OPERATORS

NARROW, WIDE = 8, 16
_SMALLEST_SCALE = 1e-30


@dataclass(frozen=True)
class Grid:
    bits: int
    scale: float
    zero_point: int = 0

    @classmethod
    def covering(cls, low: float, high: float, bits: int) -> "Grid":
        """int8 uses all its levels for the range; int16 has to be symmetric about zero."""
        low, high = min(low, 0.0), max(high, 0.0)
        if high - low < _SMALLEST_SCALE:
            high = 1.0
        if bits == WIDE:
            return cls(bits, float(np.float32(max(high, -low) / 32767)))
        scale = float(np.float32((high - low) / 255))
        return cls(bits, scale, round(-low / scale) - 128)

    @classmethod
    def of(cls, tensor: Tensor) -> "Grid":
        assert tensor.quantisation is not None
        bits = 8 * tensor.dtype.itemsize
        return cls(bits, tensor.quantisation.scale, tensor.quantisation.zero_point)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f"int{self.bits}")

    @property
    def limits(self) -> tuple[int, int]:
        return -(2 ** (self.bits - 1)), 2 ** (self.bits - 1) - 1

    @property
    def span(self) -> tuple[float, float]:
        low, high = self.real(np.array(self.limits))
        return float(low), float(high)

    def no_finer_than(self, scale: float) -> "Grid":
        return Grid(self.bits, max(self.scale, float(np.float32(scale))), self.zero_point)

    def integers(self, values: Array) -> Array:
        levels = np.rint(np.asarray(values, np.float64) / self.scale) + self.zero_point
        return np.asarray(np.clip(levels, *self.limits), self.dtype)

    def real(self, integers: Array) -> Array:
        return (integers.astype(np.float64) - self.zero_point) * self.scale

    def tensor(self, name: str, shape: tuple[int, ...], data: Array | None = None) -> Tensor:
        return Tensor(
            name, shape, self.dtype, Quantisation((self.scale,), (self.zero_point,)), data
        )

    def constant(self, name: str, values: Array) -> Tensor:
        return self.tensor(name, values.shape, self.integers(values))


def fixed_grids(op: str) -> dict[int, Grid]:
    """Those of an operator that dictates its output's. A missing wide one covers the narrow one."""
    fixed = OPERATORS[op].fixed_output
    narrow = Grid(NARROW, fixed["int8"].scale, fixed["int8"].zero_point)
    if "int16" not in fixed:
        return {NARROW: narrow, WIDE: Grid.covering(*narrow.span, WIDE)}
    return {NARROW: narrow, WIDE: Grid(WIDE, fixed["int16"].scale)}


def coarsely(value: float) -> float:
    """Rounded away from zero to 10 bits, so that the last bits of float sums change no grid."""
    fraction, exponent = math.frexp(abs(value))
    return math.copysign(math.ldexp(math.ceil(fraction * 1024) / 1024, exponent), value)
