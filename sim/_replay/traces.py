"""Keeps just enough of a recording to draw it, however long it is."""

import math
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._face import Detector, spec

_BINS = 1000
_MOST_CHANNELS = 4


@dataclass(frozen=True)
class Envelope:
    """The lowest and highest value in each of equal stretches of time; None where there is none."""

    name: str
    lows: list[float | None]
    highs: list[float | None]


@dataclass(frozen=True)
class Trace:
    start_s: float
    end_s: float
    channels: list[Envelope]  # filtered, in µV
    score: Envelope | None


def score_field(detector: Detector) -> tuple[str | None, float | None]:
    """The field that is the detector's score, and the threshold that is set on it."""
    levels = {
        bound.inputs[0]: stage.value
        for stage, bound in zip(detector.pipeline.stage, detector.stages, strict=True)
        if isinstance(stage, spec.Threshold)
    }
    if "score" in detector.ports and detector.ports["score"].size == 1:
        return "score", levels.get("score")
    return next(iter(levels.items()), (None, None))


class Tracer:
    def __init__(self, detector: Detector, start_s: float, end_s: float) -> None:
        self._detector = detector
        self._span = (start_s, end_s)
        self._score_field = score_field(detector)[0]
        self._names = detector.pipeline.input.channels[:_MOST_CHANNELS]
        self._signal = _Bins(len(self._names), _BINS)
        hops = (end_s - start_s) * detector.rate_hz / detector.hop_samples
        # Where there is room, no two windows share a bin, and the score is a line.
        self._score = _Bins(1, min(math.ceil(2 * hops) + 1, _BINS))

    def add(self, results: Array) -> None:
        detector = self._detector
        length = detector.window_samples
        ends = results["end_frame"].astype(np.int64)
        first, last = (time * detector.rate_hz for time in self._span)
        near = (ends > first) & (ends - length < last)
        results, ends = results[near], ends[near]

        def place(frames: Array) -> Array:
            return np.asarray((frames - first) / (last - first))

        # Each window adds its newest hop, and the first of a run all of itself.
        newest = math.ceil(detector.hop_samples)
        for rows, count in ((results["restarted"] != 0, length), (slice(None), newest)):
            samples = results["window"][rows, : len(self._names), -count:]
            frames = (ends[rows, None] + np.arange(-count, 0)).ravel()
            values = samples.transpose(1, 0, 2).reshape(len(self._names), -1)
            self._signal.add(place(frames), values * detector.ports["window"].scale)
        if self._score_field:
            scores = detector.ports[self._score_field].real(results[self._score_field])
            self._score.add(place(ends - length / 2), scores.reshape(1, -1))

    def trace(self, channels: tuple[str, ...]) -> Trace:
        return Trace(
            *self._span,
            [self._signal.envelope(row, channels[row]) for row in range(len(self._names))],
            self._score.envelope(0, self._score_field) if self._score_field else None,
        )


class _Bins:
    def __init__(self, rows: int, count: int) -> None:
        self._lows = np.full((rows, count), np.nan)
        self._highs = np.full((rows, count), np.nan)

    def add(self, places: Array, values: Array) -> None:
        """Places run from 0 to 1, and nearly in order."""
        inside = (places >= 0) & (places < 1)
        bins = (places[inside] * self._lows.shape[1]).astype(np.int64)
        if not len(bins):
            return
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        for kept, pick in ((self._lows, np.fmin), (self._highs, np.fmax)):
            for row, row_values in zip(kept, values, strict=True):
                pick.at(row, bins[starts], pick.reduceat(row_values[inside], starts))

    def envelope(self, row: int, name: str) -> Envelope:
        lows, highs = (
            [None if math.isnan(value) else float(f"{value:.4g}") for value in kept[row]]
            for kept in (self._lows, self._highs)
        )
        return Envelope(name, lows, highs)
