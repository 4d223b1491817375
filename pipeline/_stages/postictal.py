"""Follows PGES against the patient's own background, and says so when it can't tell."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from implantc.core._face import Array
from implantc.pipeline._blocks import Blocks
from implantc.pipeline._events import EVENT_DTYPE, event_port
from implantc.pipeline._knobs import knobs_for, time_knobs
from implantc.pipeline._postictal import SHARE_ONE, Follower, Rules, follower_dtype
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
from implantc.pipeline._statements import initialised, lines, struct

_Seconds = Annotated[float, Field(ge=0.5, le=600)]
_Share = Annotated[float, Field(gt=0, le=1)]
_MOST_LEVEL = 2**24


class Postictal(Stage):
    """A lead is quiet if its level is under `limit_uv` and under a share of its background.

    It gives events, as `<name>_unverified` events for when the leads can't rule PGES out, and as
    `<name>_active` 1 while PGES is going on.
    """

    kind: Literal["postictal"] = "postictal"
    can_sleep: ClassVar[bool] = False
    label: str = Field("pges", min_length=1, max_length=100)
    # The names of the stages that it reads.
    level: str = "level"
    background: str = "background"
    quality: str = "quality"
    arm: str = "arm"

    limit_uv: float = Field(10, gt=0, le=1000)
    # For each level of the 'arm' stage: that share, and the quiet that confirms an onset.
    shares: tuple[_Share, ...] = Field((0.6,), min_length=1, max_length=4)
    confirm_seconds: tuple[_Seconds, ...] = Field((5,), min_length=1, max_length=4)
    ride_seconds: _Seconds = 10  # loud signal for this long ends it
    unverified_seconds: _Seconds = 15  # leads that can't be read for this long raise that alarm
    alarm_seconds: tuple[_Seconds, ...] = Field((50, 80), min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.inputs:
            raise ValueError("name its inputs with `level`, `background`, `quality` and `arm`")
        if len(self.shares) != len(self.confirm_seconds):
            raise ValueError("give as many shares as confirm_seconds, one for each level of `arm`")
        return self

    def wiring(self, previous: str) -> tuple[str, ...]:
        return (self.level, self.background, f"{self.quality}_faults", self.arm)

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        level, background, faults, arm = inputs
        require_int32(*inputs)
        require_single(arm)
        if not level.shape == faults.shape == (context.channels, Blocks.of(context).count):
            raise StageError("`level` and `quality` must name stages of those kinds")
        if (background.shape, background.scale) != ((context.channels,), level.scale):
            raise StageError("`background` must name a stage of that kind, on the same `level`")
        if arm.span != len(self.confirm_seconds):
            raise StageError("`arm` must name an 'arm' stage with a level for each confirm_seconds")
        return _PostictalStep(self, context, level.scale)


class _PostictalStep(Step):
    def __init__(self, stage: Postictal, context: Context, scale: float) -> None:
        def level(microvolts: float) -> int:
            return min(round(microvolts / scale), _MOST_LEVEL)

        def share(part: float) -> int:
            return round(part * SHARE_ONE)

        self._context = context
        self._scale = scale
        self.knobs = {
            **knobs_for({"limit_uv": stage.limit_uv}, level, scale),
            **knobs_for({"shares": stage.shares}, share, 1 / SHARE_ONE),
            **time_knobs(
                context.rate_hz,
                confirm_seconds=stage.confirm_seconds,
                ride_seconds=stage.ride_seconds,
                unverified_seconds=stage.unverified_seconds,
                alarm_seconds=stage.alarm_seconds,
            ),
        }
        rules = self._rules()
        self._follower = Follower(rules)
        self.kept = np.dtype([("_follower", follower_dtype(context.channels))])
        self.drill = Drill(
            event=max(rules.confirm_frames + rules.alarm_frames),
            recovery=rules.ride_frames,
            fault=rules.unverified_frames,
        )
        self.outputs = {
            "": event_port(stage.label),
            "unverified": event_port(f"unverified_{stage.label}", scored=False),
            "active": Port((1,)),
        }

    def _rules(self) -> Rules:
        blocks = Blocks.of(self._context)
        return Rules(
            channels=self._context.channels,
            blocks=blocks.count,
            block_length=blocks.length,
            limit=self.turned("limit_uv")[0],
            ride_frames=self.turned("ride_seconds")[0],
            unverified_frames=self.turned("unverified_seconds")[0],
            shares=tuple(self.turned("shares")),
            confirm_frames=tuple(self.turned("confirm_seconds")),
            alarm_frames=tuple(self.turned("alarm_seconds")),
        )

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        # The stage is all rules and counts, so only its levels need converting.
        levels = [np.round(values / self._scale) for values in inputs[:2]]
        return self.run_integer(windows, [*levels, *inputs[2:]])

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        levels, ordinary, faults, armed = (values.astype(np.int64).tolist() for values in inputs)
        self._follower.rules = self._rules()
        events = np.zeros((len(windows), 2), EVENT_DTYPE)
        active = np.zeros(len(windows), np.int32)
        for row, now in enumerate(windows["end_frame"].tolist()):
            events[row] = list(
                self._follower.follow(now, levels[row], ordinary[row], faults[row], armed[row][0])
            )
            active[row] = self._follower.pges.on
        return [events[:, 0], events[:, 1], active]

    def c_code(self, site: Site) -> StageCode:
        rules = self._rules()
        fields = {
            "channels": rules.channels,
            "blocks": rules.blocks,
            "block_length": rules.block_length,
            "limit": rules.limit,
            "ride_frames": rules.ride_frames,
            "unverified_frames": rules.unverified_frames,
            "levels": len(rules.shares),
            "alarms": len(rules.alarm_frames),
        }
        setup, params = site.live_params(
            "icc_postictal_params_t",
            fields,
            limit="limit_uv",
            ride_frames="ride_seconds",
            unverified_frames="unverified_seconds",
        )
        shares = site.values("shares", rules.shares)
        confirm = site.values("confirm_seconds", rules.confirm_frames)
        alarms = site.values("alarm_seconds", rules.alarm_frames)
        levels, ordinary, faults, armed = site.inputs
        events, unverified, active = site.outputs
        window = initialised(
            "const icc_postictal_input_t input",
            params=params,
            shares=shares,
            confirm_frames=confirm,
            alarm_frames=alarms,
            levels=levels,
            faults=faults,
            ordinary=ordinary,
            armed=f"{armed}[0]",
            now="result->end_frame",
        )
        return StageCode(
            about="Follows the quiet after a seizure, against each lead's own background.",
            run=lines(
                setup,
                window,
                f"{active}[0] = icc_postictal_follow(&state->follower, state->leads, &input, "
                f"{events}, {unverified});",
            ),
            includes=("icc_postictal.h",),
            state_type=struct(
                "icc_postictal_t follower;", f"icc_postictal_lead_t leads[{rules.channels}];"
            ),
        )
