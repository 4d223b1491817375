"""The times in a table of labels: seconds, readings of a clock, and dates."""

import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from implantc.recordings._numbers import to_number
from implantc.recordings._signals import DAY_S, EPOCH, MAX_DURATION_S
from implantc.recordings._tables import heading_key
from implantc.recordings._units import SECONDS_IN

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d\d?|[a-z]{3,9})[-/., ]{1,2}(\d{1,4})"
_CLOCK = re.compile(
    rf"(?:(?P<date>{_DATE})(?:,? |t))?"
    r"(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,4}):(?P<seconds>\d\d(?:[.,]\d+)?)"
    r" ?(?P<half>[ap]m)?(?P<zone> ?(?:z|utc|[-+]\d\d(?::?\d\d)?))?"
)
# What Excel and pandas write before a time that has no date.
_NO_DATES = (datetime.date(1899, 12, 30), datetime.date(1899, 12, 31), datetime.date(1900, 1, 1))


class BadTime(ValueError):
    """Its text follows the cell and its heading in a message."""


class Time(NamedTuple):
    """`kind` is "elapsed", "of day", "dated" (since 1970), or "clock" for one of the first two."""

    seconds: float
    kind: str


def read_time(
    cell: str, heading: str, decimal: str, rate_hz: float | None, *, day_first: bool
) -> Time:
    key = heading_key(heading)
    clock = _CLOCK.fullmatch(cell.lower())
    if not clock:
        return Time(_number(cell, key, decimal, rate_hz), "elapsed")
    day = read_date(clock["date"], day_first=day_first) if clock["date"] else None
    is_of_day = clock["half"] or {"clock", "day"} & set(key.split())
    hours, minutes = int(clock["hours"] or 0), int(clock["minutes"])
    seconds = float(clock["seconds"].replace(",", "."))
    if not clock["hours"]:
        if is_of_day or clock["date"]:
            raise BadTime(f"has the time of day {cell}, which lacks its seconds; write hh:mm:ss")
        if not key.endswith("hh mm"):
            return Time(minutes * 60 + seconds, "elapsed")
        hours, minutes, seconds = minutes, int(seconds), 0
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "pm")
    seconds += hours * 3600 + minutes * 60
    if day is not None:
        return Time(day + seconds, "dated")
    return Time(seconds, "of day" if is_of_day else "elapsed" if "elapsed" in key else "clock")


def read_date(text: str, *, day_first: bool) -> float | None:
    """The seconds from 1970 to that day's start. None for a date that stands for no date."""
    match = re.fullmatch(rf"{_DATE}(?:[ t]00:00(?::00)?)?", text.lower())
    try:
        if not match:
            raise ValueError
        first, separator, second, last = match.groups()
        if len(first) == 4 and first.isdigit():
            year, month, day = first, second, last
        elif first.isdigit() and (day_first or separator == "." or second.isalpha()):
            day, month, year = first, second, last
        else:
            month, day, year = first, second, last
        century = 0 if len(year) > 2 else 1900 if int(year) >= 85 else 2000
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        date = datetime.date(century + int(year), number, int(day))
    except ValueError:
        raise BadTime("has no date that can be read; write it as 2020-03-31") from None
    return None if date in _NO_DATES else (date - EPOCH).days * DAY_S


def date_orders(cells: Iterable[str]) -> list[bool]:
    """Whether the day comes first: both answers, if dates such as 01/03/2020 leave it open."""
    found = (re.match(r"(\d\d?)[-/](\d\d?)[-/]\d", cell) for cell in cells)
    pairs = {(int(match[1]), int(match[2])) for match in found if match}
    if any(second > 12 for _, second in pairs):
        return [False]
    is_settled = any(first > 12 for first, _ in pairs) or all(one == two for one, two in pairs)
    return [True] if is_settled else [True, False]


def is_dated(cell: str) -> bool:
    clock = _CLOCK.fullmatch(cell.lower())
    return bool(clock and clock["date"])


def has_zone(cell: str) -> bool:
    """Whether it is marked as being some hours from UTC."""
    clock = _CLOCK.fullmatch(cell.lower())
    return bool(clock and re.search("[1-9]", clock["zone"] or ""))


def lacks_hours(cell: str) -> bool:
    clock = _CLOCK.fullmatch(cell.lower())
    return bool(clock and not clock["hours"])


def _number(cell: str, key: str, decimal: str, rate_hz: float | None) -> float:
    figures = cell.rstrip("abcdefghijklmnopqrstuvwxyz")
    unit = cell[len(figures) :] or key.rpartition(" ")[2]
    scale = SECONDS_IN.get(unit, 1.0 if figures == cell else None)
    if unit in ("sample", "samples"):
        scale = 1 / rate_hz if rate_hz else None
    number = to_number(figures, decimal)
    if number is None or scale is None or abs(number * scale) > MAX_DURATION_S:
        raise BadTime("isn't a time in the recording; write seconds from its start, or hh:mm:ss")
    return number * scale
