"""Says whether a seizure has just ended, which is the only time that PGES can begin."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from implantc.core._arrays import Array
from implantc.pipeline._stage import (
    Context,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_single,
)

_MOST_LEVELS = 4


class Arm(Stage):
    """`inputs` are a seizure detector's decisions, from the most lenient to the surest.

    It gives the number of the surest that has lately seen a seizure, or 0. An outside mark of a
    seizure's end counts as the surest, and with no inputs only marks arm it.
    """

    kind: Literal["arm"] = "arm"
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
    def __init__(self, stage: Arm, context: Context, levels: int) -> None:
        hops = math.ceil(stage.seizure_seconds * context.rate_hz / context.hop_samples)
        self._levels = levels
        self._needed = max(hops, 1)
        self._mark_frames = round(stage.seconds * context.rate_hz)
        self._seizure_frames = round((stage.seconds + stage.slack_seconds) * context.rate_hz)
        self._evidence = [0] * levels
        self._until = [0] * levels
        self._by_clock = stage.marks_by_clock
        self._marked = False
        self.outputs = {"": Port((1,), span=levels)}

    def seizure_end(self) -> None:
        self._marked = True

    def seizure_end_at(self, frame: int) -> None:
        if self._by_clock:
            self._until[-1] = max(self._until[-1], frame + self._mark_frames)
        else:
            self.seizure_end()

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        armed = np.zeros(len(windows), np.int32)
        for row, now in enumerate(windows["end_frame"].tolist()):
            for level, decisions in enumerate(inputs):
                self._weigh(level, bool(decisions[row].item()), now)
            if self._marked:
                self._until[-1] = max(self._until[-1], now + self._mark_frames)
                self._marked = False
            for level, until in enumerate(self._until):
                if now <= until:
                    armed[row] = level + 1
        return [armed]

    run_float = run_integer

    def _weigh(self, level: int, seizure: bool, now: int) -> None:
        # Counting up and down, not starting afresh, forgives a missed window.
        evidence = self._evidence[level] + (1 if seizure else -1)
        self._evidence[level] = min(max(evidence, 0), 2 * self._needed)
        if seizure and evidence >= self._needed:
            self._until[level] = now + self._seizure_frames

    def c_code(self, site: Site) -> StageCode:
        fields = {
            "levels": self._levels,
            "needed": self._needed,
            "mark_frames": self._mark_frames,
            "seizure_frames": self._seizure_frames,
        }
        params = site.constants.struct(f"{site.prefix}_params", "icc_arm_params_t", fields)
        decisions = ", ".join(f"{name}[0] != 0" for name in site.inputs) or "false"
        mark = f"({site.state})->marked = true;"
        if self._by_clock:
            now = "detector->result.end_frame + icc_silent_frames(detector)"
            mark = f"icc_arm_mark({site.state}, &{params},\n    {now});"
        return StageCode(
            run=f"const bool seizure[] = {{{decisions}}};\n"
            f"{site.output}[0] = icc_arm({site.state}, &{params}, seizure, result->end_frame);",
            includes=("icc_arm.h",),
            state_type="icc_arm_t",
            seizure_end=mark,
        )
