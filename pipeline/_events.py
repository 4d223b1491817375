"""How a stage reports events, window by window, and how those reports become a list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._stage import Port

# The firmware's icc_event_t.
EVENT_DTYPE = np.dtype(
    [("onset_frame", np.uint64), ("frames", np.uint64), ("state", np.int32), ("level", np.int32)],
    align=True,
)


class EventState(IntEnum):
    NONE = 0
    BEGAN = 1
    ONGOING = 2
    ENDED = 3


# One window's report: the fields of EVENT_DTYPE.
Report = tuple[int, int, int, int]
NO_EVENT: Report = (0, 0, EventState.NONE.value, 0)


def event_report(onset: int, frames: int, state: EventState, alarm_frames: Sequence[int]) -> Report:
    return (onset, frames, state.value, sum(frames >= alarm for alarm in alarm_frames))


def event_port(*labels: str, scored: bool = True, faults: bool = False) -> Port:
    """The output of a stage that follows one event at a time for each label."""
    return Port((len(labels),), EVENT_DTYPE, names=labels, scored=scored, faults=faults)


@dataclass(frozen=True)
class DetectedEvent:
    onset_s: float
    duration_s: float
    label: str
    alarms_s: tuple[float, ...]  # when the firmware first reported it, and each rise in its level


@dataclass
class _Open:
    onset_frame: int = 0
    frames: int = 0
    alarm_frames: list[int] = field(default_factory=list)


class EventCollector:
    """Takes a recording's results batch by batch."""

    def __init__(self, ports: Mapping[str, Port], rate_hz: float) -> None:
        self._ports = {name: port for name, port in ports.items() if port.dtype == EVENT_DTYPE}
        self._rate_hz = rate_hz
        self._open: dict[tuple[str, str], _Open] = {}
        self._ended: list[DetectedEvent] = []

    def add(self, results: Array) -> None:
        for name, port in self._ports.items():
            for column, label in enumerate(port.names):
                reports = results[name][:, column]
                for row in np.flatnonzero(reports["state"] != EventState.NONE):
                    self._take(name, label, reports[row], int(results["end_frame"][row]))

    def events(self) -> list[DetectedEvent]:
        """In order of onset. One that is still going on has its duration so far."""
        going_on = [self._finish(label, event) for (_, label), event in self._open.items()]
        return sorted(self._ended + going_on, key=lambda event: (event.onset_s, event.label))

    def _take(self, name: str, label: str, report: np.void, now: int) -> None:
        event = self._open.setdefault((name, label), _Open())
        event.onset_frame = int(report["onset_frame"])
        event.frames = int(report["frames"])
        event.alarm_frames += [now] * (1 + int(report["level"]) - len(event.alarm_frames))
        if report["state"] == EventState.ENDED:
            self._ended.append(self._finish(label, self._open.pop((name, label))))

    def _finish(self, label: str, event: _Open) -> DetectedEvent:
        return DetectedEvent(
            event.onset_frame / self._rate_hz,
            event.frames / self._rate_hz,
            label,
            tuple(frame / self._rate_hz for frame in event.alarm_frames),
        )
