"""Follows PGES half a second at a time: finds its onset, rides through artefacts, finds its end."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from implantc.core._face import Array
from implantc.pipeline._blocks import Blocks
from implantc.pipeline._events import (
    EVENT_DTYPE,
    NO_EVENT,
    EventState,
    Report,
    event_port,
    event_report,
)
from implantc.pipeline._knobs import knobs_for, time_knobs
from implantc.pipeline._rescale import saturate
from implantc.pipeline._stage import (
    Context,
    Drill,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
    require_single,
)
from implantc.pipeline._statements import initialised, lines

_Seconds = Annotated[float, Field(gt=0, le=600)]
# While an onset is in doubt, a loud block cancels this many quiet ones.
_DOUBT = 2
# During PGES, a block within this percentage of the event's typical amplitude is more of the same.
# Only such a block moves the end on, and it makes up for several loud ones.
_SAME_PERCENT = 150
_SAME_WEIGHT = 3
_TYPICAL_BLOCKS = 32  # that the typical amplitude is a running mean of
_ONSET_BLOCKS = 4  # the same until the onset is confirmed, so that it settles by then
_LOUD = -1  # in place of the amplitude of a block that isn't quiet
_LONGEST_GAP = 2**28  # in frames: longer than any setting, and short enough for 32-bit sums


class Suppression(Stage):
    """A block is quiet if every working channel is under `deep_uv`, or if they are under
    `limit_uv` and the window is anomalous. Both are root mean squares: EEG with peaks of 10 µV
    has from 3 to 4.

    It gives events, and as `<name>_active` 1 while one is going on.
    """

    kind: Literal["suppression"] = "suppression"
    can_sleep: ClassVar[bool] = False
    label: str = Field("pges", min_length=1, max_length=100)
    # The names of the stages that it reads.
    amplitude: str = "amplitude"
    quality: str = "quality"
    arm: str = "arm"
    anomaly: str = "anomaly"

    deep_uv: float = Field(3, gt=0, le=1000)
    limit_uv: float = Field(4, gt=0, le=1000)
    # The quiet that confirms an onset, for each level of the 'arm' stage.
    confirm_seconds: tuple[_Seconds, ...] = Field((5,), min_length=1, max_length=4)
    ride_seconds: _Seconds = 10  # an artefact, fault or gap this long ends it
    alarm_seconds: tuple[_Seconds, ...] = Field((50, 80), min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.inputs:
            raise ValueError("name its inputs with `amplitude`, `quality`, `arm` and `anomaly`")
        if self.deep_uv > self.limit_uv:
            raise ValueError("deep_uv must not be above limit_uv")
        return self

    def wiring(self, previous: str) -> tuple[str, ...]:
        return (self.amplitude, f"{self.quality}_faults", self.arm, self.anomaly)

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        amplitude, faults, arm, anomaly = inputs
        require_int32(*inputs)
        require_single(arm)
        require_single(anomaly)
        if not amplitude.shape == faults.shape == (context.channels, Blocks.of(context).count):
            raise StageError("`amplitude` and `quality` must name stages of those kinds")
        if arm.span != len(self.confirm_seconds):
            raise StageError("`arm` must name an 'arm' stage with a level for each confirm_seconds")
        return _SuppressionStep(self, context, amplitude.scale)


class _SuppressionStep(Step):
    kept = np.dtype(
        [
            *((name, "u8") for name in ("_seen", "_onset", "_until")),
            *((name, "i4") for name in ("_level", "_typical", "_credit", "_debt")),
            ("_on", "?"),
        ],
        align=True,
    )

    def __init__(self, stage: Suppression, context: Context, scale: float) -> None:
        def level(microvolts: float) -> int:
            return int(saturate(np.ceil(microvolts / scale)))

        self._channels = context.channels
        self._blocks = Blocks.of(context)
        self._scale = scale
        self.knobs = {
            **knobs_for({"deep_uv": stage.deep_uv, "limit_uv": stage.limit_uv}, level, scale),
            **time_knobs(
                context.rate_hz,
                confirm_seconds=stage.confirm_seconds,
                ride_seconds=stage.ride_seconds,
                alarm_seconds=stage.alarm_seconds,
            ),
        }
        self._read_knobs()
        longest = max(self._confirm_frames + self._alarm_frames)
        self.drill = Drill(event=longest + context.window_samples, recovery=self._ride_frames)

        self._on = False
        self._seen = 0  # the end of the latest block
        self._onset = self._until = 0
        self._level = 0  # how surely the onset was armed; 0 while there is none
        self._typical = 0  # the amplitude of its quiet blocks
        self._credit = 0  # quiet frames toward confirming the onset
        self._debt = 0  # loud frames since `until` that quiet hasn't made up for
        self.outputs = {"": event_port(stage.label), "active": Port((1,))}

    def _read_knobs(self) -> None:
        self._limits = self.turned("deep_uv") + self.turned("limit_uv")
        self._confirm_frames = self.turned("confirm_seconds")
        self._alarm_frames = self.turned("alarm_seconds")
        (self._ride_frames,) = self.turned("ride_seconds")

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        # The stage is all rules and counts, so only its amplitudes need converting.
        return self.run_integer(windows, [np.round(inputs[0] / self._scale), *inputs[1:]])

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        self._read_knobs()
        amplitude, faults, armed, anomalous = inputs
        loudest = np.where(faults == 0, amplitude, _LOUD).max(axis=1, initial=_LOUD)
        quiet = loudest < np.where(anomalous, self._limits[1], self._limits[0])
        blocks = np.where(quiet, loudest, _LOUD).astype(np.int64).tolist()
        rows = zip(windows["end_frame"].tolist(), blocks, armed.ravel(), strict=True)
        reports = [self._follow(now, amplitudes, int(level)) for now, amplitudes, level in rows]
        events = np.array(reports, EVENT_DTYPE)
        return [events, np.isin(events["state"], (EventState.BEGAN, EventState.ONGOING))]

    def _follow(self, now: int, amplitudes: Sequence[int], armed: int) -> Report:
        state = EventState.ONGOING if self._on else EventState.NONE
        for index, amplitude in enumerate(amplitudes):
            end = now - self._blocks.end_lag(index)
            quiet_frames = 0 if amplitude == _LOUD else self._blocks.length
            # Time that no block covers, as in a gap, counts as loud.
            loud_frames = min(end - self._seen - quiet_frames, _LONGEST_GAP)
            self._seen = end
            if not self._on:
                self._search(end, amplitude, loud_frames, armed)
                state = EventState.BEGAN if self._on else state
            elif not self._ride(end, amplitude, loud_frames):
                self._on, self._level, self._seen = False, 0, now
                state = EventState.ENDED
                break
        if state == EventState.NONE:
            return NO_EVENT
        return event_report(self._onset, self._until - self._onset, state, self._alarm_frames)

    def _search(self, end: int, amplitude: int, loud_frames: int, armed: int) -> None:
        self._credit -= _DOUBT * loud_frames
        if self._credit <= 0:
            self._credit = self._level = 0
        if amplitude == _LOUD or not (self._level or armed):
            return
        if not self._level:
            self._onset, self._typical = end - self._blocks.length, amplitude
        self._typical += int((amplitude - self._typical) / _ONSET_BLOCKS)
        self._level = max(self._level, armed)
        self._credit += self._blocks.length
        if self._credit >= self._confirm_frames[self._level - 1]:
            self._on, self._until, self._credit, self._debt = True, end, 0, 0

    def _ride(self, end: int, amplitude: int, loud_frames: int) -> bool:
        """Returns whether PGES goes on."""
        self._debt += loud_frames
        if self._debt >= self._ride_frames:
            return False
        if amplitude == _LOUD:
            return True
        same = 100 * amplitude <= _SAME_PERCENT * self._typical
        # Dips between the loud blocks of a recovery aren't typical of the event.
        if self._debt < self._blocks.length:
            self._typical += int((amplitude - self._typical) / _TYPICAL_BLOCKS)
        self._debt = max(self._debt - (_SAME_WEIGHT if same else 1) * self._blocks.length, 0)
        if same and not self._debt:
            self._until = end
        return True

    def c_code(self, site: Site) -> StageCode:
        fields = {
            "channels": self._channels,
            "blocks": self._blocks.count,
            "block_length": self._blocks.length,
            "deep": self._limits[0],
            "limit": self._limits[1],
            "ride_frames": self._ride_frames,
            "alarms": len(self._alarm_frames),
        }
        setup, params = site.live_params(
            "icc_suppression_params_t",
            fields,
            deep="deep_uv",
            limit="limit_uv",
            ride_frames="ride_seconds",
        )
        confirm = site.values("confirm_seconds", self._confirm_frames)
        alarms = site.values("alarm_seconds", self._alarm_frames, np.uint32)
        amplitude, faults, armed, anomalous = site.inputs
        events, active = site.outputs
        window = initialised(
            "const icc_suppression_input_t input",
            params=params,
            confirm_frames=confirm,
            alarm_frames=alarms,
            amplitude=amplitude,
            faults=faults,
            armed=f"{armed}[0]",
            anomalous=f"{anomalous}[0] != 0",
            now="result->end_frame",
        )
        return StageCode(
            about="Follows the quiet after a seizure, against fixed limits.",
            run=lines(
                setup, window, f"{active}[0] = icc_suppression_follow(state, &input, {events});"
            ),
            includes=("icc_suppression.h",),
            state_type="icc_suppression_t",
        )
