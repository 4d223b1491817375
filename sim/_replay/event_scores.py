"""Scores detected events against labelled ones, with `timescoring`."""

import dataclasses
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from implantc.core._face import Array
from implantc.pipeline._face import DetectedEvent
from implantc.recordings import Event
from implantc.recordings._face import events_labelled

Span = tuple[float, float]

_RATE_HZ = 10  # at which timescoring works
_PREICTAL_S = 30


@dataclass(frozen=True)
class Tolerances:
    before_s: float  # a detection may come this long before the labelled onset
    after_s: float  # or this long after the labelled end
    merge_s: float  # events closer than this are one
    split_s: float  # and longer ones than this are several


# SzCORE's rules for seizures would count a suppression a minute late, and join two that are
# 90 s apart, when PGES may last only 20 s.
_SEIZURE = Tolerances(before_s=30, after_s=60, merge_s=90, split_s=300)
_TIGHT = Tolerances(before_s=5, after_s=5, merge_s=5, split_s=3600)


def tolerances_for(label: str) -> Tolerances:
    return _SEIZURE if label == "seizure" else _TIGHT


@dataclass
class Tally:
    """For one label, over any number of recordings."""

    seconds: float = 0
    labelled: int = 0
    found: int = 0
    false_alarms: int = 0
    delays_s: list[float] = field(default_factory=list)  # from the onset to the first alarm
    onset_errors_s: list[float] = field(default_factory=list)
    duration_errors_s: list[float] = field(default_factory=list)

    def absorb(self, other: "Tally") -> None:
        for item in dataclasses.fields(self):
            setattr(self, item.name, getattr(self, item.name) + getattr(other, item.name))

    def summary(self, label: str) -> dict[str, Any]:
        missed = self.labelled - self.found
        return {
            "labelled": self.labelled,
            "found": self.found,
            "missed": missed,
            "false_alarms": self.false_alarms,
            "sensitivity": _ratio(self.found, self.labelled),
            "precision": _ratio(self.found, self.found + self.false_alarms),
            "f1": _ratio(2 * self.found, 2 * self.found + self.false_alarms + missed),
            "false_alarms_per_day": _ratio(self.false_alarms * 86_400, self.seconds),
            "median_delay_s": statistics.median(self.delays_s) if self.delays_s else None,
            "mean_onset_error_s": _mean_size(self.onset_errors_s),
            "mean_duration_error_s": _mean_size(self.duration_errors_s),
            "tolerances": dataclasses.asdict(tolerances_for(label)),
        }


def labelled_spans(events: Sequence[Event], label: str, seconds: float = math.inf) -> list[Span]:
    """Those within the first `seconds`. Unless it is labelled, "preictal" leads up to a seizure."""
    spans = [(e.onset_s, e.end_s) for e in events_labelled(events, label, seconds)]
    if label == "preictal" and not spans:
        spans = [(e.onset_s - _PREICTAL_S, e.onset_s) for e in events if e.label == "seizure"]
    inside = [(max(start, 0), min(end, seconds)) for start, end in spans if start < seconds]
    return sorted((start, end) for start, end in inside if end >= start)


def score_events(
    label: str, labelled: Sequence[Span], detected: Sequence[DetectedEvent], seconds: float
) -> Tally:
    tolerances = tolerances_for(label)
    events = [event for event in detected if event.label == label]
    tally = Tally(seconds=seconds)
    for truths, claims in _clusters(labelled, [_span(event) for event in events], tolerances):
        scoring = _timescore(truths, claims, tolerances)
        tally.labelled += int(scoring.refTrue)
        tally.found += int(scoring.tp)
        tally.false_alarms += int(scoring.fp)
    spans = np.reshape([_span(event) for event in events], (-1, 2))
    for start, end in labelled:
        widened = (start - tolerances.before_s, end + tolerances.after_s)
        near = [events[index] for index in np.flatnonzero(_overlaps(spans, widened) > 0)]
        if near:
            closest = max(near, key=lambda event: _overlap(_span(event), (start, end)))
            tally.delays_s.append(min(event.alarms_s[0] for event in near) - start)
            tally.onset_errors_s.append(closest.onset_s - start)
            tally.duration_errors_s.append(closest.duration_s - (end - start))
    return tally


def _clusters(
    truths: Sequence[Span], claims: Sequence[Span], tolerances: Tolerances
) -> Iterator[tuple[list[Span], list[Span]]]:
    """Groups too far apart to affect each other. timescoring's masks would be months long."""
    reach = max(tolerances.before_s + tolerances.after_s, tolerances.merge_s) + 1
    everything = [(span, 0) for span in truths]
    spans = np.reshape(truths, (-1, 2))
    for piece in _pieces(claims, tolerances):
        if (_overlaps(spans, piece) > -reach).any():
            everything.append((piece, 1))
        else:
            yield [], [piece]
    everything.sort()
    cluster: tuple[list[Span], list[Span]] = ([], [])
    latest = -math.inf
    for span, side in everything:
        if span[0] > latest + reach and any(cluster):
            yield cluster
            cluster = ([], [])
        cluster[side].append(span)
        latest = max(latest, span[1])
    if any(cluster):
        yield cluster


def _pieces(spans: Sequence[Span], tolerances: Tolerances) -> Iterator[Span]:
    """Joined and split as timescoring will, since an alarm that sticks on can last for days."""
    for start, end in _union(spans, tolerances.merge_s):
        while end - start > tolerances.split_s:
            yield start, start + tolerances.split_s
            start += tolerances.split_s
        yield start, end


def _timescore(truths: Sequence[Span], claims: Sequence[Span], tolerances: Tolerances) -> Any:
    origin = math.floor(min(start for start, _ in [*truths, *claims]) - tolerances.before_s)
    last = max(end for _, end in [*truths, *claims]) + tolerances.after_s + 1
    samples = math.ceil(last - origin) * _RATE_HZ
    # timescoring cuts an event short if another lies within it, so overlaps are joined first.
    reference, hypothesis = (
        Annotation([(a - origin, b - origin) for a, b in _union(spans)], _RATE_HZ, samples)
        for spans in (truths, claims)
    )
    parameters = EventScoring.Parameters(
        toleranceStart=tolerances.before_s,
        toleranceEnd=tolerances.after_s,
        maxEventDuration=tolerances.split_s,
        minDurationBetweenEvents=tolerances.merge_s,
    )
    return EventScoring(reference, hypothesis, parameters)


def _union(spans: Sequence[Span], closer_than_s: float = 0) -> list[Span]:
    joined: list[Span] = []
    for start, end in spans:
        if joined and start - joined[-1][1] < closer_than_s:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def _span(event: DetectedEvent) -> Span:
    return (event.onset_s, event.onset_s + event.duration_s)


def _overlap(one: Span, other: Span) -> float:
    return min(one[1], other[1]) - max(one[0], other[0])


def _overlaps(spans: Array, other: Span) -> Array:
    """For all at once, as a patient's months hold thousands."""
    return np.asarray(np.minimum(spans[:, 1], other[1]) - np.maximum(spans[:, 0], other[0]))


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _mean_size(errors: Sequence[float]) -> float | None:
    return _ratio(sum(map(abs, errors)), len(errors))
