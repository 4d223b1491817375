"""Counts a long replay's signal and events by day."""

import bisect
import math
from collections.abc import Iterable, Iterator
from typing import Any

from implantc.recordings._face import DAY_S
from implantc.sim._replay.task import Outcome


def count_days(outcome: Outcome) -> list[dict[str, Any]]:
    """Days run from midnight by the recorder's clock. They are numbered, as dates identify."""
    count = math.ceil((outcome.start_of_day_s + outcome.seconds) / DAY_S)
    signal_s = [0.0] * count
    for sign, spans in (
        (1, [(0.0, outcome.seconds)]),
        (-1, [(gap.onset_s, min(gap.end_s, outcome.seconds)) for gap in outcome.gaps]),
    ):
        for day, seconds in _by_day(spans, outcome.start_of_day_s):
            signal_s[day] += sign * seconds
    days: list[dict[str, Any]] = [
        {
            "recording": outcome.name,
            "day": day,
            "signal_s": max(round(seconds, 3), 0.0),
            "labelled": dict.fromkeys(outcome.tallies, 0),
            "detected": dict.fromkeys(outcome.tallies, 0),
        }
        for day, seconds in enumerate(signal_s, 1)
    ]
    onsets = [
        *(("labelled", event.label, event.onset_s) for event in outcome.labels),
        *(("detected", event.label, event.onset_s) for event in outcome.events),
    ]
    for kind, label, onset_s in onsets:
        counts = days[min(_day_of(outcome, onset_s), count) - 1][kind]
        counts[label] = counts.get(label, 0) + 1
    return days


def places_of(outcome: Outcome) -> Iterator[dict[str, Any]]:
    """The day on which each event began, and the file to look in: the next, if between two."""
    ends = [part.end_s for part in outcome.parts]
    for event in outcome.events:
        part = outcome.parts[min(bisect.bisect_right(ends, event.onset_s), len(ends) - 1)]
        yield {
            "day": _day_of(outcome, event.onset_s),
            "file": part.name,
            "file_onset_s": event.onset_s - part.onset_s,
        }


def _day_of(outcome: Outcome, time_s: float) -> int:
    return int((outcome.start_of_day_s + max(time_s, 0)) // DAY_S) + 1


def _by_day(spans: Iterable[tuple[float, float]], shift_s: float) -> Iterator[tuple[int, float]]:
    for start_s, end_s in spans:
        start_s, end_s = start_s + shift_s, end_s + shift_s
        for day in range(int(start_s // DAY_S), math.ceil(end_s / DAY_S)):
            yield day, min(end_s, (day + 1) * DAY_S) - max(start_s, day * DAY_S)
