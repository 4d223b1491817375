"""Lets a run of positive decisions through only if it could be PGES."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from implantc.core._face import Array
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, Step, require_single
from implantc.pipeline._statements import block, lines


class Gate(Stage):
    """A run passes from its first window that is armed, and for as long as it then lasts.

    A window with a faulty lead never passes, and doesn't end the run.
    """

    kind: Literal["gate"] = "gate"
    can_sleep: ClassVar[bool] = False
    arm: str | None = None  # the name of an 'arm' stage
    quality: str | None = None  # the name of a 'quality' stage

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        if not (self.arm or self.quality):
            raise ValueError("give `arm`, `quality` or both, each the name of such a stage")
        return self

    def wiring(self, previous: str) -> tuple[str, ...]:
        return super().wiring(previous) + tuple(name for name in (self.arm, self.quality) if name)

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        for port in inputs:
            require_single(port)
        return _GateStep(self, inputs[0])


class _GateStep(Step):
    kept = np.dtype([("_open", "?")])

    def __init__(self, stage: Gate, port: Port) -> None:
        self._stage = stage
        self._open = False
        self.outputs = {"": Port((1,), lag_windows=port.lag_windows)}

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        always = np.ones(len(windows))
        armed = inputs[1].ravel() if self._stage.arm else always
        usable = inputs[-1].ravel() if self._stage.quality else always
        passed = np.zeros(len(windows), np.int32)
        for row, decision in enumerate(inputs[0].ravel()):
            if usable[row]:
                self._open = bool(decision and (self._open or armed[row]))
                passed[row] = self._open
        return [passed]

    run_float = run_integer

    def c_code(self, site: Site) -> StageCode:
        passes = f"{site.inputs[0]}[0] != 0"
        if self._stage.arm:
            passes += f" && (*open || {site.inputs[1]}[0] != 0)"
        run = lines(f"*open = {passes};", f"{site.output}[0] = *open;")
        if self._stage.quality:
            run = lines(
                f"const bool usable = {site.inputs[-1]}[0] != 0;",
                block("if (usable)", f"*open = {passes};"),
                f"{site.output}[0] = usable && *open;",
            )
        when = " from its first window that is armed" if self._stage.arm else ""
        unless = ", but not while a lead is faulty" if self._stage.quality else ""
        return StageCode(
            about=f"Passes a run of positive decisions{when}{unless}.",
            run=run,
            state_type="bool",
            state_name="open",
        )
