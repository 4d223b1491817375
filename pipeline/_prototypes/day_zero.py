"""Enrolment without labels, from the device's seizure-end mark: the twin of icc_day_zero.c."""

from dataclasses import dataclass

import numpy as np

from implantc.core._arrays import Array
from implantc.pipeline._prototypes.enrolment import Enrolment


@dataclass(frozen=True)
class Timing:
    """The firmware's icc_day_zero_params_t."""

    shots: int
    lead_windows: int  # that must follow a baseline without a mark before it is trusted
    rest_windows: int  # after a mark, before a baseline is gathered again
    span_frames: int  # after a mark, within which a window still counts as following it


class DayZero:
    """The mark tells of a seizure's end but not of its start, so the baseline must be old enough.

    Each cycle sums `shots` windows, waits `lead_windows`, and only then keeps the sum.
    """

    def __init__(self, timing: Timing, enrolment: Enrolment) -> None:
        self._timing = timing
        self._enrolment = enrolment
        self._position = 0  # in the cycle; negative while resting
        self._gathered = np.zeros(enrolment.sums.shape[1])
        self._kept: Array | None = None
        self._wanted = 0
        self._deadline = 0

    def seizure_end(self) -> None:
        if not self._timing.shots:
            return
        if not self._enrolment.shots:
            if self._kept is not None:
                self._enrolment.add(0, self._kept, self._timing.shots)
                self._kept = None
            self._wanted, self._deadline = self._timing.shots, 0
        self._position = -self._timing.rest_windows

    def cancel(self) -> None:
        self._wanted = 0

    def follow(self, unit: Array, now: int) -> bool:
        """Take a window that has been judged. Return whether it was enrolled."""
        if not self._timing.shots:
            return False
        self._gather(unit)
        if self._wanted:
            self._deadline = self._deadline or now + self._timing.span_frames
            if now > self._deadline:
                self._wanted = 0
        if not self._wanted:
            return False
        self._wanted -= 1
        self._enrolment.add(1, unit)
        return True

    def _gather(self, unit: Array) -> None:
        if self._position == 0:
            self._gathered = np.zeros_like(self._gathered)
        if 0 <= self._position < self._timing.shots:
            self._gathered += unit
        self._position += 1
        if self._position == self._timing.shots + self._timing.lead_windows:
            self._kept, self._position = self._gathered, 0
