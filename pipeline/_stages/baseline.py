"""How far each value is from the patient's own recent level."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from implantc.core._face import Array
from implantc.pipeline._rescale import saturate
from implantc.pipeline._stage import (
    Context,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
    require_single,
)
from implantc.pipeline._statements import struct

_MOST_UNSEEN = 0.25  # of the limit


class Baseline(Stage):
    """The level is a running mean over about `seconds`, and lasts through gaps.

    One window pulls on it by at most `limit`, so that a seizure or an artefact moves it little.
    """

    kind: Literal["baseline"] = "baseline"
    seconds: float = Field(300, gt=0, le=604_800)
    limit: float = Field(gt=0)  # in the input's units
    quality: str | None = None  # a stage that gives 0 for the windows to pass over

    def wiring(self, previous: str) -> tuple[str, ...]:
        return super().wiring(previous) + ((self.quality,) if self.quality else ())

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_int32(*inputs)
        if self.quality:
            require_single(inputs[1])
        windows = max(round(self.seconds * context.rate_hz / context.hop_samples), 1)
        # The level moves in whole steps of the input, so it can't follow a smaller change.
        unseen = windows * inputs[0].scale
        if unseen > self.limit * _MOST_UNSEEN:
            raise StageError(
                f"over {windows:,} windows, rounding would hide any change under {unseen:.2g}; "
                "shorten `seconds`, raise `limit`, or put a 'scale' stage before it"
            )
        return _BaselineStep(inputs[0], min(windows, 2**30), self.limit)


class _BaselineStep(Step):
    def __init__(self, port: Port, windows: int, limit: float) -> None:
        self._port = port
        self._size = port.size
        self.kept = np.dtype([("_seen", "i4"), ("_whole_level", "i4", (port.size,))])
        self._windows = windows
        self._limit = limit
        self._integer_limit = int(saturate(round(limit / port.scale, 0)))
        self._seen = 0
        self._level: Array = np.zeros(port.shape, np.int64)
        self.outputs = {
            "": Port(port.shape, scale=port.scale, names=port.names, lag_windows=port.lag_windows)
        }

    @property
    def _whole_level(self) -> Array:
        if self._level.dtype == np.int64:
            return self._level.ravel()
        return saturate(np.round(self._level.ravel() / self._port.scale) + self._port.zero_point)

    @_whole_level.setter
    def _whole_level(self, values: Array) -> None:
        self._level = np.array(values, np.int64).reshape(self._port.shape)

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        if self._level.dtype == np.int64:  # as a checkpoint leaves it
            self._level = self._port.real(self._level)
        return [self._follow(inputs, self._limit, whole=False)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [saturate(self._follow(inputs, self._integer_limit, whole=True))]

    def _follow(self, inputs: Sequence[Array], limit: float, *, whole: bool) -> Array:
        values = inputs[0].astype(np.int64 if whole else np.float64)
        usable = inputs[1].ravel() if len(inputs) > 1 else np.ones(len(values))
        changes = np.zeros_like(values)
        for row, value in enumerate(values):
            if not self._seen:
                self._level = value
            changes[row] = value - self._level
            if usable[row]:
                self._seen = min(self._seen + 1, self._windows)
                step = np.clip(changes[row], -limit, limit) / self._seen
                # C's division rounds toward zero.
                self._level = self._level + (step.astype(np.int64) if whole else step)
        return changes

    def c_code(self, site: Site) -> StageCode:
        fields = {"count": self._size, "windows": self._windows, "limit": self._integer_limit}
        params = site.params("icc_baseline_params_t", fields)
        usable = f"{site.inputs[1]}[0] != 0" if len(site.inputs) > 1 else "true"
        values = site.inputs[0]
        return StageCode(
            about="Takes a slow running mean out of each value.",
            run=f"icc_baseline({params}, &state->seen, state->level, {values}, {usable}, "
            f"{site.output});",
            includes=("icc_baseline.h",),
            state_type=struct("int32_t seen;", f"int32_t level[{self._size}];"),
        )
