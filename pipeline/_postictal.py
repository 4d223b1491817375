"""The rules by which the 'postictal' stage follows PGES: the twin of icc_postictal.c."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from implantc.pipeline._events import NO_EVENT, EventState, Report, event_report
from implantc.pipeline._faults import Fault

SHARE_ONE = 256
# A lead over this share of its background shows that a suppression isn't generalised.
_ORDINARY_SHARE = 205
# While an onset is in doubt, a loud block cancels this many quiet ones.
_DOUBT = 2
# During PGES a lead has woken at this share of its typical level. Slow waves then end an event,
# even while they are smaller than the background.
_WOKEN_SHARE = 416
_DEEP_SHARE = 40  # of its background: a lead under this hasn't woken, however quiet it was before
_TYPICAL_BLOCKS = 32  # that a lead's typical level is a running mean of
_ONSET_BLOCKS = 4  # the same until the onset is confirmed, so that it settles by then
_DEAD_BLOCKS = 10  # a lead that was dead for this long before an onset says nothing of the brain
_LONGEST_GAP = 2**28  # in frames: longer than any setting, and short enough for 32-bit sums


@dataclass(frozen=True)
class Rules:
    channels: int
    blocks: int
    block_length: int
    limit: int
    ride_frames: int
    unverified_frames: int
    shares: tuple[int, ...]  # of SHARE_ONE, for each level of arming
    confirm_frames: tuple[int, ...]
    alarm_frames: tuple[int, ...]


class Reading(Enum):
    """What one lead, or all of them together, say of half a second."""

    BLIND = auto()  # nothing can be read
    QUIET = auto()
    LOW = auto()  # only of one lead: below its background, though not quiet
    LOUD = auto()
    MIXED = auto()  # only of all: one is quiet, and another loud


@dataclass
class Lead:
    ordinary: int = 0  # its background, held from the onset on
    typical: int = 0  # the level of its quiet blocks
    dead_blocks: int = 0
    fault: int = 0  # of the block before


@dataclass
class Episode:
    """One that has ended must be reported before another can begin."""

    onset: int = 0
    until: int = 0
    state: EventState = EventState.NONE

    @property
    def on(self) -> bool:
        return self.state in (EventState.BEGAN, EventState.ONGOING)

    def report(self, alarm_frames: Sequence[int]) -> Report:
        state = self.state
        if state == EventState.NONE:
            return NO_EVENT
        self.state = EventState.ONGOING if self.on else EventState.NONE
        return event_report(self.onset, self.until - self.onset, state, alarm_frames)


def follower_dtype(channels: int) -> np.dtype[Any]:
    """The firmware's icc_postictal_t, and then an icc_postictal_lead_t for each lead."""
    episode = np.dtype([("onset", "u8"), ("until", "u8"), ("state", "i4")], align=True)
    lead = [(name, "i4") for name in ("ordinary", "typical", "dead_blocks", "fault")]
    counts = ("_armed", "_level", "_credit", "_debt", "_unread", "_doubt")
    fields: list[Any] = [("pges", episode), ("_unverified", episode), ("_seen", "u8")]
    return np.dtype([*fields, *((name, "i4") for name in counts), ("_leads", lead, (channels,))])


class Follower:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._leads = [Lead() for _ in range(rules.channels)]
        self.pges = Episode()
        self._unverified = Episode()
        self._seen = 0  # the end of the latest block
        self._armed = 0  # by the latest window
        self._level = 0  # how surely the onset was armed; 0 while there is none
        self._credit = 0  # quiet frames toward confirming the onset
        self._debt = 0  # loud frames since `until` that quiet hasn't made up for
        self._unread = 0  # frames since the leads last agreed
        self._doubt = 0  # frames toward the unverified alarm

    def follow(
        self,
        now: int,
        levels: Sequence[Sequence[int]],
        ordinary: Sequence[int],
        faults: Sequence[Sequence[int]],
        armed: int,
    ) -> tuple[Report, Report]:
        """Take a window's levels and faults, by channel and block. Gives both kinds of event."""
        rules = self.rules
        for index in range(rules.blocks):
            # A level describes the block before its own.
            end = max(now - (rules.blocks - index) * rules.block_length, rules.block_length)
            start = end - rules.block_length
            # A hop that isn't whole blocks leaves a few frames over. More than that is a gap.
            if start > self._seen + rules.block_length:
                self._advance(Reading.BLIND, start, min(start - self._seen, _LONGEST_GAP))
            self._armed, self._seen = armed, end
            readings = [
                self._read(lead, levels[channel][index], ordinary[channel], faults[channel][index])
                for channel, lead in enumerate(self._leads)
            ]
            self._advance(_together(readings), end, rules.block_length)
        return self.pges.report(rules.alarm_frames), self._unverified.report(rules.alarm_frames)

    @property
    def _arming(self) -> int:
        """Leads that come back during the unverified alarm may show PGES, however late."""
        surest = len(self.rules.shares)
        return surest if self._unverified.on else max(self._level, self._armed)

    def _read(self, lead: Lead, level: int, ordinary: int, fault: int) -> Reading:
        rules = self.rules
        if not self._level:
            lead.ordinary, lead.typical = ordinary, level
            step = 1 if fault in (Fault.DEAD, Fault.FAINT) else -1
            lead.dead_blocks = min(max(lead.dead_blocks + step, 0), 2 * _DEAD_BLOCKS)
        faults = {fault, lead.fault}
        lead.fault = fault
        if Fault.LOST in faults:
            return Reading.BLIND
        share = rules.shares[max(self._arming, 1) - 1]
        bound = min(lead.ordinary * share // SHARE_ONE, rules.limit)
        if level >= max(lead.ordinary * _ORDINARY_SHARE // SHARE_ONE, bound):
            return Reading.LOUD
        # A fault can hide waves, but it can't hide that there are some.
        if faults - {Fault.NONE, Fault.FAINT} or lead.dead_blocks > _DEAD_BLOCKS:
            return Reading.BLIND
        if self.pges.on:
            woken = max(lead.typical * _WOKEN_SHARE, lead.ordinary * _DEEP_SHARE) // SHARE_ONE
            bound = min(bound, woken)
        if level >= bound:
            return Reading.LOW
        # Dips between the loud blocks of a recovery aren't typical of the event.
        if not self._debt:
            blocks = _TYPICAL_BLOCKS if self.pges.on else _ONSET_BLOCKS
            lead.typical += int((level - lead.typical) / blocks)
        return Reading.QUIET

    def _advance(self, reading: Reading, end: int, frames: int) -> None:
        readable = reading in (Reading.QUIET, Reading.LOUD)
        self._unread = 0 if readable else min(self._unread + frames, _LONGEST_GAP)
        if self._unverified.state != EventState.ENDED:
            self._weigh_doubt(reading, end, frames)
        if self.pges.on:
            self._ride(reading, end, frames)
        elif self.pges.state == EventState.NONE:
            self._search(reading, end, frames)

    def _search(self, reading: Reading, end: int, frames: int) -> None:
        if reading == Reading.QUIET and self._arming:
            if not self._level:
                self.pges.onset = end - frames
            self._level = self._arming
            self._credit += frames
            if self._credit >= self.rules.confirm_frames[self._level - 1]:
                self.pges.state, self.pges.until, self._credit = EventState.BEGAN, end, 0
            return
        if reading == Reading.LOUD:
            self._credit -= _DOUBT * frames
        elif reading == Reading.MIXED:
            self._credit -= frames
        if self._credit <= 0 or self._unread >= self.rules.unverified_frames:
            self._credit = self._level = 0

    def _ride(self, reading: Reading, end: int, frames: int) -> None:
        if reading == Reading.LOUD:
            self._debt += frames
        elif reading == Reading.QUIET:
            self._debt = max(self._debt - frames, 0)
            if not self._debt:
                self.pges.until = end
        if self._debt >= self.rules.ride_frames or self._unread >= self.rules.unverified_frames:
            self.pges.state = EventState.ENDED
            self._debt = self._level = 0

    def _weigh_doubt(self, reading: Reading, end: int, frames: int) -> None:
        most, alarm = self.rules.unverified_frames, self._unverified
        if reading in (Reading.BLIND, Reading.MIXED):
            if not self._doubt:
                if not (self.pges.on or self._arming == len(self.rules.shares)):
                    return
                # The alarm's levels count from the onset of the PGES that was lost from sight.
                alarm.onset = self.pges.onset if self._level else end - frames
            self._doubt = min(self._doubt + frames, most)
            alarm.until = end
            if self._doubt == most and not alarm.on:
                alarm.state = EventState.BEGAN
        elif reading == Reading.QUIET and alarm.on:
            alarm.until = end
        else:
            self._doubt = max(self._doubt - frames, 0)
            if alarm.on and not self._doubt:
                alarm.state = EventState.ENDED


def _together(readings: Sequence[Reading]) -> Reading:
    if Reading.QUIET in readings:
        return Reading.MIXED if Reading.LOUD in readings else Reading.QUIET
    return Reading.BLIND if set(readings) == {Reading.BLIND} else Reading.LOUD
