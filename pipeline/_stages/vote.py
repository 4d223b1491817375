"""A majority vote among the latest decisions, which mends stray ones."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from implantc.core._face import Array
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

_MOST_VOTERS = 32  # one bit each in the firmware


class Vote(Stage):
    """The windows that lie wholly within the last `seconds` vote. A tie is a no."""

    kind: Literal["vote"] = "vote"
    can_sleep: ClassVar[bool] = False
    seconds: float = Field(gt=0, le=86_400)

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_single(inputs[0])
        before = round(self.seconds * context.rate_hz) - context.window_samples
        voters = 1 + math.floor(before / context.hop_samples)
        if not 1 <= voters <= _MOST_VOTERS:
            raise StageError(
                f"{self.seconds:g} s holds {max(voters, 0)} windows; "
                f"choose `seconds` to hold from 1 to {_MOST_VOTERS}"
            )
        return _VoteStep(context, inputs[0], voters)


class _VoteStep(Step):
    kept = np.dtype([("_ballots", "u4")])

    def __init__(self, context: Context, port: Port, voters: int) -> None:
        self._context = context
        span = math.ceil(voters * context.hop_samples)
        self.drill = Drill(event=span, recovery=span)
        self._voters = voters
        self._ballots = 0
        self.outputs = {"": Port((1,), lag_windows=port.lag_windows + voters // 2)}

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        results = []
        breaks = self._context.run_breaks(windows)
        for broken, decision in zip(breaks, inputs[0].ravel(), strict=True):
            earlier = 0 if broken else self._ballots
            self._ballots = (earlier << 1 | int(decision != 0)) % 2**_MOST_VOTERS
            results.append(2 * (self._ballots % 2**self._voters).bit_count() > self._voters)
        return [np.array(results)]

    run_float = run_integer

    def c_code(self, site: Site) -> StageCode:
        return StageCode(
            about=f"Gives 1 if most of the latest {self._voters} decisions were positive.",
            run=lines(
                f"const bool positive = {site.inputs[0]}[0] != 0;",
                f"const bool after_gap = {self._context.run_break_code};",
                f"{site.output}[0] = icc_vote(state, {self._voters}, positive, after_gap);",
            ),
            includes=("icc_vote.h",),
            state_type="icc_vote_t",
        )
