"""Disturbs a recording on its way to a device."""

import dataclasses
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.recordings._disturbances.canvas import Canvas
from implantc.recordings._disturbances.catalogue import Disturbance
from implantc.recordings._types import Chunk, Device


@dataclass(frozen=True)
class Dose:
    disturbance: Disturbance
    level: float

    def sampling(self, device: Device) -> Device:
        """The device as it really samples, if its clock is off."""
        error = self.disturbance.clock_error * self.level
        return dataclasses.replace(device, rate_hz=round(device.rate_hz * (1 + error), 6))


def disturb(
    chunks: Iterable[Chunk], device: Device, doses: Sequence[Dose], *, seed: int, name: str
) -> Iterator[Chunk]:
    """Each chunk gets its own draw, such as a heart rate, from the seed and the recording's name.

    The draws don't depend on the level, so two levels differ in strength alone.
    """
    for chunk in chunks:
        random = np.random.default_rng([seed, zlib.crc32(ascii(name).encode()), chunk.start])
        canvas = Canvas(random, device.rate_hz, chunk.samples.T.astype(float) * device.uv_per_count)
        for dose in doses:
            dose.disturbance.draw(canvas, dose.level)
        yield from digitise(canvas, device, chunk.start)


def digitise(canvas: Canvas, device: Device, start: int = 0) -> Iterator[Chunk]:
    """The canvas as the device's counts, in a chunk for each stretch between lost frames."""
    counts = np.clip(np.rint(canvas.values.T / device.uv_per_count), *device.count_range)
    kept = ~np.isnan(counts).any(axis=1)
    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        yield Chunk(start + first, counts[first:stop].astype(np.int16, order="C"))
