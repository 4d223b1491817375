"""Power spectra of Hann-tapered frames, and Welch's band powers: the twin of icc_spectrum.c."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch, Quantity, Signal, Unavailable
from implantc.pipeline._features.fft import Fft, headroom, rotate, twiddles
from implantc.pipeline._features.magnitudes import c_summary, summary
from implantc.pipeline._features.samples import SAMPLE_BITS, centred

POWER_BITS = 20  # the fraction bits of a power in counts squared
SHORTEST_FRAME, LONGEST_FRAME = 16, 4096


def bins_between(low_hz: float, high_hz: float, rate_hz: float, size: int) -> range:
    """The bins of a real FFT with low <= frequency < high."""
    first, stop = (math.ceil(hz * size / rate_hz) for hz in (low_hz, high_hz))
    return range(first, min(stop, size // 2 + 1))


@dataclass(frozen=True)
class Periodogram:
    """The one-sided power in some bins of the FFT of a frame, padded with zeros to `size`."""

    frame: int
    size: int
    bands: tuple[range, ...]  # of bins, in order; the firmware keeps only a sum for each
    averaged: int = 1  # how many frames' powers are summed; the scale makes that their mean
    sample_bits: int = SAMPLE_BITS

    @functools.cached_property
    def bins(self) -> Array:
        return np.concatenate(self.bands)

    def real(self, frames: Array) -> Array:
        """From (..., frame) to (..., bins), in counts squared. Each frame's mean is removed."""
        detrended = frames - frames.mean(axis=-1, keepdims=True)
        spectra = np.fft.rfft(detrended * self._hann, self.size)[..., self.bins]
        scale = 2 / (self.size * np.sum(self._hann**2) * self.averaged)
        return np.asarray(np.abs(spectra) ** 2 * scale / 2**self._unpaired)

    def integer(self, frames: Array) -> Array:
        """From (frames, frame), under 2^30 in size, to (bins, frames), before `scaled`."""
        tapered = np.zeros((self.size, len(frames)), dtype=np.int64)
        tapered[: self.frame] = fixed.multiply_high(frames, self._taper[: self.frame]).T
        # Even and odd samples are transformed as the two parts of one signal, then told apart.
        real, imaginary = self._fft.run(tapered[0::2], tapered[1::2])
        ahead, behind = self.bins % len(real), -self.bins % len(real)
        odd_real, odd_imaginary = rotate(
            imaginary[ahead] + imaginary[behind], real[behind] - real[ahead], self._turns[:, None]
        )
        real = ((real[ahead] + real[behind]) >> 1) + odd_real
        imaginary = ((imaginary[ahead] - imaginary[behind]) >> 1) + odd_imaginary
        return np.asarray((real * real + imaginary * imaginary) >> self._unpaired[:, None])

    def scaled(self, powers: Array, shifts: Array) -> Array:
        """Powers of samples that were shifted up by `shifts`, with POWER_BITS fraction bits."""
        return np.asarray(powers >> (2 * shifts + self._excess_bits))

    def c(self, code: Code) -> str:
        """The name of its icc_spectrum_t."""
        code.include("spectrum")
        firsts = 2 * self._fft.first_pass_order()[:, None]
        offsets = np.add.outer([0, 1], np.array([0, 2, 1, 3]) * self.size // 4).ravel()
        tables: dict[str, Array] = {
            "taper": np.hstack([firsts, self._taper[firsts + offsets]]).astype(np.int32),
            "edges": np.array([(band.start, band.stop) for band in self.bands], np.uint16),
            "turns": self._turns.astype(np.int32),
        }
        names = {
            name: code.constants.shared_array(
                f"{code.prefix}_{name}", table, note=f"see icc_spectrum_t.{name}"
            )
            for name, table in tables.items()
        }
        return code.let_struct(
            "icc_spectrum_t",
            "spectrum",
            fft=f"&{self._fft.c(code)}",
            **names,
            bands=len(self.bands),
            excess_bits=self._excess_bits,
        )

    @functools.cached_property
    def _fft(self) -> Fft:
        return Fft(self.size // 2)

    @functools.cached_property
    def _hann(self) -> Array:
        return np.sin(np.pi * np.arange(self.frame) / self.frame) ** 2

    @functools.cached_property
    def _turns(self) -> Array:
        return twiddles(self.bins / self.size)

    @functools.cached_property
    def _unpaired(self) -> Array:
        """1 for 0 Hz and the Nyquist frequency, which have no negative twin."""
        return np.asarray(self.bins % (self.size // 2) == 0, dtype=np.int64)

    @property
    def _gain_bits(self) -> int:
        """The gain in power: under 1 for each frame, for the FFT, and up to 4 for their sum."""
        return min(2, (self.averaged - 1).bit_length() - 1)

    @property
    def _excess_bits(self) -> int:
        return 2 * self.sample_bits + self._gain_bits - POWER_BITS

    @functools.cached_property
    def _taper(self) -> Array:
        """Scaled so that the whole gain is a power of two, which a shift then takes out."""
        energy = self._fft.energy_gain * np.sum(self._hann**2) * self.averaged
        taper = np.rint(self._hann * math.sqrt(2.0**self._gain_bits / energy) * 2**32)
        return np.pad(taper.astype(np.int64), (0, self.size - self.frame))


class Welch:
    """One spectrum, shared by all bands. Its segments span the window and overlap by about half.

    A segment is the power of two nearest to `seconds` that fits in the window.
    """

    def __init__(self, signal: Signal, seconds: float) -> None:
        self.rate_hz = signal.rate_hz
        nearest: int = 2 ** round(math.log2(max(seconds * signal.rate_hz, SHORTEST_FRAME)))
        self.segment = min(nearest, LONGEST_FRAME, 1 << (signal.length.bit_length() - 1))
        spare = signal.length - self.segment
        hops = max(round(2 * spare / self.segment), min(spare, 1))
        self.hop = spare // hops if hops else self.segment
        self.segments = spare // self.hop + 1
        self._wanted: set[range] = set()

    def band(self, low_hz: float, high_hz: float) -> "BandPower":
        return BandPower(self, low_hz, high_hz)

    def want(self, bins: range) -> None:
        """Have these bins computed. Every band in use says so before any runs."""
        self._wanted.add(bins)

    @functools.cached_property
    def periodogram(self) -> Periodogram:
        """Its bands are those wanted, cut where they overlap."""
        edges = sorted({edge for bins in self._wanted for edge in (bins.start, bins.stop)})
        covered = set().union(*self._wanted)
        bands = tuple(range(*pair) for pair in itertools.pairwise(edges) if pair[0] in covered)
        return Periodogram(self.segment, self.segment, bands, self.segments)

    def real(self, batch: Batch) -> Array:
        return np.asarray(self.periodogram.real(self._frames(batch.samples)).sum(axis=1).T)

    def integer(self, batch: Batch) -> Array:
        shifts = batch.shared(self.shifts)
        if self._detrends:
            frames = centred(self._frames(batch.samples)) << shifts[:, None, None]
        else:
            frames = self._frames(batch.samples << shifts[:, None])
        powers = self.periodogram.integer(frames.swapaxes(0, 1).reshape(-1, self.segment))
        return np.asarray(powers.reshape(len(powers), self.segments, -1).sum(axis=1))

    def shifts(self, batch: Batch) -> Array:
        return headroom(batch.shared(summary).largest)

    def c(self, code: Code) -> str:
        """The name of its icc_power_t."""
        spectrum = self.periodogram.c(code)
        bands = code.kept("uint64_t", "bands", len(self.periodogram.bands))
        work = code.temporary("icc_complex_t", "spectrum", self.segment // 2)
        room = code.kept("int32_t", "detrended", self.segment) if self._detrends else "NULL"
        segments = code.let_struct(
            "icc_segments_t", "segments", count=self.segments, hop=self.hop, detrended=room
        )
        arguments = f"{code.samples}, {c_summary(code)}.largest, {bands}, {work}"
        return code.let("icc_power_t", "power", f"icc_welch(&{spectrum}, &{segments}, {arguments})")

    @property
    def _detrends(self) -> bool:
        """Through a Hann window, a segment's mean reaches only bins 0 and 1."""
        return self.periodogram.bands[0].start < 2

    def _frames(self, samples: Array) -> Array:
        return sliding_window_view(samples, self.segment, axis=1)[:, :: self.hop]


class BandPower(Quantity):
    fraction_bits = POWER_BITS

    def __init__(self, welch: Welch, low_hz: float, high_hz: float) -> None:
        self._welch = welch
        self._band = f"{low_hz:g} to {high_hz:g} Hz"
        self._bins = bins_between(low_hz, high_hz, welch.rate_hz, welch.segment)

    def prepare(self) -> None:
        if not self._bins:
            welch = self._welch
            raise Unavailable(
                f"a spectrum of {welch.segment} samples at {welch.rate_hz} Hz has no bin from "
                f"{self._band}"
            )
        self._welch.want(self._bins)

    def real(self, batch: Batch) -> Array:
        return np.asarray(batch.shared(self._welch.real)[self._rows].sum(axis=0))

    def integer(self, batch: Batch) -> Array:
        total = batch.shared(self._welch.integer)[self._rows].sum(axis=0)
        return self._welch.periodogram.scaled(total, batch.shared(self._welch.shifts))

    def c(self, code: Code) -> str:
        power = self._welch.c(code)
        bands = enumerate(self._welch.periodogram.bands)
        parts = [at for at, bins in bands if bins.start in self._bins]
        band = f"icc_band_power(&{power}, {parts[0]}, {len(parts)})"
        if len(self._bins) == 1:
            return band
        return code.let("uint64_t", f"bins_{self._bins[0]}_to_{self._bins[-1]}", band)

    @property
    def _rows(self) -> slice:
        first = int(np.searchsorted(self._welch.periodogram.bins, self._bins.start))
        return slice(first, first + len(self._bins))
