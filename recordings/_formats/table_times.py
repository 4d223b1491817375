"""A table's column of times, or of sample numbers, and the rate and gaps that it shows."""

import datetime
import itertools
import math
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from implantc.core import InputError
from implantc.recordings._formats.arrays import Run, need_rate
from implantc.recordings._signals import DAY_S, Floats
from implantc.recordings._tables import heading_key
from implantc.recordings._units import SECONDS_IN

# Any word may follow "time", but only a unit may follow "t", as "T left" is a channel.
_TIME = re.compile(
    r"(?:(?:elapsed )?times?(?: ?stamps?)?|date ?time|zeit|temps|tiempo|tempo)"
    r"(?: (?:in )?(?!\d+$)\w+)?"
    rf"|t(?: (?:in )?(?:{'|'.join(SECONDS_IN)}|samples?))?"
    r"|s|secs?|seconds|ms|milliseconds"
)
_COUNTER = re.compile(r"index|idx|n|samples?(?: (?:index|number|no))?|row|frame|unnamed 0")
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,2}):(\d{1,2}(?:[.,]\d+)?)")
_UNIX_S = (6e8, 4e9)  # from 1989 to 2096


def is_time(heading: str) -> bool:
    return _TIME.fullmatch(heading_key(heading)) is not None


def is_counter(heading: str) -> bool:
    return _COUNTER.fullmatch(heading_key(heading)) is not None


def read_moment(cell: str) -> float | None:
    """The seconds in a time of day, or in a date with a time."""
    if clock := _CLOCK.fullmatch(cell):
        return int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    try:
        moment = datetime.datetime.fromisoformat(cell) if ":" in cell else None
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp() if moment else None
    except (ValueError, OverflowError):
        return None


def timing(
    times: Floats, heading: str, rate_hz: float | None, path: Path
) -> tuple[Fraction, list[Run], datetime.datetime | None]:
    """The sampling rate, the runs of rows between the gaps, and the start if the times are dates.

    `rate_hz` is the user's.
    """
    if len(times) < 2 or np.abs(times).max() > 1e20:
        raise InputError(f"{path} has too few rows with a likely time; check its times.")
    unit_s = SECONDS_IN.get(heading_key(heading).rpartition(" ")[2])
    unix_unit_s, start = _unix_start(float(times[0]), unit_s)
    # Numbers of that size could count samples too, so a rate that was given still settles it.
    unit_s = unit_s or (unix_unit_s if rate_hz is None and unix_unit_s != 1 else None)
    times = (times - times[0]) * (unit_s or 1.0)
    times[1:] += DAY_S * np.cumsum(np.abs(np.diff(times) + DAY_S) < 60)  # midnight
    steps = np.diff(times)
    if (steps < 0).any() or not times[-1]:
        raise InputError(
            f"{path}: its times don't rise after row {int(np.argmin(steps)) + 1:,} of the samples; "
            "sort the rows, or remove that column and give --rate."
        )
    is_gap = steps > 1.75 * np.median(steps[steps > 0])
    # Times may be rounded, even to less than a step, so the rate comes from their mean.
    step = float(steps[~is_gap].mean())
    # Each run's length may be off by the rounding. This is their sum, as a share of all the time.
    doubt = float(np.ptp(steps[~is_gap])) * (is_gap.sum() + 1) / steps[~is_gap].sum() + 1e-7
    if is_counter(heading):
        rate = need_rate(rate_hz, path)
        times /= float(rate)
    elif rate_hz is None:
        rate = need_rate(_rate_shown(step, doubt, path, has_unit=bool(unit_s)), path)
    else:
        times *= _scale_for(rate_hz, step, doubt, path, has_unit=bool(unit_s))
        rate = need_rate(rate_hz, path)
    return rate, _runs(times, is_gap, rate), None if is_counter(heading) else start


def _unix_start(
    first: float, unit_s: float | None
) -> tuple[float | None, datetime.datetime | None]:
    """The unit in which a time since 1970 falls in this century or near it, and that time."""
    for unit in (unit_s,) if unit_s else (1.0, 1e-3, 1e-6, 1e-9):
        if _UNIX_S[0] < first * unit < _UNIX_S[1]:
            return unit, datetime.datetime.fromtimestamp(first * unit, datetime.UTC)
    return None, None


def _rate_shown(step: float, doubt: float, path: Path, *, has_unit: bool) -> float:
    """One over the step, as a whole number if that is within the doubt."""
    if not has_unit and step >= 0.5:
        raise InputError(
            f"{path} has times in steps of {step:g}, and doesn't say of what; "
            "head that column 'time (ms)' or 'time (s)', or give --rate."
        )
    nearest = round(1 / step) if step > 1e-9 else math.inf
    return nearest if abs(nearest * step - 1) <= doubt else 1 / step


def _scale_for(rate_hz: float, step: float, doubt: float, path: Path, *, has_unit: bool) -> float:
    """What turns the times into seconds: without a unit, whichever usual one fits the rate."""
    for scale in (1.0,) if has_unit else (1.0, 1e-3, 1e-6, 1e-9, 1 / rate_hz):
        if abs(step * scale * rate_hz - 1) <= max(doubt, 0.005):
            return scale
    raise InputError(
        f"{path} has times for {1 / step:.6g} Hz, but --rate is {rate_hz:g}; "
        "leave out --rate, or remove the column of times."
    )


def _runs(times_s: Floats, is_gap: NDArray[np.bool_], rate: Fraction) -> list[Run]:
    """A run starts at least a sample after the last one ends, however its time was rounded."""
    edges = [0, *(np.flatnonzero(is_gap) + 1).tolist(), len(times_s)]
    runs: list[Run] = []
    earliest_s = 0.0
    for first, end in itertools.pairwise(edges):
        onset_s = max(float(times_s[first]), earliest_s)
        runs.append((onset_s, range(first, end)))
        earliest_s = onset_s + float((end - first + 1) / rate)
    return runs
