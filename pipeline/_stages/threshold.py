"""The decision for a window: 1 if its score is beyond a threshold, else 0."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from implantc.core._face import Array
from implantc.pipeline._knobs import Knob
from implantc.pipeline._rescale import saturate
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, Step, require_single
from implantc.pipeline._statements import lines


class Threshold(Stage):
    """Without a `value`, it is set at a `quantile` of the calibration recordings' scores."""

    kind: Literal["threshold"] = "threshold"
    value: FiniteFloat | None = None
    quantile: float | None = Field(None, ge=0, le=1)
    direction: Literal["above", "below"] = "above"

    @model_validator(mode="after")
    def _check_given(self) -> Self:
        if self.value is None and self.quantile is None:
            raise ValueError("give a value, or a quantile at which to set it")
        return self

    @property
    def needs_fitting(self) -> bool:
        return self.value is None

    def fitted(self, ports: Sequence[Port], inputs: Sequence[Array]) -> Self:
        require_single(ports[0])
        return self.model_copy(update={"value": float(np.quantile(inputs[0], self.quantile or 0))})

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_single(inputs[0])
        return _ThresholdStep(inputs[0], self.value or 0.0, self.direction == "above")


class _ThresholdStep(Step):
    def __init__(self, port: Port, value: float, above: bool) -> None:
        self._port = port
        self._value = value
        self._above = above
        self._exported = level = self._level_of(value)
        self._knob = Knob(level, self._level_of, port.scale, port.zero_point)
        self.knobs = {"value": [self._knob]}
        self.edge = (level, int(saturate(level + (1 if above else -1))))
        self.outputs = {"": Port((1,), lag_windows=port.lag_windows)}

    def _level_of(self, value: float) -> int:
        # Rounding in the division mustn't decide a tie, so the nearest step is judged as a score.
        level = round(float(np.clip(value / self._port.scale, -(2**33), 2**33)))
        if self._beyond(level * self._port.scale, value):
            level += -1 if self._above else 1
        return int(saturate(level + self._port.zero_point))

    def _beyond(self, scores: Array | float, limit: float) -> Array:
        return np.asarray(scores > limit if self._above else scores < limit)

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        change = (self._knob.value - self._exported) * self._port.scale
        return [self._beyond(inputs[0], self._value + change)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [self._beyond(inputs[0], self._knob.value)]

    def c_code(self, site: Site) -> StageCode:
        side, sign = ("above", ">") if self._above else ("below", "<")
        return StageCode(
            about=f"Gives 1 if the value is {side} a level.",
            run=lines(
                "/* volatile, or the compiler would use a copy that no CRC covers. */",
                f"const volatile int32_t *level = {site.values('value', self.turned('value'))};",
                f"{site.output}[0] = {site.inputs[0]}[0] {sign} *level;",
            ),
        )
