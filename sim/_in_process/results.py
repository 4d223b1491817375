"""The result of one window, as Python sees it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, suggest
from implantc.pipeline._face import EVENT_DTYPE, Detector, EventState


@dataclass(frozen=True)
class EventReport:
    """What one window says of an event. Times are seconds since the start, gaps included.

    `state` is "began", "ongoing" or "ended". `duration_s` is the time so far, and `level` is how
    many of the pipeline's `alarm_seconds` it has reached.
    """

    label: str
    state: str
    onset_s: float
    duration_s: float
    level: int


class WindowResult(Mapping[str, Any]):
    """The fields of the C's result, by name: an array of integers for each stage.

    `end_frame`, `lost_frames` and `restarted` are plain integers. The values are copies, which
    later calls leave as they are.
    """

    def __init__(self, record: np.void, detector: Detector) -> None:
        self._record = record
        self._detector = detector
        self._names: tuple[str, ...] = record.dtype.names or ()

    @property
    def time_s(self) -> float:
        """When the window ends, in seconds since the start, gaps included."""
        return float(self["end_frame"] / self._detector.rate_hz)

    @property
    def events(self) -> list[EventReport]:
        """Those that began, go on or ended in this window."""
        rate_hz = self._detector.rate_hz
        return [
            EventReport(
                label,
                EventState(report["state"]).name.lower(),
                int(report["onset_frame"]) / rate_hz,
                int(report["frames"]) / rate_hz,
                int(report["level"]),
            )
            for name, port in self._detector.ports.items()
            if port.dtype == EVENT_DTYPE
            for label, report in zip(port.names, self[name], strict=True)
            if report["state"] != EventState.NONE
        ]

    def real(self, stage: str) -> Array:
        """A stage's integers with their scale and zero point applied: µV, for `window`."""
        ports = self._detector.ports
        if stage not in ports:
            raise InputError(f"No stage gives '{stage}'; {suggest(str(stage), ports)}")
        return ports[stage].real(self[stage])

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(f"A result has no '{name}'; {suggest(str(name), self._names)}")
        value = self._record[name]
        return value if name in self._detector.ports else value.tolist()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, WindowResult):
            return NotImplemented
        same_fields = self._names == other._names
        return same_fields and all(np.array_equal(self[name], other[name]) for name in self)

    def __repr__(self) -> str:
        stages = ", ".join(self._detector.ports)
        return f"<WindowResult at {self.time_s:g} s, with {stages}; events: {self.events}>"
