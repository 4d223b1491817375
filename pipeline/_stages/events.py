"""Turns runs of positive decisions into events with an onset and a duration."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from implantc.core._arrays import Array
from implantc.pipeline._events import EVENT_DTYPE, event_port
from implantc.pipeline._runs import Run
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, Step, require_single

_Seconds = Annotated[float, Field(ge=0, le=3600)]


class Events(Stage):
    """Each window stands for the hop at its centre, so a run lasts its number of hops."""

    kind: Literal["events"] = "events"
    label: str = Field(min_length=1, max_length=100)
    min_seconds: _Seconds = 0  # shorter runs aren't reported
    alarm_seconds: tuple[_Seconds, ...] = Field((), max_length=16)  # the level rises at each

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_single(inputs[0])
        return _EventsStep(self, context, inputs[0].lag_windows)


class _EventsStep(Step):
    def __init__(self, stage: Events, context: Context, lag_windows: int) -> None:
        # How long before a window's end the hop that it stands for begins and ends.
        centre = context.window_samples / 2 + float(lag_windows * context.hop_samples)
        self._onset_lag = math.floor(centre + context.hop_samples / 2)
        self._end_lag = math.ceil(centre - context.hop_samples / 2)
        self._min_frames = round(stage.min_seconds * context.rate_hz)
        self._alarm_frames = [round(time * context.rate_hz) for time in stage.alarm_seconds]
        self._run = Run(self._min_frames, self._alarm_frames)
        self.outputs = {"": event_port(stage.label)}

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        reports = []
        for (now, _, restarted), decision in zip(windows.tolist(), inputs[0].ravel(), strict=True):
            stretch = (now - self._onset_lag, now - self._end_lag)
            reports.append(self._run.follow(stretch if decision else None, restarted))
        return [np.array(reports, EVENT_DTYPE)]

    run_float = run_integer

    def c_code(self, site: Site) -> StageCode:
        params = site.constants.struct(
            f"{site.prefix}_params",
            "icc_runs_params_t",
            {
                "onset_lag": self._onset_lag,
                "end_lag": self._end_lag,
                "min_frames": self._min_frames,
                "alarms": len(self._alarm_frames),
            },
        )
        alarms = "NULL"
        if self._alarm_frames:
            frames = np.array(self._alarm_frames, np.uint32)
            alarms = site.constants.array(f"{site.prefix}_alarm_frames", frames)
        return StageCode(
            run=f"icc_runs_follow({site.state}, &{params}, {alarms},\n"
            f"    {site.inputs[0]}[0] != 0, result->end_frame, result->restarted != 0,\n"
            f"    {site.output});",
            includes=("icc_runs.h",),
            state_type="icc_runs_t",
        )
