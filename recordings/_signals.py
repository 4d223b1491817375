"""What every reader hands over, whatever the format, and the limits that they share."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from implantc.core import InputError

Floats = NDArray[np.float64]

DAY_S = 86_400
EPOCH = datetime.date(1970, 1, 1)

MARKED_BAD = "marked bad"
_BRAIN_TYPES = ("", "eeg", "seeg", "ecog", "dbs", "ieeg", "lfp")

MAX_CHANNELS = 4096
MIN_RATE_HZ = 1e-6
MAX_RATE_HZ = 1_000_000
MAX_DURATION_S = 10 * 366 * DAY_S


@dataclass(frozen=True)
class Channel:
    """A channel as its file has it. `unit` is the file's own spelling, and may be empty.

    `flaw` says why it isn't used unless it is named, such as "marked bad". It is mostly empty.
    """

    name: str
    rate: Fraction
    unit: str
    flaw: str = ""

    @property
    def rate_hz(self) -> float:
        return float(self.rate)


@dataclass(frozen=True)
class Span:
    """A stretch without a gap. `stored_s` is where it starts among the samples that are stored."""

    onset_s: float
    length_s: Fraction
    stored_s: Fraction = Fraction(0)

    @property
    def end_s(self) -> float:
        return self.onset_s + float(self.length_s)

    def stored(self, rate: Fraction) -> range:
        """The stored samples that it covers, in a channel of this rate."""
        return range(round(self.stored_s * rate), round((self.stored_s + self.length_s) * rate))


@dataclass(frozen=True)
class Mark:
    """A label as written: a text at a time. A duration of zero is an instant."""

    onset_s: float
    duration_s: float
    text: str
    line: int = 0  # in a dated list, whose marks may be given to several files


# Takes channels of one rate and a range of stored samples. Gives channels by samples, each
# channel in its own unit.
Read = Callable[[Sequence[int], int, int], Floats]


@dataclass
class Signals:
    """A file's content. `marks` is None where the file has no place for labels."""

    format: str
    channels: list[Channel]
    spans: list[Span]
    read: Read
    duration_s: float
    marks: list[Mark] | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # too usual for a warning; `inspect` shows them
    simulated: bool = False
    start_of_day_s: float | None = None
    start_date: datetime.date | None = None

    @property
    def start_s(self) -> float | None:
        """When it began by the recorder's clock, in seconds since 1970."""
        if self.start_date is None or self.start_of_day_s is None:
            return None
        return (self.start_date - EPOCH).days * DAY_S + self.start_of_day_s

    def set_start(self, moment: datetime.datetime) -> None:
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        self.start_date, self.start_of_day_s = moment.date(), (moment - midnight).total_seconds()


def flaw_of_type(kind: str) -> str:
    """For a type of channel as BIDS or MNE names it."""
    return "" if kind.lower() in _BRAIN_TYPES else f"{kind.upper()}, not brain signal"


def check_channel_count(count: int, name: object) -> None:
    if count > MAX_CHANNELS:
        raise InputError(
            f"{name} claims {count:,} channels, and the limit is {MAX_CHANNELS:,}; "
            "check the file, or export fewer channels."
        )


def check_duration(duration_s: float, name: object) -> None:
    if not duration_s <= MAX_DURATION_S:
        raise InputError(
            f"{name} claims to last {duration_s:.3g} s, and the limit is ten years; "
            "check its times and its sampling rate."
        )


def exact_rate(rate_hz: float, name: object) -> Fraction:
    """A rate as the fraction that was meant, such as 17361/100 for 173.61."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{name} has a sampling rate of {rate_hz:g} Hz; "
            f"it should be above 0 and at most {MAX_RATE_HZ:,} Hz."
        )
    return Fraction(rate_hz).limit_denominator(1_000_000)
