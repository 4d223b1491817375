"""Stage outputs for many windows, held in memory, so that later stages can be tried on them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._detector import Detector
from implantc.pipeline._session import BATCH_WINDOWS


@dataclass(frozen=True)
class Table:
    timing: Array  # `end_frame`, `lost_frames` and `restarted`
    columns: dict[str, Array]  # by the name of the result's field
    in_float: bool = False  # real values from the float definition, else the firmware's integers

    def __len__(self) -> int:
        return len(self.timing)

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self.columns.values())

    def real(self, detector: Detector, name: str) -> Array:
        column = self.columns[name]
        return column if self.in_float else detector.ports[name].real(column)

    def extended(self, detector: Detector) -> "Table":
        """With the outputs of those of the detector's stages that the table lacks."""
        columns = dict(self.columns)
        dtype = detector.float_dtype if self.in_float else detector.result_dtype
        for stage in detector.bind():
            if stage.outputs[0] in columns:
                continue
            columns.update({name: np.zeros(len(self), dtype[name]) for name in stage.outputs})
            run = stage.step.run_float if self.in_float else stage.step.run_integer
            for start in range(0, len(self), BATCH_WINDOWS):
                rows = slice(start, start + BATCH_WINDOWS)
                outputs = run(self.timing[rows], [columns[name][rows] for name in stage.inputs])
                for name, values in zip(stage.outputs, outputs, strict=True):
                    columns[name][rows] = values.reshape(columns[name][rows].shape)
        return Table(self.timing, columns, self.in_float)


def join(tables: Iterable[Table]) -> Table:
    parts = list(tables)
    columns = {
        name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns
    }
    return Table(np.concatenate([part.timing for part in parts]), columns, parts[0].in_float)


def join_within(tables: Iterable[Table], most_bytes: int) -> Table:
    """As `join`, but keep only evenly spaced tables when all of them would be too large."""
    kept: list[Table] = []
    stride = 1
    for index, table in enumerate(tables):
        if index % stride == 0:
            kept.append(table)
        while len(kept) > 1 and sum(part.nbytes for part in kept) > most_bytes:
            kept = kept[::2]
            stride *= 2
    if stride > 1:
        for table in kept:
            table.timing["restarted"][:1] = 1
    return join(kept)
