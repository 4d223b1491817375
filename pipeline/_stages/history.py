"""The latest few windows' values as a sequence, for a network that looks back."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from implantc.core._face import Array
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, Step, require_int32


class History(Stage):
    """A row for each window, oldest first. After a gap, the first window fills every row."""

    kind: Literal["history"] = "history"
    windows: int = Field(ge=1, le=1024)

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_int32(*inputs)
        return _HistoryStep(inputs[0], self.windows)


def history_rows(restarted: Array, depth: int) -> Array:
    """For each window, the index of each of its `depth` rows. The first window starts a run."""
    positions = np.arange(len(restarted))
    run_starts = np.maximum.accumulate(np.where(restarted, positions, 0))
    rows: Array = np.maximum(positions[:, None] + np.arange(1 - depth, 1), run_starts[:, None])
    return rows


class _HistoryStep(Step):
    def __init__(self, port: Port, depth: int) -> None:
        self._depth = depth
        self._width = port.size
        self._latest = np.zeros((depth, self._width), np.int32)
        self.outputs = {"": dataclasses.replace(port, shape=(depth, self._width), names=())}

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        values = np.concatenate([self._latest, inputs[0].reshape(len(windows), -1)])
        restarted = np.concatenate([np.zeros(self._depth), windows["restarted"]])
        sequences = values[history_rows(restarted, self._depth)[self._depth :]]
        self._latest = sequences[-1]
        return [sequences]

    run_float = run_integer

    def c_code(self, site: Site) -> StageCode:
        # The output itself holds the earlier rows, so there is no other state.
        return StageCode(
            about="Keeps a row for each of the latest windows, oldest first.",
            run=f"icc_history_add({site.output}, {self._depth}, {self._width}, "
            f"{site.inputs[0]}, result->restarted != 0);",
            includes=("icc_history.h",),
        )
