"""Says whether a seizure has just ended, which is the only time that PGES can begin."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from implantc.core._face import Array
from implantc.pipeline._knobs import knobs_for, time_knobs
from implantc.pipeline._stage import (
    Context,
    Drill,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_single,
)
from implantc.pipeline._statements import lines

_MOST_LEVELS = 4


class Arm(Stage):
    """`inputs` are a seizure detector's decisions, from the most lenient to the surest.

    It gives the number of the surest that has lately seen a seizure, or 0. An outside mark of a
    seizure's end counts as the surest, and with no inputs only marks arm it.
    """

    kind: Literal["arm"] = "arm"
    can_sleep: ClassVar[bool] = False
    seconds: float = Field(30, gt=0, le=3600)  # armed after a seizure's end
    seizure_seconds: float = Field(10, ge=0, le=600)  # how long a detected seizure must last
    # A detector may lose a seizure before it ends, so what it finds arms for this much longer.
    slack_seconds: float = Field(15, ge=0, le=3600)
    # If false, a mark counts from the end of the next window, however long a gap puts that off.
    marks_by_clock: bool = False
    input_count: ClassVar[int | None] = None

    def default_inputs(self, previous: str) -> tuple[str, ...]:
        return ()

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        if len(inputs) > _MOST_LEVELS:
            raise StageError(f"it takes at most {_MOST_LEVELS} `inputs`")
        for port in inputs:
            require_single(port)
        return _ArmStep(self, context, max(len(inputs), 1))


class _ArmStep(Step):
    kept = np.dtype(
        [("_until", "u8", _MOST_LEVELS), ("_evidence", "i4", _MOST_LEVELS), ("_marked", "?")],
        align=True,
    )

    def __init__(self, stage: Arm, context: Context, levels: int) -> None:
        def hops(seconds: float) -> int:
            return max(math.ceil(seconds * context.rate_hz / context.hop_samples), 1)

        hop_s = float(context.hop_samples / context.rate_hz)
        self.knobs = {
            **time_knobs(context.rate_hz, seconds=stage.seconds),
            **knobs_for({"seizure_seconds": stage.seizure_seconds}, hops, hop_s),
        }
        self._levels = levels
        in_all = round((stage.seconds + stage.slack_seconds) * context.rate_hz)
        self._slack_frames = in_all - self._mark_frames
        self._evidence = [0] * _MOST_LEVELS
        self._until = [0] * _MOST_LEVELS
        self._by_clock = stage.marks_by_clock
        self._marked = False
        seizure_frames = math.ceil(self._needed * context.hop_samples)
        self.drill = Drill(calm=self._mark_frames, seizure=seizure_frames)
        self.outputs = {"": Port((1,), span=levels)}

    @property
    def _mark_frames(self) -> int:
        return self.turned("seconds")[0]

    @property
    def _needed(self) -> int:
        return self.turned("seizure_seconds")[0]

    def seizure_end(self, frame: int) -> None:
        if self._by_clock:
            self._mark(frame)
        else:
            self._marked = True

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        armed = np.zeros(len(windows), np.int32)
        for row, now in enumerate(windows["end_frame"].tolist()):
            for level, decisions in enumerate(inputs):
                self._weigh(level, bool(decisions[row].item()), now)
            if self._marked:
                self._mark(now)
                self._marked = False
            for level, until in enumerate(self._until):
                if now <= until:
                    armed[row] = level + 1
        return [armed]

    run_float = run_integer

    def _mark(self, now: int) -> None:
        surest = self._levels - 1
        self._until[surest] = max(self._until[surest], now + self._mark_frames)

    def _weigh(self, level: int, seizure: bool, now: int) -> None:
        # Counting up and down, not starting afresh, forgives a missed window.
        evidence = self._evidence[level] + (1 if seizure else -1)
        self._evidence[level] = min(max(evidence, 0), 2 * self._needed)
        if seizure and evidence >= self._needed:
            self._until[level] = now + self._mark_frames + self._slack_frames

    def c_code(self, site: Site) -> StageCode:
        fields = {
            "levels": self._levels,
            "needed": self._needed,
            "mark_frames": self._mark_frames,
            "slack_frames": self._slack_frames,
        }
        setup, params = site.live_params(
            "icc_arm_params_t", fields, needed="seizure_seconds", mark_frames="seconds"
        )
        decisions = ", ".join(f"{name}[0] != 0" for name in site.inputs) or "false"
        mark = "state->marked = true;"
        if self._by_clock:
            mark = lines(setup, f"icc_arm_mark(state, {params}, frames_so_far(detector));")
        return StageCode(
            about="Gives the number of the surest input that has lately seen a seizure, or 0.",
            run=lines(
                setup,
                f"const bool seizure[] = {{{decisions}}};",
                f"{site.output}[0] = icc_arm(state, {params}, seizure, result->end_frame);",
            ),
            includes=("icc_arm.h",),
            state_type="icc_arm_t",
            seizure_end=mark,
        )
