"""The noises and shapes that every simulated signal is drawn with."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from implantc.recordings._signals import Floats, Mark


@dataclass
class Canvas:
    """A recording being drawn: microvolts, channels by samples, and its labels."""

    random: np.random.Generator
    rate_hz: float
    values: Floats
    marks: list[Mark] = field(default_factory=list)

    @property
    def length(self) -> int:
        return int(self.values.shape[1])

    @property
    def channels(self) -> int:
        return len(self.values)

    @property
    def seconds(self) -> float:
        return self.length / self.rate_hz

    def part(self, onset_s: float, duration_s: float) -> tuple[Floats, Floats]:
        """A view of a stretch, cut to the recording, and its times from `onset_s`."""
        ends = np.clip([onset_s, onset_s + duration_s], 0, self.seconds) * self.rate_hz
        start, stop = np.rint(ends).astype(int)
        return self.values[:, start:stop], np.arange(start, stop) / self.rate_hz - onset_s

    def label(self, onset_s: float, duration_s: float, text: str) -> None:
        duration_s = min(duration_s, self.seconds - onset_s)
        self.marks.append(Mark(round(onset_s, 2), round(duration_s, 2), text))

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def moments(self, a_minute: float, onset_s: float, duration_s: float) -> Iterator[float]:
        """Random times in a stretch, at this mean rate."""
        count = self.random.poisson(a_minute * max(duration_s, 0) / 60)
        yield from sorted(onset_s + duration_s * self.random.random(count))

    def band(self, length: int, low_hz: float, high_hz: float, rows: int = 1) -> Floats:
        """Noise of unit RMS in a band with soft edges."""
        hertz = self._frequencies(length)
        shape = 1 / np.sqrt((1 + (low_hz / hertz) ** 8) * (1 + (hertz / high_hz) ** 8))
        return self._noise(length, shape, rows)

    def pink(self, length: int, exponent: float, knee_hz: float, rows: int = 1) -> Floats:
        """Noise of unit RMS whose power falls as 1/f^exponent, behind a 0.4 Hz high-pass."""
        hertz = self._frequencies(length)
        power = hertz**4 / (hertz**4 + 0.4**4) / (knee_hz**exponent + hertz**exponent)
        return self._noise(length, np.sqrt(power), rows)

    def drift(self, length: int, period_s: float) -> Floats:
        """A slow wander of about unit RMS, which takes `period_s` to forget itself."""
        step = period_s * self.rate_hz
        knots = self.random.standard_normal(int(length / step) + 2) * 1.2
        return np.interp(np.arange(length) / step, np.arange(len(knots)), knots)

    def waxing(self, length: int, period_s: float, depth: float) -> Floats:
        """A gain around one that waxes and wanes."""
        return np.exp(depth * self.drift(length, period_s))

    def phase(self, hertz: Floats, jitter: float) -> Floats:
        """The phase of a rhythm whose frequency wanders about `hertz`."""
        wandering = hertz * self.waxing(len(hertz), 0.7, jitter)
        return 2 * np.pi * (self.random.random() + np.cumsum(wandering) / self.rate_hz)

    def _frequencies(self, length: int) -> Floats:
        # Lengths of few, small factors keep the transform quick.
        coarse = 2 ** max(length.bit_length() - 3, 6)
        size = (length // coarse + 1) * coarse
        hertz: Floats = np.maximum(np.fft.rfftfreq(size, 1 / self.rate_hz), 1e-3)
        return hertz

    def _noise(self, length: int, shape: Floats, rows: int) -> Floats:
        used = int(np.flatnonzero(shape > shape.max() * 1e-4)[-1]) + 1
        size = 2 * (len(shape) - 1)
        spectrum = self.random.standard_normal((rows, 2 * used)).view(np.complex128)
        spectrum *= shape[:used] * size / (2 * np.linalg.norm(shape))
        return np.fft.irfft(spectrum, size)[:, :length]


def plateau(times: Floats, duration_s: float, rise_s: float, fall_s: float) -> Floats:
    """Zero at both ends of a stretch, and one in between."""
    height: Floats = np.clip(np.minimum(times / rise_s, (duration_s - times) / fall_s), 0, 1)
    return height * height * (3 - 2 * height)


def spike_and_wave(phase: Floats, sharpness: Floats | float) -> Floats:
    """A sine wave that, as `sharpness` goes from 0 to 1, grows a spike in each cycle."""
    spike = np.exp(14 * (np.cos(phase) - 1)) - 0.11
    wave: Floats = np.sin(phase) * (1 - 0.3 * sharpness) - 2.2 * sharpness * spike
    return wave


def sharp_wave(times: Floats, width_s: float) -> Floats:
    """A spike of height one, three widths in, and the slow wave that follows it."""
    spike = np.exp(-(((times - 3 * width_s) / width_s) ** 2))
    wave: Floats = 0.4 * np.exp(-(((times - 9 * width_s) / (3.5 * width_s)) ** 2)) - spike
    return wave
