"""The disturbances by name, each with a unit and the rising levels at which it is tried."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core import InputError
from implantc.core._face import suggest
from implantc.recordings._disturbances import artefacts
from implantc.recordings._disturbances.canvas import Canvas
from implantc.recordings._signals import Floats

_PACKET_EVERY_S = 10
_MOST_STIMULATION_HZ = 1000


def _leave(canvas: Canvas, level: float) -> None:
    pass


@dataclass(frozen=True)
class Disturbance:
    name: str
    unit: str  # of a level
    levels: tuple[float, ...]  # from the mildest to the worst
    # Changes the microvolts in place. A frame that it sets to NaN is lost.
    draw: Callable[[Canvas, float], None] = _leave
    # The device's true rate over its stated one, for each unit of the level.
    clock_error: float = 0


def _everywhere(canvas: Canvas, microvolts: float) -> Floats:
    return np.full(canvas.channels, float(microvolts))


def _bouts(canvas: Canvas, shortest_s: float, longest_s: float) -> Iterator[tuple[float, float]]:
    """The onsets and durations of stretches that fill about half of the time."""
    onset_s = canvas.between(0, longest_s / 2)
    while onset_s < canvas.seconds:
        duration_s = canvas.between(shortest_s, longest_s)
        yield onset_s, duration_s
        onset_s += duration_s + canvas.between(shortest_s, longest_s)


def _hum(hertz: float, canvas: Canvas, level: float) -> None:
    # It fades in and out beyond the ends, so that it has its full size throughout.
    artefacts.mains(canvas, -1, canvas.seconds + 2, _everywhere(canvas, level), hertz)


def _heartbeat(canvas: Canvas, level: float) -> None:
    artefacts.heartbeat(canvas, _everywhere(canvas, level))


def _breathing(canvas: Canvas, level: float) -> None:
    artefacts.breathing(canvas, _everywhere(canvas, level))


def _muscle(canvas: Canvas, level: float) -> None:
    for onset_s, duration_s in _bouts(canvas, 1, 12):
        artefacts.muscle(canvas, onset_s, duration_s, _everywhere(canvas, level))


def _chewing(canvas: Canvas, level: float) -> None:
    for onset_s, duration_s in _bouts(canvas, 20, 70):
        sway = canvas.between(0, 1)
        artefacts.chewing(canvas, onset_s, duration_s, _everywhere(canvas, level), sway)


def _gain(canvas: Canvas, level: float) -> None:
    canvas.values *= level


def _coarse_adc(canvas: Canvas, level: float) -> None:
    canvas.values[:] = np.round(canvas.values / level) * level


def _narrow_adc(canvas: Canvas, level: float) -> None:
    np.clip(canvas.values, -level, level, out=canvas.values)


def _lost_frames(canvas: Canvas, level: float) -> None:
    canvas.values[:, canvas.random.random(canvas.length) < level / 60 / canvas.rate_hz] = np.nan


def _lost_packets(canvas: Canvas, level: float) -> None:
    for slot_s in np.arange(0, canvas.seconds, _PACKET_EVERY_S):
        onset_s = float(slot_s) + canvas.between(0, 1) * max(_PACKET_EVERY_S - level, 0)
        part, _ = canvas.part(onset_s, level)
        part[:] = np.nan


def _stimulate(hertz: float, canvas: Canvas, level: float) -> None:
    artefacts.stimulation(canvas, _everywhere(canvas, level), hertz)


def _stimulation(hertz: float) -> Disturbance:
    draw = functools.partial(_stimulate, hertz)
    return Disturbance(f"stimulation_{hertz:g}", "µV peak", (5, 20, 100, 500), draw)


DISTURBANCES = {
    item.name: item
    for item in (
        Disturbance("mains_hum_50", "µV peak", (5, 20, 100, 500), functools.partial(_hum, 50)),
        Disturbance("mains_hum_60", "µV peak", (5, 20, 100, 500), functools.partial(_hum, 60)),
        Disturbance("heartbeat", "µV peak", (10, 25, 50, 100), _heartbeat),
        Disturbance("breathing", "µV peak", (10, 25, 50, 100), _breathing),
        Disturbance("muscle", "µV RMS", (10, 30, 100, 300), _muscle),
        Disturbance("chewing", "µV RMS", (10, 30, 100, 300), _chewing),
        Disturbance("amplifier_noise", "µV RMS", (1, 3, 10, 30), artefacts.amplifier_noise),
        Disturbance("low_gain", "times", (0.7, 0.5, 0.25, 0.1), _gain),
        Disturbance("high_gain", "times", (1.5, 2, 4, 10), _gain),
        Disturbance("coarse_adc", "µV a step", (0.5, 2, 8, 32), _coarse_adc),
        Disturbance("narrow_adc", "µV to the rail", (800, 200, 100, 50), _narrow_adc),
        Disturbance("lost_frames", "frames a minute", (2, 12, 60, 600), _lost_frames),
        Disturbance("lost_packets", f"s in {_PACKET_EVERY_S}", (0.1, 0.5, 2, 6), _lost_packets),
        Disturbance("fast_clock", "%", (0.1, 1, 5, 20), clock_error=0.01),
        Disturbance("slow_clock", "%", (0.1, 1, 5, 20), clock_error=-0.01),
        *map(_stimulation, (130, 145, 160, 185)),
    )
}


def find_disturbances(words: Sequence[str]) -> list[Disturbance]:
    """Each is a name, or some of its words, as "hum" or "clock". Stimulation takes any rate."""
    found: dict[str, Disturbance] = {}
    for word in words:
        wanted = re.sub(r"[\s-]+", "_", word.strip().lower())
        matches = [item for name, item in DISTURBANCES.items() if f"_{wanted}_" in f"_{name}_"]
        rate = re.fullmatch(r"stimulation_(\d+(\.\d+)?)", wanted)
        if rate and 0 < float(rate[1]) <= _MOST_STIMULATION_HZ:
            matches = [_stimulation(float(rate[1]))]
        if not matches:
            raise InputError(f"There is no disturbance '{word}'; {suggest(wanted, DISTURBANCES)}")
        found.update((item.name, item) for item in matches)
    return list(found.values())
