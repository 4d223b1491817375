"""Turns runs of positive decisions into events with an onset and a duration."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from implantc.core._face import Array
from implantc.pipeline._events import EVENT_DTYPE, event_port
from implantc.pipeline._knobs import time_knobs
from implantc.pipeline._runs import RUN_DTYPE, Run
from implantc.pipeline._stage import (
    Context,
    Drill,
    Port,
    Site,
    Stage,
    StageCode,
    Step,
    require_single,
)
from implantc.pipeline._statements import lines

_Seconds = Annotated[float, Field(ge=0, le=3600)]


class Events(Stage):
    """Each window stands for the hop at its centre, so a run lasts its number of hops."""

    kind: Literal["events"] = "events"
    can_sleep: ClassVar[bool] = False
    label: str = Field(min_length=1, max_length=100)
    min_seconds: _Seconds = 0  # shorter runs aren't reported
    alarm_seconds: tuple[_Seconds, ...] = Field((), max_length=16)  # the level rises at each

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_single(inputs[0])
        return _EventsStep(self, context, inputs[0].lag_windows)


class _EventsStep(Step):
    kept = np.dtype([("_run", RUN_DTYPE)])

    def __init__(self, stage: Events, context: Context, lag_windows: int) -> None:
        # How long before a window's end the hop that it stands for begins and ends.
        centre = context.window_samples / 2 + float(lag_windows * context.hop_samples)
        self._onset_lag = math.floor(centre + context.hop_samples / 2)
        self._end_lag = math.ceil(centre - context.hop_samples / 2)
        self._context = context
        self.knobs = time_knobs(
            context.rate_hz, min_seconds=stage.min_seconds, alarm_seconds=stage.alarm_seconds
        )
        self._run = Run(0)
        lag = math.ceil(2 * lag_windows * context.hop_samples)
        longest = max(self.turned("min_seconds") + self.turned("alarm_seconds"))
        self.drill = Drill(event=longest + lag, recovery=lag)
        self.outputs = {"": event_port(stage.label)}

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        (self._run.min_frames,) = self.turned("min_seconds")
        self._run.alarm_frames = self.turned("alarm_seconds")
        ends, breaks = windows["end_frame"].tolist(), self._context.run_breaks(windows)
        reports = []
        for now, broken, decision in zip(ends, breaks, inputs[0].ravel(), strict=True):
            stretch = (now - self._onset_lag, now - self._end_lag)
            reports.append(self._run.follow(stretch if decision else None, broken))
        return [np.array(reports, EVENT_DTYPE)]

    run_float = run_integer

    def c_code(self, site: Site) -> StageCode:
        alarm_frames = self.turned("alarm_seconds")
        fields = {
            "onset_lag": self._onset_lag,
            "end_lag": self._end_lag,
            "min_frames": self.turned("min_seconds")[0],
            "alarms": len(alarm_frames),
        }
        setup, params = site.live_params("icc_runs_params_t", fields, min_frames="min_seconds")
        alarms = site.values("alarm_seconds", alarm_frames, np.uint32) if alarm_frames else "NULL"
        return StageCode(
            about="Turns a run of positive decisions into an event, with an onset and a length.",
            run=lines(
                setup,
                f"const bool positive = {site.inputs[0]}[0] != 0;",
                f"const bool after_gap = {self._context.run_break_code};",
                f"icc_runs_follow(state, {params}, {alarms}, positive, result->end_frame, "
                f"after_gap, {site.output});",
            ),
            includes=("icc_runs.h",),
            state_type="icc_runs_t",
        )
