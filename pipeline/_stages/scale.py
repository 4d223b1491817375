"""(x - offset) / spread, with the two given or learned from recordings."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from implantc.core._face import Array
from implantc.pipeline._rescale import Rescale, rescale, saturate
from implantc.pipeline._stage import (
    Context,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
)
from implantc.pipeline._statements import lines, struct

_Spread = Annotated[float, Field(gt=0, allow_inf_nan=False)]
# Below this a value hardly varies, and dividing by its spread would only magnify rounding.
_SMALLEST_SPREAD = 1e-3


class Scale(Stage):
    """`offset` and `spread` hold one value for all, one for each feature, or one for each value."""

    kind: Literal["scale"] = "scale"
    method: Literal["standard", "minmax"] = "standard"
    per: Literal["feature", "value", "all"] | None = None  # "feature" if named, else "all"
    offset: tuple[FiniteFloat, ...] | None = Field(None, min_length=1)
    spread: tuple[_Spread, ...] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if len(self.offset or ()) != len(self.spread or ()):
            raise ValueError("give as many offsets as spreads, or leave both out to learn them")
        return self

    @property
    def needs_fitting(self) -> bool:
        return self.offset is None

    def fitted(self, ports: Sequence[Port], inputs: Sequence[Array]) -> Self:
        require_int32(*ports)
        port = ports[0]
        per = self.per or ("feature" if port.names else "all")
        width = {"feature": port.shape[-1], "value": port.size, "all": 1}[per]
        values = inputs[0].reshape(-1, width)
        if self.method == "minmax":
            offset, spread = values.min(axis=0), np.ptp(values, axis=0)
        else:
            offset, spread = values.mean(axis=0), values.std(axis=0)
        spread = np.where(spread < _SMALLEST_SPREAD, 1.0, spread)
        return self.model_copy(update={"offset": _short(offset), "spread": _short(spread)})

    def apply(self, values: Array) -> Array:
        """The float definition, on any number of windows."""
        offset, spread = np.array(self.offset), np.array(self.spread)
        return np.asarray((values.reshape(-1, len(offset)) - offset) / spread).reshape(values.shape)

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_int32(*inputs)
        port = inputs[0]
        offset, spread = np.array(self.offset), np.array(self.spread)
        allowed = sorted({1, port.shape[-1], port.size})
        if len(offset) not in allowed:
            counts = " or ".join(map(str, allowed))
            raise StageError(f"it has {len(offset)} offsets, and its input needs {counts}")
        return _ScaleStep(self, port, offset, spread)


def _short(values: Array) -> tuple[float, ...]:
    # Seven digits keep the file readable, and hide differences between platforms' sums.
    return tuple(float(f"{value:.7g}") for value in values)


class _ScaleStep(Step):
    def __init__(self, stage: Scale, port: Port, offset: Array, spread: Array) -> None:
        self._stage = stage
        # 16 fraction bits, or more where the values shrink, as from microvolts to volts.
        scale = 2.0 ** min(-16, math.ceil(math.log2(port.scale / spread.min())))
        steps = np.round(offset / port.scale) + port.zero_point
        if np.abs(steps).max() >= 2**31:
            raise StageError("an offset lies outside the range of its input; check the units")
        factors = [Rescale.by(port.scale / value / scale) for value in spread]
        self._table = np.array(
            [(step, by.multiplier, by.shift) for step, by in zip(steps, factors, strict=True)],
            dtype=np.int32,
        )
        self.outputs = {
            "": Port(port.shape, scale=scale, names=port.names, lag_windows=port.lag_windows)
        }

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [self._stage.apply(inputs[0])]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        offset, multiplier, shift = self._table.astype(np.int64).T
        values = inputs[0].reshape(-1, len(offset))
        return [saturate(rescale(values - offset, multiplier, shift))]

    def c_code(self, site: Site) -> StageCode:
        table = site.constants.array(
            f"{site.prefix}_table", self._table, note="offset, multiplier and shift for each"
        )
        port = self.outputs[""]
        arguments = f"{table}, {len(self._table)}, {site.inputs[0]}, {site.output}, {port.size}"
        about = "Takes an offset from each value, and divides it by a spread."
        if not site.reuse:
            return StageCode(about, f"icc_scale({arguments});", includes=("icc_scale.h",))
        length = port.shape[-1]
        return StageCode(
            about,
            run=lines(
                site.reuse.follows_code,
                f"const uint32_t fresh = follows ? {site.reuse.shift}u : {length}u;",
                f"icc_scale_newest({arguments}, {length}, fresh);",
            ),
            includes=("icc_scale_newest.h",),
            state_type=struct(site.reuse.member),
        )
