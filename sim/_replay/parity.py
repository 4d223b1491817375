"""Compares one engine's results with another's, bit for bit."""

from dataclasses import dataclass, field

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._face import Reply, Status


@dataclass(frozen=True)
class Mismatch:
    recording: str
    window: int  # counted from 0
    time_s: float | None  # of the window's end
    stage: str
    element: str
    expected: str
    actual: str

    def sentence(self, engine: str, baseline: str) -> str:
        time = f" (ending at {self.time_s:.1f} s)" if self.time_s is not None else ""
        return (
            f"{engine} first differs in window {self.window}{time} of {self.recording}, at stage "
            f"'{self.stage}', element {self.element}: {baseline} has {self.expected}, and "
            f"{engine} has {self.actual}."
        )


@dataclass
class Parity:
    """`mismatches` counts windows, and so does each entry of `stages`."""

    windows: int = 0
    mismatches: int = 0
    stages: dict[str, int] = field(default_factory=dict)
    first: Mismatch | None = None

    def absorb(self, other: "Parity") -> None:
        self.windows += other.windows
        self.mismatches += other.mismatches
        for stage, count in other.stages.items():
            self.stages[stage] = self.stages.get(stage, 0) + count
        self.first = self.first or other.first


class Comparison:
    """Takes a recording's replies in order."""

    def __init__(self, recording: str, rate_hz: float) -> None:
        self.parity = Parity()
        self._recording = recording
        self._rate_hz = rate_hz

    def add(self, expected: Reply, actual: Reply) -> None:
        shared = min(len(expected.results), len(actual.results))
        found = self._compare_windows(expected.results[:shared], actual.results[:shared])
        if len(expected.results) != len(actual.results):
            counts = (len(expected.results), len(actual.results))
            found.absorb(self._differing("window", "count", shared, *counts))
        if expected.statuses != actual.statuses:
            names = (_status_names(expected.statuses), _status_names(actual.statuses))
            found.absorb(self._differing("commands", "status", shared, *names))
        elif expected.blobs != actual.blobs:
            blobs = (b"".join(expected.blobs).hex(), b"".join(actual.blobs).hex())
            found.absorb(self._differing("commands", "saved bytes", shared, *blobs))
        found.windows = len(expected.results)
        self.parity.absorb(found)

    def _compare_windows(self, expected: Array, actual: Array) -> Parity:
        differing = {
            name: (expected[name] != actual[name]).any(axis=tuple(range(1, expected[name].ndim)))
            for name in expected.dtype.names or ()
        }
        any_stage = np.any(list(differing.values()), axis=0)
        stages = {name: int(rows.sum()) for name, rows in differing.items()}
        if not any_stage.any():
            return Parity(stages=stages)
        row = int(any_stage.argmax())
        # Fields are in the order of the stages, so the first that differs is the cause.
        stage = next(name for name, rows in differing.items() if rows[row])
        wanted, got = (np.atleast_1d(results[stage][row]) for results in (expected, actual))
        place = tuple(np.argwhere(wanted != got)[0].tolist())
        first = Mismatch(
            self._recording,
            self.parity.windows + row,
            int(expected["end_frame"][row]) / self._rate_hz,
            stage,
            str(list(place)),
            str(wanted[place].tolist()),
            str(got[place].tolist()),
        )
        return Parity(mismatches=int(any_stage.sum()), stages=stages, first=first)

    def _differing(self, stage: str, what: str, row: int, wanted: object, got: object) -> Parity:
        window = self.parity.windows + row
        first = Mismatch(self._recording, window, None, stage, what, str(wanted), str(got))
        return Parity(mismatches=1, stages={stage: 1}, first=first)


def _status_names(statuses: list[int]) -> str:
    known = {status.value: status.name for status in Status}
    return ", ".join(known.get(status, str(status)) for status in statuses)
