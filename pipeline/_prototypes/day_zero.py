"""Enrolment without labels, from the device's seizure-end mark: the twin of icc_day_zero.c."""

from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._prototypes.enrolment import Enrolment


@dataclass(frozen=True)
class Timing:
    """The firmware's icc_day_zero_params_t."""

    shots: int
    lead_windows: int  # that must follow a baseline without a mark before it is trusted
    rest_windows: int  # after a mark, before a baseline is gathered again
    span_frames: int  # after a mark, within which a window still counts as following it
    refresh_windows: int  # after a baseline is kept, before the next is gathered


class DayZero:
    """The mark tells of a seizure's end but not of its start, so the baseline must be old enough.

    Each cycle sums `shots` sound windows, waits `lead_windows`, and only then keeps the sum. After
    a mark, nothing is enrolled unless `shots` sound windows come in time.
    """

    def __init__(self, timing: Timing, enrolment: Enrolment) -> None:
        self._timing = timing
        self._enrolment = enrolment
        self._position = 0  # in the cycle; negative while resting
        self._gathered = np.zeros(enrolment.sums.shape[1])  # for a baseline, or after a mark
        self._kept: Array | None = None
        self._wanted = 0
        self._deadline = 0

    def seizure_end(self, now: int) -> None:
        if not self._enrolment.shots:
            self._wanted, self._deadline = self._timing.shots, now + self._timing.span_frames
            self._gathered = np.zeros_like(self._gathered)
        self._position = -self._timing.rest_windows

    @property
    def wants_window(self) -> bool:
        """Whether it has a use for the next one."""
        gathering = 0 <= self._position < self._timing.shots and not self._enrolment.shots
        return gathering or self._wanted > 0

    def cancel(self) -> None:
        self._wanted = 0

    def follow(self, unit: Array, now: int, sound: bool) -> bool:
        """Take a window that has been judged. Return whether the enrolment changed."""
        if now > self._deadline:
            self._wanted = 0
        if not self._wanted:
            if self._timing.shots:
                self._gather(unit, sound)
            return False
        if sound:
            self._gathered += unit
            self._wanted -= 1
        if self._wanted:
            return False
        self._enrolment.add(1, self._gathered, self._timing.shots)
        self._enrol_baseline()
        return True

    def _enrol_baseline(self) -> None:
        if self._kept is not None:
            self._enrolment.add(0, self._kept, self._timing.shots)
            self._kept = None

    def _gather(self, unit: Array, sound: bool) -> None:
        if self._position == 0:
            self._gathered = np.zeros_like(self._gathered)
        if 0 <= self._position < self._timing.shots:
            if not sound:
                return
            self._gathered += unit
        self._position += 1
        if self._position == self._timing.shots + self._timing.lead_windows:
            self._kept, self._position = self._gathered.copy(), -self._timing.refresh_windows


class FirstDayZero(DayZero):
    """What the C of revision 1 does: it enrols any window, and each as it comes."""

    def seizure_end(self, now: int) -> None:
        if not self._enrolment.shots:
            self._enrol_baseline()
            self._wanted, self._deadline = self._timing.shots, 0
        self._position = -self._timing.rest_windows

    def follow(self, unit: Array, now: int, sound: bool) -> bool:
        if not self._timing.shots:
            return False
        self._gather(unit, sound=True)
        if self._wanted:
            self._deadline = self._deadline or now + self._timing.span_frames
            if now > self._deadline:
                self._wanted = 0
        if not self._wanted:
            return False
        self._wanted -= 1
        self._enrolment.add(1, unit)
        return True
