"""Turns marks into events: pairs starts with ends, and joins what overlaps."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence

from implantc.core._face import listed
from implantc.recordings._labels.vocabulary import BARE_END, DETECTED, IGNORED, Meaning, understand
from implantc.recordings._signals import Mark
from implantc.recordings._types import Event

# Marks this close together are about one event, as are its EEG onset and its clinical onset.
_SAME_EVENT_S = 120.0
_LONG_S = 3600


@dataclasses.dataclass(frozen=True)
class Labels:
    """`texts` has each text with its meaning and its count. `files` names where they are from.

    `edge_warnings` are those of `warnings` that the file before or after this one may settle.
    """

    events: list[Event]
    texts: list[tuple[str, str, int]]
    files: list[str]
    warnings: list[str]
    marks: Sequence[Mark]
    edge_warnings: list[str]
    notes: Sequence[str] = ()


def make_events(marks: Sequence[Mark], label_map: Mapping[str, str], files: list[str]) -> Labels:
    counts = Counter(mark.text for mark in marks)
    meanings = {text: understand(text, label_map) for text in counts}
    by_label: dict[str, list[tuple[Mark, str]]] = {}
    latest = None
    for mark in sorted(marks, key=lambda mark: (mark.onset_s, meanings[mark.text].edge != "end")):
        meaning = meanings[mark.text]
        if meaning.label == BARE_END:
            # A bare "end" closes the event that has just been started, if there is one.
            meaning = Meaning(latest, "end") if latest else Meaning(mark.text.casefold())
        if meaning.edge or meaning.label in DETECTED:
            is_open = meaning.edge != "end" and not mark.duration_s
            latest = meaning.label if is_open else None
        by_label.setdefault(meaning.label, []).append((mark, meaning.edge))
    by_label.pop(IGNORED, None)
    warnings: list[str] = []
    events = [
        event
        for label, found in by_label.items()
        for event in _joined(_paired(label, found, warnings))
    ]
    edge_warnings = list(warnings)
    doubted: dict[str, list[str]] = {}
    for text, meaning in meanings.items():
        if meaning.doubt:
            doubted.setdefault(meaning.doubt, []).append(f"'{text}'")
    warnings += [
        f"In doubt, and so not counted as {label}: {listed(texts)}; settle it with --label-map."
        for label, texts in doubted.items()
    ]
    events.sort(key=lambda event: (event.onset_s, event.label))
    texts = [(text, str(meaning), counts[text]) for text, meaning in meanings.items()]
    return Labels(events, texts, files, warnings, marks, edge_warnings)


def _paired(label: str, marks: Sequence[tuple[Mark, str]], warnings: list[str]) -> list[Event]:
    events: list[Event] = []
    waiting: list[tuple[Mark, str]] = []
    unopened: list[float] = []
    closed: int | None = None  # the place in `events` of the last one that an end closed
    for mark, edge in marks:
        if edge == "start" or (not edge and not mark.duration_s):
            waiting.append((mark, edge))
        elif not edge:
            events.append(Event(mark.onset_s, mark.duration_s, label, mark.text))
        elif waiting:
            first = _take_start(waiting)
            closed = len(events)
            events.append(Event(first.onset_s, mark.onset_s - first.onset_s, label, first.text))
        elif closed is not None and mark.onset_s - events[closed].end_s <= _SAME_EVENT_S:
            events[closed] = _until(events[closed], mark.onset_s)
        elif not (events and abs(mark.onset_s - events[-1].end_s) <= 1):
            unopened.append(mark.onset_s)
    unclosed = [
        mark.onset_s
        for mark, _ in waiting
        if not mark.duration_s
        and not any(e.onset_s <= mark.onset_s <= e.end_s for e in events[-99:])
    ]
    events += [Event(mark.onset_s, mark.duration_s, label, mark.text) for mark, _ in waiting]
    if unclosed and label in DETECTED:
        warnings.append(
            f"No end is marked for the {label} at {_times(unclosed)}; it is an instant."
        )
    if label in DETECTED and (long := [one.onset_s for one in events if one.duration_s > _LONG_S]):
        warnings.append(f"The {label} at {_times(long)} lasts over an hour; check its end.")
    if unopened:
        warnings.append(f"The end of {label} at {_times(unopened)} has no start, and is left out.")
    return events


def _take_start(waiting: list[tuple[Mark, str]]) -> Mark:
    """Remove the marks that an end closes, and give the first. Older ones stay unclosed."""
    place = len(waiting) - 1
    while place > 0 and waiting[place][1] != "start":
        place -= 1
    if waiting[place][1] != "start":
        place = len(waiting) - 1
    earliest_s = waiting[place][0].onset_s - _SAME_EVENT_S
    while place > 0 and not waiting[place - 1][0].duration_s:
        if waiting[place - 1][0].onset_s < earliest_s:
            break
        place -= 1
    first, _ = waiting[place]
    del waiting[place:]
    return first


def _joined(events: Sequence[Event]) -> list[Event]:
    """A seizure may be labelled on each channel, or in phases that touch."""
    joined: list[Event] = []
    for event in sorted(events, key=lambda event: (event.onset_s, -event.duration_s)):
        slack_s = 1e-6 if event.label in DETECTED else -1e-6
        if joined and (event.onset_s < joined[-1].end_s + slack_s or event == joined[-1]):
            joined[-1] = _until(joined[-1], event.end_s)
        else:
            joined.append(event)
    return [dataclasses.replace(event, duration_s=round(event.duration_s, 9)) for event in joined]


def _until(event: Event, end_s: float) -> Event:
    return dataclasses.replace(event, duration_s=max(event.duration_s, end_s - event.onset_s))


def _times(seconds: Sequence[float]) -> str:
    return listed([f"{time_s:g} s" for time_s in seconds], 3)
