"""The decision for a window: 1 if its score is beyond a threshold, else 0."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from implantc.core._arrays import Array
from implantc.pipeline._rescale import saturate
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, Step, require_single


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
        self._value = value
        self._above = above
        # Rounding in the division mustn't decide a tie, so the nearest step is judged as a score.
        level = round(float(np.clip(value / port.scale, -(2**33), 2**33)))
        if self._beyond(level * port.scale, value):
            level += -1 if above else 1
        self._level = int(saturate(level + port.zero_point))
        self.outputs = {"": Port((1,), lag_windows=port.lag_windows)}

    def _beyond(self, scores: Array | float, limit: float) -> Array:
        return np.asarray(scores > limit if self._above else scores < limit)

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [self._beyond(inputs[0], self._value)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [self._beyond(inputs[0], self._level)]

    def c_code(self, site: Site) -> StageCode:
        level = site.constants.array(
            f"{site.prefix}_level", np.array([self._level], np.int32), note=f"{self._value:.6g}"
        )
        sign = ">" if self._above else "<"
        return StageCode(run=f"{site.output}[0] = {site.inputs[0]}[0] {sign} {level}[0];")
