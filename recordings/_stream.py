"""A recording as a device would have sampled it: its channels, its rate, and int16."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from implantc.core import InputError
from implantc.core._face import counted, log
from implantc.recordings._choice import choose_channels
from implantc.recordings._montage import Derivation, formula
from implantc.recordings._recording import Recording, read_microvolts
from implantc.recordings._resampler import resample
from implantc.recordings._scales import LEAST_LIKELY_UV, spreads
from implantc.recordings._signals import Floats, Span
from implantc.recordings._types import Chunk, Device, exact_rate
from implantc.recordings._units import is_missing

_CHUNK_S = 300
_CHUNK_SAMPLES = 2**24
_SAMPLES_AT_ONCE = 2**18
_MOST_UPSAMPLING = 32


class DeviceStream:
    """Chunks of int16 samples, which may be iterated any number of times.

    `frames` is how many there are in all, gaps left out. `channels` names those used, and
    `derived_from` gives each as a sum of the file's. After an iteration, `clipped` counts the
    samples that were beyond the device's range.
    """

    def __init__(
        self,
        recording: Recording,
        device: Device,
        montage: Sequence[tuple[str, Derivation]],
        max_seconds: float | None,
    ) -> None:
        self._recording = recording
        self._device = device
        self._derivations = [derivation for _, derivation in montage]
        self._by_rate: dict[Fraction, list[int]] = {}
        for index in sorted({index for _, derivation in montage for index in derivation}):
            self._by_rate.setdefault(recording.channels[index].rate, []).append(index)
        self._runs = _runs(recording._signals.spans, exact_rate(device.rate_hz), max_seconds)
        self.channels = tuple(name for name, _ in montage)
        names = [channel.name for channel in recording.channels]
        self.derived_from = tuple(formula(one, names) for one in self._derivations)
        self.frames = sum(count for _, _, count in self._runs)
        self.clipped = 0
        self._check_rates()
        self._check_assumed_units()

    def __iter__(self) -> Iterator[Chunk]:
        self.clipped = 0
        size = min(math.ceil(_CHUNK_S * self._device.rate_hz), _CHUNK_SAMPLES // len(self.channels))
        for span, first, count in self._runs:
            for start in range(0, count, size):
                yield Chunk(first + start, self._samples(span, start, min(start + size, count)))
        if self.clipped:
            log.warning(
                f"{self._recording.name}: clipped {counted(self.clipped, 'sample')} "
                f"({self.clipped / (self.frames * len(self.channels)):.2%}) to the "
                f"device's ±{self._device.count_range[1] * self._device.uv_per_count:,.0f} µV."
            )

    def _samples(self, span: Span, start: int, stop: int) -> NDArray[np.int16]:
        samples = np.empty((stop - start, len(self.channels)), np.int16)
        read_each_s = sum(rate * len(indices) for rate, indices in self._by_rate.items())
        step = math.ceil(_SAMPLES_AT_ONCE / read_each_s * self._device.rate_hz)
        lowest, highest = self._device.count_range
        for low in range(start, stop, step):
            high = min(low + step, stop)
            parts = [self._resampled(span, rate, low, high) for rate in self._by_rate]
            counts = np.rint(sum(parts[1:], parts[0]))
            self.clipped += int(np.count_nonzero((counts < lowest) | (counts > highest)))
            samples[low - start : high - start] = np.clip(counts, lowest, highest).T
        return samples

    def _resampled(self, span: Span, rate: Fraction, start: int, stop: int) -> Floats:
        """What the channels of one rate add to each of the device's, in counts."""
        indices, stored = self._by_rate[rate], span.stored(rate)

        def read(low: int, high: int) -> Floats:
            values = read_microvolts(self._recording, indices, stored[0] + low, stored[0] + high)
            rows = dict(zip(indices, values, strict=True))
            mixed = np.zeros((len(self.channels), high - low))
            for total, derivation in zip(mixed, self._derivations, strict=True):
                for index, sign in derivation.items():
                    if index in rows:
                        (np.add if sign > 0 else np.subtract)(total, rows[index], out=total)
            mixed /= self._device.uv_per_count
            return mixed

        return resample(read, len(stored), exact_rate(self._device.rate_hz) / rate, start, stop)

    def _check_rates(self) -> None:
        slowest = min(self._by_rate)
        if slowest * _MOST_UPSAMPLING < self._device.rate_hz:
            name = self._recording.channels[self._by_rate[slowest][0]].name
            raise InputError(
                f"{self._recording.name}: the channel {name} has {float(slowest):g} samples a "
                f"second, far too few for a device at {self._device.rate_hz} Hz; "
                "choose others with --channels, or check --rate."
            )

    def _check_assumed_units(self) -> None:
        """Volts taken for microvolts would look like a flat line, which is what we detect."""
        recording = self._recording
        used = [index for indices in self._by_rate.values() for index in indices]
        unitless = [index for index in used if is_missing(recording.channels[index].unit)]
        if recording._options.unit is not None or not unitless:
            return
        spread = max(spreads(recording._signals, unitless), default=0)
        if 0 < spread < LEAST_LIKELY_UV:
            raise InputError(
                f"{recording.name} gives no unit, and its values vary by only {spread:.2g}, "
                "too little for µV; give --unit V, mV or uV."
            )


def device_stream(
    recording: Recording,
    device: Device,
    *,
    montage: Sequence[str] | None,
    max_seconds: float | None = None,
) -> DeviceStream:
    """Derive a montage, resample it to the device's rate, and convert it to int16.

    `ReadOptions.channels` takes the place of `montage`. If the montage can't be derived, a
    recording with exactly as many channels is used as it is, with a notice. None means its
    `default_channels`. `max_seconds` keeps only that much of the recording's start.
    """
    if max_seconds is not None and not max_seconds > 0:
        raise InputError(f"--max-seconds is {max_seconds:g}; give a time above 0.")
    for warning in recording.warnings:
        log.warning(f"{recording.name}: {warning}")
    choice = choose_channels(recording, montage)
    for warning in choice.warnings:
        log.warning(f"{recording.name}: {warning}")
    for notice in choice.notices:
        log.info(notice)
    return DeviceStream(recording, device, choice.channels, max_seconds)


def _runs(
    spans: Sequence[Span], rate_hz: Fraction, max_seconds: float | None
) -> list[tuple[Span, int, int]]:
    """Each span with its first frame and its count of frames."""
    firsts = [round(span.onset_s * rate_hz) for span in spans]
    # However short a gap is, it leaves out a frame, so that the firmware hears of it.
    limits = [*(first - 1 for first in firsts[1:]), math.inf]
    last = math.inf if max_seconds is None else max_seconds * rate_hz + 1e-6
    runs = []
    for span, first, limit in zip(spans, firsts, limits, strict=False):
        end = int(min(first + math.floor(span.length_s * rate_hz), limit, last))
        if end > first:
            runs.append((span, first, end - first))
    return runs
