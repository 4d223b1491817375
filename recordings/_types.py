"""The small values that everything else passes around."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Device:
    """A signal profile: an implant's sampling rate, its microvolts a count, and its channels."""

    name: str
    rate_hz: float
    uv_per_count: float
    channels: tuple[str, ...]
    adc_bits: int = 16

    @property
    def count_range(self) -> tuple[int, int]:
        """The lowest and the highest count that its converter gives."""
        return -(1 << (self.adc_bits - 1)), (1 << (self.adc_bits - 1)) - 1


def exact_rate(rate_hz: float) -> Fraction:
    """A rate as it was typed: 207.03 is 20703/100, which no float holds."""
    return Fraction(rate_hz).limit_denominator(1_000_000)


@dataclass(frozen=True)
class Event:
    """A labelled stretch. `label` is how it was understood, and `text` is what the file said."""

    onset_s: float
    duration_s: float
    label: str
    text: str = ""

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Gap:
    """A stretch of a recording's time that has no samples."""

    onset_s: float
    duration_s: float

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive int16 samples, frames by channels.

    `start` counts device frames from the recording's start, so a gap is a jump in `start`.
    """

    start: int
    samples: NDArray[np.int16]


TEN_TWENTY = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz"),
    *("C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2"),
)

DEVICES = {
    device.name: device
    for device in (
        Device("subq", 207, 0.1, ("Fp2-F8", "T8-F8")),
        Device("dbs", 250, 0.1, ("LFP",)),
        # Seizures reach several millivolts inside the skull, which 0.1 µV a count would clip.
        Device("ieeg", 400, 0.25, ("iEEG",)),
        Device("scalp", 250, 0.1, TEN_TWENTY),
    )
}
