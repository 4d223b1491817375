"""EDF+ annotations, and the record times that show where a recording paused.

edfio refuses a whole file's annotations for one byte that isn't UTF-8, so they are parsed here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from implantc.core._face import decode_field, one_line
from implantc.recordings._formats.edf_header import Header
from implantc.recordings._signals import Mark, Span

_TIME = rb"\d{1,15}(?:[.,]\d{0,20})?"
_TIMING = re.compile(rb" *([-+]?%s) *(?:\x15 *\+?(%s)? *)?" % (_TIME, _TIME))
_BYTES_AT_ONCE = 2**23


@dataclass
class Annotations:
    """Times count from the first record. `origin_s` is that record's own time."""

    marks: list[Mark] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    origin_s: float = 0.0
    unreadable: int = 0
    untimed: int = 0
    backwards: int = 0
    unfinished: int = 0  # the last records of an EDF+D file, whose time was never filled in


def read_annotations(path: Path, header: Header, start: int, records: int) -> Annotations:
    found = Annotations()
    record_s = float(header.record_s)
    fastest = max((s.samples for s in header.signals if not s.holds_annotations), default=1)
    # Writers round their record times, and less than a sample or a millisecond is no pause.
    slack_s = max(record_s / max(fastest, 1), 0.001) * 0.999
    first, span_onset_s = 0, 0.0
    for index, channels in enumerate(_annotation_bytes(path, header, start, records)):
        times = [_parse(raw, found) for raw in channels]
        if times[0] is None:
            found.untimed += 1
            continue
        if index == 0:
            found.origin_s = times[0]
        expected_s = span_onset_s + (index - first) * record_s
        late_s = times[0] - found.origin_s - expected_s
        is_early = late_s < -max(slack_s, record_s / 2)
        if is_early and not times[0] and header.variant == "+D":
            found.unfinished += 1
        elif is_early or found.unfinished:
            found.backwards += 1
        elif late_s > (slack_s if header.variant == "+D" else max(slack_s, record_s / 2)):
            found.spans.append(_span(span_onset_s, first, index, header))
            first, span_onset_s = index, times[0] - found.origin_s
    found.spans.append(_span(span_onset_s, first, records - found.unfinished, header))
    if not record_s:
        found.origin_s = 0.0
    found.marks = [Mark(m.onset_s - found.origin_s, m.duration_s, m.text) for m in found.marks]
    return found


def _span(onset_s: float, first: int, end: int, header: Header) -> Span:
    return Span(onset_s, (end - first) * header.record_s, first * header.record_s)


def _annotation_bytes(
    path: Path, header: Header, start: int, records: int
) -> Iterator[tuple[bytes, ...]]:
    """For each record, the bytes of each annotation channel."""
    ends = np.cumsum([signal.samples for signal in header.signals]) * header.sample_bytes
    places = [
        (int(end) - signal.samples * header.sample_bytes, int(end))
        for signal, end in zip(header.signals, ends, strict=True)
        if signal.holds_annotations
    ]
    size = header.record_bytes
    at_once = max(_BYTES_AT_ONCE // size, 1)
    with path.open("rb") as file:
        file.seek(start)
        for first in range(0, records, at_once):
            block = file.read(min(at_once, records - first) * size)
            for record in range(0, len(block), size):
                yield tuple(block[record + low : record + high] for low, high in places)


def _parse(raw: bytes, found: Annotations) -> float | None:
    """Add a channel's marks to `found`, and give the record's time if it comes first."""
    record_time = None
    for number, entry in enumerate(filter(None, raw.rstrip(b"\0 ").split(b"\0"))):
        timing, *texts = entry.split(b"\x14")
        match = _TIMING.fullmatch(timing)
        if not match or not texts:
            found.unreadable += 1
            continue
        if number == 0 and not texts[0]:
            record_time = _seconds(match[1])
        for text in filter(None, texts):
            # Some writers leave out the NUL between one entry and the next.
            if text[:1] in b"+-" and (next_timing := _TIMING.fullmatch(text)):
                match = next_timing
            elif words := one_line(decode_field(text)):
                found.marks.append(Mark(_seconds(match[1]), _seconds(match[2] or b"0"), words))
    return record_time


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b"."))
