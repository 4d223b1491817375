"""Lays a trace out for the page: shapes for SVG, and text and events as percentages.

Only the shapes are stretched to the page's width, so that text stays readable on a phone.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.sim._replay.task import Outcome
from implantc.sim._replay.traces import Envelope, Trace

WIDTH, HEIGHT = 1000, 100
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200)
_MOST_TICKS = 6
_DAY_S = 86_400


@dataclass(frozen=True)
class Lane:
    name: str
    scale: str
    path: str
    threshold_y: float | None = None


@dataclass(frozen=True)
class Bar:
    left: float
    width: float
    kind: str  # a class of the style sheet
    text: str


@dataclass(frozen=True)
class Figure:
    caption: str
    channels: list[Lane]
    score: Lane | None
    rows: dict[str, list[Bar]]
    ticks: list[tuple[float, str]]


def clock(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}"


def draw(trace: Trace, outcome: Outcome, labels: Sequence[str], threshold: float | None) -> Figure:
    labelled = [(e.onset_s, e.duration_s, e.label) for e in outcome.labels]
    found = [(e.onset_s, e.duration_s, e.label) for e in outcome.events]
    gaps = [(gap.onset_s, gap.duration_s, "gap") for gap in outcome.gaps]
    rows = {
        "labelled": _bars(trace, labelled, labels),
        "detected": _bars(trace, [event for event in found if event[2] in labels], labels),
    }
    faults = _bars(trace, gaps + [event for event in found if event[2] not in labels], labels)
    if faults:
        rows["no signal"] = faults
    whole = trace.start_s == 0 and trace.end_s == outcome.seconds
    return Figure(
        "" if whole else f"Close up, from {clock(trace.start_s)} to {clock(trace.end_s)}",
        [_signal_lane(channel, 0.98 if whole else 0.5) for channel in trace.channels],
        _score_lane(trace.score, threshold) if trace.score else None,
        rows,
        _ticks(trace),
    )


def _signal_lane(envelope: Envelope, share: float) -> Lane:
    """The scale fits this share of the time. An artefact or a seizure would flatten the rest."""
    lows, highs = _arrays(envelope)
    if np.isnan(lows).all():
        return Lane(envelope.name, "", "")
    centre = np.nanmedian(lows + highs) / 2
    reach = _round_up(np.nanquantile(np.fmax(highs - centre, centre - lows), share) * 1.5)
    path = _band((lows - centre) / (2 * reach) + 0.5, (highs - centre) / (2 * reach) + 0.5)
    return Lane(envelope.name, f"±{reach:g} µV", path)


def _score_lane(envelope: Envelope, threshold: float | None) -> Lane:
    lows, highs = _arrays(envelope)
    shown = np.concatenate([lows, highs, [] if threshold is None else [threshold]])
    if np.isnan(shown).all():
        return Lane(envelope.name, "", "")
    bottom, top = float(np.nanmin(shown)), float(np.nanmax(shown))
    # Errors span decades, and would otherwise hide their threshold at the foot of the lane.
    in_logs = bottom > 0 and top > 100 * bottom
    warp = np.log if in_logs else np.asarray

    def height(values: "np.ndarray | float") -> np.ndarray:
        span = warp(top) - warp(bottom) or 1
        return np.asarray(0.05 + 0.9 * (warp(values) - warp(bottom)) / span)

    return Lane(
        envelope.name,
        f"{bottom:.2g} to {top:.2g}{', log scale' if in_logs else ''}",
        _band(height(lows), height(highs)),
        None if threshold is None else round(HEIGHT * (1 - float(height(threshold))), 1),
    )


def _arrays(envelope: Envelope) -> tuple[np.ndarray, np.ndarray]:
    return np.array(envelope.lows, float), np.array(envelope.highs, float)


def _band(lows: np.ndarray, highs: np.ndarray) -> str:
    """An SVG path around the envelope, whose heights run from 0 to 1. It breaks at a gap."""
    xs = (np.arange(len(lows)) + 0.5) * WIDTH / len(lows)
    present = np.flatnonzero(~np.isnan(lows))
    # In a short recording a bin is narrower than a sample, and an empty one is no gap.
    longest_step = max(2 * np.median(np.diff(present)), 2) if len(present) > 1 else 1
    shapes = []
    for run in np.split(present, np.flatnonzero(np.diff(present) > longest_step) + 1):
        outline = [(xs[i], highs[i]) for i in run] + [(xs[i], lows[i]) for i in run[::-1]]
        points = [f"{x:.1f},{HEIGHT * (1 - min(max(y, 0), 1)):.1f}" for x, y in outline]
        if points:
            shapes.append(f"M{' '.join(points)}Z")
    return "".join(shapes)


def _bars(
    trace: Trace, events: Iterable[tuple[float, float, str]], labels: Sequence[str]
) -> list[Bar]:
    seconds = trace.end_s - trace.start_s
    bars: dict[tuple[int, str], Bar] = {}
    for onset, duration, label in events:
        left = max(onset - trace.start_s, 0) / seconds * 100
        right = min(onset + duration - trace.start_s, seconds) / seconds * 100
        if right >= left:
            kind = "target" if label in labels else "seizure" if label == "seizure" else "fault"
            text = f"{label} at {clock(onset)}, for {duration:.1f} s"
            bar = Bar(round(left, 2), round(right - left, 2), kind, text)
            # Months hold more events than the page has points, so each point keeps its longest.
            point = round(left * 10), kind
            if point not in bars or bar.width > bars[point].width:
                bars[point] = bar
    return list(bars.values())


def _ticks(trace: Trace) -> list[tuple[float, str]]:
    seconds = trace.end_s - trace.start_s
    steps = itertools.chain(_TICK_STEPS_S, (_DAY_S * 2**power for power in itertools.count()))
    step = next(step for step in steps if seconds / step <= _MOST_TICKS)
    times = range(math.ceil(trace.start_s / step) * step, math.ceil(trace.end_s), step)
    ticks = [
        (
            (time - trace.start_s) / seconds * 100,
            f"{time // _DAY_S} d" if step >= _DAY_S else clock(time),
        )
        for time in times
    ]
    return [(round(place, 2), text) for place, text in ticks if place < 92]


def _round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(max(value, 1)))
    return next(step * power for step in (1, 2, 3, 5, 10) if step * power >= value)
