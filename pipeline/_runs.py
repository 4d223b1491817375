"""Turns runs of positive decisions into events: the twin of icc_runs.c."""

from collections.abc import Sequence

import numpy as np

from implantc.pipeline._events import NO_EVENT, EventState, Report, event_report

# The firmware's icc_runs_t.
RUN_DTYPE = np.dtype(
    [("_onset", "u8"), ("_frames", "u8"), ("_open", "?"), ("_reported", "?")], align=True
)


class Run:
    def __init__(self, min_frames: int, alarm_frames: Sequence[int] = ()) -> None:
        self.min_frames = min_frames
        self.alarm_frames = alarm_frames
        self._onset = self._frames = 0
        self._open = self._reported = False

    def follow(self, stretch: tuple[int, int] | None, restarted: bool) -> Report:
        """`stretch` is the first and last frame that a positive window stands for."""
        report = NO_EVENT
        if restarted or stretch is None:
            if self._reported:
                report = self._report(EventState.ENDED)
            self._open = self._reported = False
        if stretch is None:
            return report
        if not self._open:
            self._open = True
            self._onset = max(stretch[0], 0)
        self._frames = max(stretch[1], 0) - self._onset
        if report == NO_EVENT and self._frames >= self.min_frames:
            report = self._report(EventState.ONGOING if self._reported else EventState.BEGAN)
            self._reported = True
        return report

    def _report(self, state: EventState) -> Report:
        return event_report(self._onset, self._frames, state, self.alarm_frames)
