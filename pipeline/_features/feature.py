"""What a feature is, and the two ways in which a quantity becomes a logarithm."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code

_Result = TypeVar("_Result")


class Unavailable(Exception):
    """Why a quantity can't be computed at this rate and length."""


@dataclass(frozen=True)
class Signal:
    """What holds for every window."""

    rate_hz: float
    length: int
    uv_per_count: float


class Batch:
    """Some windows of one channel, with the work that their features share.

    `samples` is (windows, length): counts in float64, or int64 with SAMPLE_BITS fraction bits.
    """

    def __init__(self, samples: Array, *, centred: bool) -> None:
        self.samples = samples
        self.centred = centred
        self.length: int = samples.shape[1]
        self._results: dict[Hashable, Any] = {}

    def shared(self, compute: Callable[["Batch"], _Result]) -> _Result:
        if compute not in self._results:
            self._results[compute] = compute(self)
        return cast(_Result, self._results[compute])


class Quantity:
    """One number for each window, in its three forms."""

    fraction_bits = 16  # of the integer and C forms

    def real(self, batch: Batch) -> Array:
        raise NotImplementedError

    def integer(self, batch: Batch) -> Array:
        raise NotImplementedError

    def c(self, code: Code) -> str:
        """An expression, whose statements and scratch memory are added to `code`."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Called on each chosen quantity before any is computed. It may raise Unavailable."""


class Feature(Quantity):
    """A quantity as a network takes it: int32 with 16 fraction bits."""

    def physical(self, values: Array) -> Array:
        return values


class Logarithm(Feature):
    """log2(unit * (quantity + floor)), for an unsigned quantity in counts or counts squared."""

    def __init__(self, quantity: Quantity, *, floor: float, unit: float) -> None:
        self._quantity = quantity
        self._floor = floor
        self._unit = unit
        self._integer_floor = round(floor * 2**quantity.fraction_bits)
        self._offset = round((math.log2(unit) - quantity.fraction_bits) * fixed.ONE)

    def real(self, batch: Batch) -> Array:
        return np.asarray(np.log2(self._unit * (self._quantity.real(batch) + self._floor)))

    def integer(self, batch: Batch) -> Array:
        return fixed.log2(self._quantity.integer(batch) + self._integer_floor) + self._offset

    def c(self, code: Code) -> str:
        offset = f" {'-' if self._offset < 0 else '+'} {abs(self._offset)}" if self._offset else ""
        return f"icc_log2({self._quantity.c(code)} + {self._integer_floor}u){offset}"

    def physical(self, values: Array) -> Array:
        above = np.exp2(values) / self._unit - self._floor
        # What is left of nothing by rounding the logarithm is nothing.
        return np.where(above < self._floor / fixed.ONE, 0.0, above * self._unit)

    def prepare(self) -> None:
        self._quantity.prepare()


class LogRatio(Feature):
    """log2(top / bottom), for quantities with the same fraction bits, each held at its floor."""

    def __init__(self, top: Quantity, bottom: Quantity, *, floors: tuple[float, float]) -> None:
        self._parts = list(zip((top, bottom), floors, strict=True))
        self._one = 2**top.fraction_bits

    def real(self, batch: Batch) -> Array:
        top, bottom = (np.maximum(part.real(batch), floor) for part, floor in self._parts)
        return np.asarray(np.log2(top / bottom))

    def integer(self, batch: Batch) -> Array:
        top, bottom = (
            fixed.log2(np.maximum(part.integer(batch), round(floor * self._one)))
            for part, floor in self._parts
        )
        return top - bottom

    def c(self, code: Code) -> str:
        top, bottom = (
            f"icc_log2_above({part.c(code)}, {round(floor * self._one)}u)"
            for part, floor in self._parts
        )
        return f"{top} - {bottom}"

    def physical(self, values: Array) -> Array:
        return np.asarray(np.exp2(values))

    def prepare(self) -> None:
        for part, _ in self._parts:
            part.prepare()
