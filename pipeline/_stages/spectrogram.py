"""The log magnitude of each channel's spectrum, frame by frame."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, model_validator

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.fft import headroom
from implantc.pipeline._features.samples import centred
from implantc.pipeline._features.spectrum import (
    LONGEST_FRAME,
    POWER_BITS,
    SHORTEST_FRAME,
    Periodogram,
)
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, StageError, Step

# Added to each power, in counts squared, so that a flat frame has a logarithm.
_FLOOR = 2.0**-8
# As many as fit, since the rounding of a frame's mean shows in its first bin.
_SAMPLE_BITS = 11
# Batches of about this many padded samples stay in the processor's cache.
_BATCH_SAMPLES = 2**16


class Spectrogram(Stage):
    """Gives (channels, bins, frames): log2 of the RMS in each bin, in µV, from 0 Hz upwards."""

    kind: Literal["spectrogram"] = "spectrogram"
    frame: int = Field(256, ge=SHORTEST_FRAME, le=LONGEST_FRAME)  # samples
    hop: int | None = Field(None, ge=1)  # half a frame, if left out
    # Frames are padded with zeros to this; if left out, to the least that gives enough bins.
    fft: int | None = Field(None, le=LONGEST_FRAME)
    bins: int | None = Field(None, ge=1, le=LONGEST_FRAME // 2 + 1)  # all, if left out
    only_input: ClassVar[str | None] = "window"

    @model_validator(mode="after")
    def _check_fft(self) -> Self:
        size = self.fft_size
        if size < self.frame or size & (size - 1):
            raise ValueError(f"fft must be a power of two of at least the frame, {self.frame}")
        if (self.bins or 0) > size // 2 + 1:
            raise ValueError(f"an fft of {size} has only {size // 2 + 1} bins")
        return self

    @property
    def fft_size(self) -> int:
        needed = max(self.frame, 2 * ((self.bins or 0) - 1))
        return 1 << (needed - 1).bit_length() if self.fft is None else self.fft

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        if self.frame > context.window_samples:
            raise StageError(
                f"a frame of {self.frame} samples is longer than the window, which has "
                f"{context.window_samples}; shorten `frame`"
            )
        bands = tuple(range(at, at + 1) for at in range(self.bins or self.fft_size // 2 + 1))
        periodogram = Periodogram(self.frame, self.fft_size, bands, sample_bits=_SAMPLE_BITS)
        return _SpectrogramStep(context, periodogram, self.hop or self.frame // 2)


class _SpectrogramStep(Step):
    costly = True

    def __init__(self, context: Context, periodogram: Periodogram, hop: int) -> None:
        self._context = context
        self._periodogram = periodogram
        self._hop = min(hop, context.window_samples)
        self._frames = (context.window_samples - periodogram.frame) // hop + 1
        self._gain = 2 ** (_SAMPLE_BITS - context.fraction_bits)
        self._floor = round(_FLOOR * 2**POWER_BITS)
        self._offset = round((math.log2(context.uv_per_count) - POWER_BITS / 2) * fixed.ONE)
        shape = (context.channels, len(periodogram.bins), self._frames)
        self.outputs = {"": Port(shape, scale=1 / fixed.ONE)}

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        floor = _FLOOR * self._context.uv_per_count**2
        powers = np.stack([self._periodogram.real(frames) for frames in self._cut(inputs[0])])
        return [np.log2(powers.swapaxes(1, 2) + floor) / 2]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        frames = self._cut(inputs[0])
        step = max(1, _BATCH_SAMPLES // (self._frames * self._periodogram.size))
        batches = [self._integer(frames[at : at + step]) for at in range(0, len(frames), step)]
        return [np.concatenate(batches)]

    def c_code(self, site: Site) -> StageCode:
        length = self._context.window_samples
        code = Code(site.constants, site.prefix, length=length, centred=False)
        code.include("spectrogram")
        periodogram = self._periodogram
        spectrum = periodogram.c(code)
        layout = code.let_struct(
            "icc_spectrogram_t",
            "layout",
            frame=periodogram.frame,
            hop=self._hop,
            frames=self._frames,
            gain=self._gain,
            floor=self._floor,
            offset=self._offset,
        )
        frame = code.kept("int32_t", "frame", periodogram.size)
        bins = code.kept("uint64_t", "bins", len(periodogram.bins))
        work = code.kept("icc_complex_t", "transform", periodogram.size // 2)
        code.run(f"icc_spectrogram(&{spectrum}, &{layout}, window, out, {frame}, {bins}, {work});")
        about = "Gives the logarithm of each channel's power, by frequency and time."
        return code.finish().for_each_channel(about, site, self._context, self.outputs[""])

    def _cut(self, samples: Array) -> Array:
        """(windows * channels, frames, frame), without copying."""
        rows = samples.reshape(-1, self._context.window_samples)
        return sliding_window_view(rows, self._periodogram.frame, axis=1)[:, :: self._hop]

    def _integer(self, frames: Array) -> Array:
        samples = centred(frames.astype(np.int64).reshape(-1, self._periodogram.frame) * self._gain)
        shifts = headroom(np.abs(samples).max(axis=1))
        powers = self._periodogram.integer(samples << shifts[:, None])
        logarithms = fixed.log2(self._periodogram.scaled(powers, shifts) + self._floor)
        values = (logarithms // 2 + self._offset).astype(np.int32)
        return values.reshape(-1, len(frames), self._frames).swapaxes(0, 1)
