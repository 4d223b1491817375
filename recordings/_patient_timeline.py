"""Plays a patient's files as one timeline, in the order of their start times.

Files that follow without a pause are resampled as one, so their bits equal those of one long file.
"""

import bisect
import dataclasses
import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import counted, log, one_line
from implantc.recordings._discovery import find_sources
from implantc.recordings._labels.events import make_events
from implantc.recordings._labels.maps import read_label_map
from implantc.recordings._options import ReadOptions
from implantc.recordings._recording import Recording
from implantc.recordings._signals import DAY_S, MAX_DURATION_S, Floats, Mark, Signals, Span
from implantc.recordings._source import Source
from implantc.recordings._stream import DeviceStream
from implantc.recordings._types import Chunk, Event, Gap, exact_rate

# A start this near to the last file's end is no pause. Most headers give only whole seconds.
_WHOLE_SLACK_S = 0.999
_FINE_SLACK_S = 0.02

# Takes a recording, and how much of its start to play.
Streamer = Callable[[Recording, float | None], DeviceStream]


@dataclass(frozen=True)
class Part:
    """Where a file lies in a timeline."""

    name: str
    onset_s: float
    duration_s: float

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Patient:
    """The files to join. Like a Source, it is small and can be sent to another process."""

    name: str
    sources: tuple[Source, ...]


@dataclass
class _File:
    source: Source
    recording: Recording  # without its samples, which are read when they are played
    onset_s: float = 0.0

    @property
    def part(self) -> Part:
        return Part(self.source.name, self.onset_s, self.recording.duration_s)


@dataclass
class JoinedStream:
    """What a DeviceStream is to one recording. A piece is a stream and its first frame."""

    pieces: list[tuple[int, DeviceStream]]
    stretches: list[range] = field(default_factory=list)  # the frames that have samples
    _floors: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        for offset, stream in self.pieces:
            # Where pieces touch or overlap, a frame is left out, so that no window spans them.
            floor = self.stretches[-1].stop + 1 if self.stretches else 0
            self._floors.append(floor)
            for _, first, count in stream._runs:
                if kept := range(max(offset + first, floor), offset + first + count):
                    self.stretches.append(kept)
        self.frames = sum(map(len, self.stretches))
        self.channels = self.pieces[0][1].channels
        self.derived_from = self.pieces[0][1].derived_from

    @property
    def clipped(self) -> int:
        return sum(stream.clipped for _, stream in self.pieces)

    def __iter__(self) -> Iterator[Chunk]:
        for (offset, stream), floor in zip(self.pieces, self._floors, strict=True):
            for chunk in stream:
                cut = max(floor - offset - chunk.start, 0)
                if cut < len(chunk.samples):
                    yield Chunk(offset + chunk.start + cut, chunk.samples[cut:])


@dataclass(frozen=True)
class Timeline:
    """`recording` has the times and the labels. `left_out` has each unplayed file, and why."""

    recording: Recording
    stream: DeviceStream | JoinedStream
    parts: list[Part]
    start_of_day_s: float
    left_out: dict[str, str] = field(default_factory=dict)


def find_patients(data: Iterable[Any], options: ReadOptions) -> list[Patient]:
    """Files whose names and folders tell of no patient are one patient for each folder."""
    groups: dict[str | Path, list[Source]] = {}
    for source in find_sources(data, options, announce=False):
        folder = source.path.parent if source.path else Path("raw")
        groups.setdefault(folder if source._is_loose else source.patient, []).append(source)
    short = {key: one_line(key.name) if isinstance(key, Path) else key for key in groups}
    counts = Counter(short.values())
    for key, sources in groups.items():
        if isinstance(key, Path) and len(sources) > 1:
            log.info(f"{len(sources):,} recordings in {key} name no patient, so they are joined.")
    return [
        Patient(short[key] if counts[short[key]] == 1 else one_line(str(key)), tuple(sources))
        for key, sources in groups.items()
    ]


def open_timeline(
    item: Source | Patient, streamer: Streamer, max_seconds: float | None
) -> Timeline:
    if isinstance(item, Patient) and len(item.sources) > 1:
        return _join(item, streamer, max_seconds)
    source = item.sources[0] if isinstance(item, Patient) else item
    recording = source.open()
    parts = [Part(source.name, 0.0, recording.duration_s)]
    start_of_day_s = recording._signals.start_of_day_s or 0
    return Timeline(recording, streamer(recording, max_seconds), parts, start_of_day_s)


def _join(patient: Patient, streamer: Streamer, max_seconds: float | None) -> Timeline:
    left_out: dict[str, str] = {}
    dated = _open_all(patient.sources, left_out)
    reopen = functools.lru_cache(maxsize=2)(Source._signals)
    files: list[_File] = []
    pieces: list[tuple[int, DeviceStream]] = []
    rate = Fraction(1)
    for run in _runs(_placed(dated, left_out)):
        limit_s = None if max_seconds is None else max_seconds - run[0].onset_s
        if limit_s is not None and limit_s <= 0:
            break
        try:
            stream = streamer(_as_one(run, reopen), limit_s)
        except InputError as error:
            left_out.update({file.source.name: str(error) for file in run})
            continue
        rate = exact_rate(stream._device.rate_hz)
        pieces.append((round(run[0].onset_s * rate), stream))
        files += [file for file in run if file.onset_s < (max_seconds or math.inf)]
    if not files:
        raise InputError(next(iter(left_out.values())))
    joined = JoinedStream(pieces)
    edges = [0, *(edge for kept in joined.stretches for edge in (kept.start, kept.stop))]
    gaps = [
        Gap(float(end / rate), float((start - end) / rate))
        for end, start in zip(edges[::2], edges[1::2], strict=False)
        if start > end
    ]
    recording = dataclasses.replace(
        files[0].recording,
        name=patient.name,
        duration_s=files[-1].part.end_s,
        gaps=tuple(gaps),
        events=tuple(_events(patient.name, files)),
        simulated=any(file.recording.simulated for file in files),
        labelled=any(file.recording.labelled for file in files),
    )
    start_of_day_s = (dated[0][0] % DAY_S) if dated else 0
    return Timeline(recording, joined, [file.part for file in files], start_of_day_s, left_out)


def _open_all(sources: Sequence[Source], left_out: dict[str, str]) -> list[tuple[float, _File]]:
    """Each file that can be joined, with its start, earliest first."""
    dated: list[tuple[float, _File]] = []
    for source in sources:
        try:
            recording = source.open()
        except InputError as error:
            left_out[source.name] = str(error)
            continue
        signals = recording._signals
        if signals.start_s is None:
            left_out[source.name] = (
                f"{source.name} doesn't say on what day and at what time it began, so it can't "
                "be joined to others; replay it without --join."
            )
            continue
        for warning in recording.warnings:
            if warning not in recording._labels.edge_warnings:
                log.warning(f"{source.name}: {warning}")
        # Months of files have the same few lists of channels.
        last = dated[-1][1].recording if dated else recording
        channels = last.channels if last.channels == recording.channels else recording.channels
        bare = dataclasses.replace(signals, channels=[], read=_no_samples)
        kept = dataclasses.replace(recording, channels=channels, warnings=(), _signals=bare)
        dated.append((signals.start_s, _File(source, kept)))
    return sorted(dated, key=lambda pair: (pair[0], -pair[1].recording.duration_s))


def _no_samples(_channels: Sequence[int], _start: int, _stop: int) -> Floats:
    raise AssertionError("a joined file is opened again to be read")


def _placed(dated: Sequence[tuple[float, _File]], left_out: dict[str, str]) -> list[_File]:
    is_whole = all(start_s == round(start_s) for start_s, _ in dated)
    slack_s = _WHOLE_SLACK_S if is_whole else _FINE_SLACK_S
    files: list[_File] = []
    for start_s, file in dated:
        file.onset_s, name = start_s - dated[0][0], file.source.name
        last = files[-1].part if files else Part("", 0.0, 0.0)
        if abs(file.onset_s - last.end_s) <= slack_s:
            file.onset_s = last.end_s
        elif file.part.end_s <= last.end_s + slack_s:
            left_out[name] = (
                f"{name} lies within the time of {last.name}, so it can't be joined to it; check "
                "their start times, or list them as different patients in an index.csv."
            )
            continue
        elif file.onset_s > MAX_DURATION_S:
            left_out[name] = (
                f"{name} begins over ten years after {files[0].source.name}; check their dates."
            )
            continue
        elif file.onset_s < last.end_s:
            log.warning(
                f"{name} begins {last.end_s - file.onset_s:g} s before {last.name} ends, so that "
                "much of its start is left out, and the detector is told of a gap."
            )
        files.append(file)
    return files


def _runs(files: Sequence[_File]) -> list[list[_File]]:
    """Files that have the same channels and follow without a pause."""
    runs = [list(files[:1])] if files else []
    for last, file in itertools.pairwise(files):
        if file.onset_s == last.part.end_s and file.recording.channels == last.recording.channels:
            runs[-1].append(file)
        else:
            runs.append([file])
    return runs


def _as_one(run: Sequence[_File], reopen: Callable[[Source], Signals]) -> Recording:
    first = run[0]
    spans: list[Span] = []
    stored = [Fraction(0)]  # where each file's samples start among those of the run, in seconds
    for file in run:
        own = file.recording._signals.spans
        for span in own:
            onset_s = span.onset_s + file.onset_s - first.onset_s
            moved = Span(onset_s, span.length_s, span.stored_s + stored[-1])
            if spans and span is own[0] and _continues(spans[-1], moved):
                spans[-1] = dataclasses.replace(
                    spans[-1], length_s=spans[-1].length_s + span.length_s
                )
            else:
                spans.append(moved)
        stored.append(stored[-1] + (own[-1].stored_s + own[-1].length_s if own else 0))

    def read(indices: Sequence[int], start: int, stop: int) -> Floats:
        rate, blocks = first.recording.channels[indices[0]].rate, []
        while start < stop:
            place = bisect.bisect_right(stored, start, key=lambda s: round(s * rate)) - 1
            low, high = (round(edge * rate) for edge in stored[place : place + 2])
            blocks.append(
                reopen(run[place].source).read(indices, start - low, min(stop, high) - low)
            )
            start = high
        return np.concatenate(blocks, axis=1)

    duration_s = run[-1].part.end_s - first.onset_s
    others = f" and the {counted(len(run) - 1, 'file')} after it" if len(run) > 1 else ""
    signals = dataclasses.replace(
        first.recording._signals, spans=spans, read=read, duration_s=duration_s
    )
    return dataclasses.replace(
        first.recording, name=first.source.name + others, duration_s=duration_s, _signals=signals
    )


def _continues(one: Span, other: Span) -> bool:
    return abs(other.onset_s - one.end_s) < 1e-6 and other.stored_s == one.stored_s + one.length_s


def _events(name: str, files: Sequence[_File]) -> list[Event]:
    """Starts and ends are paired afresh, as they may lie in different files."""
    parts = [file.part for file in files]
    marks: dict[object, Mark] = {}
    for file in files:
        labels = file.recording._labels
        for mark in labels.marks:
            # A dated list gives an event to each file that it touches, and it counts only once.
            key = (labels.files[-1], mark.line, mark.text) if mark.line else len(marks)
            marks.setdefault(key, dataclasses.replace(mark, onset_s=mark.onset_s + file.onset_s))
    label_map = read_label_map(files[0].recording._options.label_map)
    labels = make_events(list(marks.values()), label_map, [])
    for warning in labels.edge_warnings:
        log.warning(f"{name}: {warning}")
    onsets = [part.onset_s for part in parts]

    def was_recorded(event: Event) -> bool:
        place = bisect.bisect_right(onsets, event.end_s) - 1
        return place >= 0 and event.onset_s <= parts[place].end_s

    return list(filter(was_recorded, labels.events))
