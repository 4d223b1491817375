"""Lets a run of positive decisions through only if it could be PGES."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from implantc.core._face import Array
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, Step, require_single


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
        armed = f"{site.inputs[1]}[0] != 0" if self._stage.arm else "true"
        usable = f"{site.inputs[-1]}[0] != 0" if self._stage.quality else "true"
        return StageCode(
            run=f"bool *open = {site.state};\n"
            f"const bool armed = {armed};\n"
            f"const bool usable = {usable};\n"
            "if (usable) {\n"
            f"    *open = {site.inputs[0]}[0] != 0 && (*open || armed);\n"
            "}\n"
            f"{site.output}[0] = usable && *open;",
            state_type="bool",
        )
