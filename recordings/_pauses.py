"""Marks that say where a file has no true samples, whatever its format. They become gaps."""

import dataclasses
from collections.abc import Iterator, Sequence
from fractions import Fraction

from implantc.recordings._signals import Mark, Signals, Span
from implantc.recordings._units import is_missing, microvolts_in

_FILLED = "bad_acq_skip"  # MNE fills a pause with zeros, and marks it so
# Where MNE, EEGLAB and BrainVision have put two stretches end to end.
_JOINS = ("edge boundary", "bad boundary", "boundary", "new segment", "new segment/")


def is_pause(mark: Mark) -> bool:
    return _word(mark) in (_FILLED, *_JOINS)


def without_pauses(signals: Signals, marks: Sequence[Mark]) -> Signals:
    """At a join, one sample is given up, so that no window spans it."""
    holes = sorted(
        (mark.onset_s, mark.duration_s if _word(mark) == _FILLED else 0.0)
        for mark in filter(is_pause, marks)
    )
    rates = [
        channel.rate
        for channel in signals.channels
        if is_missing(channel.unit) or microvolts_in(channel.unit)
    ]
    if not holes or not rates:
        return signals
    pieces = (piece for span in signals.spans for piece in _cut(span, holes, max(rates)))
    return dataclasses.replace(signals, spans=[one for one in pieces if one.stored(min(rates))])


def _word(mark: Mark) -> str:
    return mark.text.casefold().removeprefix("comment/")


def _cut(span: Span, holes: Sequence[tuple[float, float]], rate: Fraction) -> Iterator[Span]:
    length, start = round(span.length_s * rate), 0
    for onset_s, duration_s in [*holes, (span.end_s, 0.0)]:
        first, count = round((onset_s - span.onset_s) * rate), round(duration_s * rate)
        if first + count <= 0:
            continue
        if min(first, length) > start:
            kept = min(first, length) - start
            yield Span(
                span.onset_s + float(start / rate), kept / rate, span.stored_s + start / rate
            )
        start = max(start, first + max(count, 1))
        if start >= length:
            return
