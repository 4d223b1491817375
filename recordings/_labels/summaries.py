"""Lists of a patient's seizures in prose: CHB-MIT's summaries and Siena's lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import one_line
from implantc.recordings._labels.context import Context, bare_name
from implantc.recordings._signals import DAY_S, Mark

_FILE = re.compile(r"file ?name ?: ?(.+)", re.IGNORECASE)
_REGISTRATION = re.compile(r"(?:registration|file) start time ?:(.*)", re.IGNORECASE)
_COUNT = re.compile(r"number of seizures in file ?: ?(\d{1,6})", re.IGNORECASE)
_EDGE = re.compile(r"(?:seizure ?(?:n ?)?\d* ?)?(start|end) time ?:(.*)", re.IGNORECASE)
_CLOCK = re.compile(r"(\d ?\d|\d)[.:](\d\d)[.:](\d\d)")
_SECONDS = re.compile(r" ?(\d{1,9}(?:[.,]\d+)?) ?(?:s|secs?|seconds?)?", re.IGNORECASE)


@dataclass
class _Listing:
    """What the list says of one recording. `edges` are a line number, start or end, and a time."""

    start_of_day_s: float | None = None
    count: int | None = None
    edges: list[tuple[int, str, str]] = field(default_factory=list)


# The listings under each name without its folders, and then under the name as it was written.
Summary = dict[str, dict[str, _Listing]]


def is_summary(lines: Sequence[str]) -> bool:
    plain = [_plain(line) for line in lines[:5000]]
    has_times = any(_EDGE.fullmatch(line) or _COUNT.fullmatch(line) for line in plain)
    return has_times and any(map(_FILE.fullmatch, plain))


def marks_in_summary(summary: Summary, path: Path, context: Context) -> list[Mark] | None:
    """The recording's seizures, or None if the list doesn't mention it."""
    listing = _find(summary, path, context)
    if listing is None:
        return None
    edges = listing.edges
    if [edge for _, edge, _ in edges] != ["start", "end"] * (len(edges) // 2):
        raise InputError(
            f"{path}, from line {edges[0][0]}: the seizures' starts and ends don't alternate; "
            "correct the list."
        )
    times = [_seconds(line, text, listing, path, context) for line, _, text in edges]
    marks = []
    for (line, _, _), start_s, end_s in zip(edges[1::2], times[::2], times[1::2], strict=True):
        if end_s < start_s:
            raise InputError(f"{path}, line {line}: the seizure ends before it starts; correct it.")
        marks.append(Mark(start_s, end_s - start_s, "seizure"))
    if listing.count is not None and listing.count != len(marks):
        context.warnings.append(
            f"{path.name} counts {listing.count} seizures in this file, but lists {len(marks)}."
        )
    listed_s, own_s = listing.start_of_day_s, context.start_of_day_s
    uses_clock = any(_CLOCK.search(text) for _, _, text in edges)
    if uses_clock and listed_s is not None and own_s and abs(listed_s - own_s) > 1:
        context.warnings.append(
            f"{path.name} and the header differ by {abs(listed_s - own_s):,.0f} s on when the "
            "recording began; the list is followed."
        )
    return marks


def _plain(line: str) -> str:
    return one_line(line[:400]).strip('",; ')


def read_summary(lines: Sequence[str]) -> Summary:
    summary: Summary = {}
    current = _Listing()
    for number, line in enumerate(map(_plain, lines), 1):
        if match := _FILE.fullmatch(line):
            # Siena's lists have the letter O for a zero here and there.
            name = re.sub(r"^PNO(?=\d)", "PN0", match[1])
            current = summary.setdefault(bare_name(name), {}).setdefault(name, _Listing())
        elif match := _REGISTRATION.fullmatch(line):
            current.start_of_day_s = _time_of_day(match[1])
        elif match := _COUNT.fullmatch(line):
            current.count = int(match[1])
        elif match := _EDGE.fullmatch(line):
            current.edges.append((number, match[1].lower(), match[2]))
    return summary


def _find(summary: Summary, path: Path, context: Context) -> _Listing | None:
    own = bare_name(context.name)
    for name, listing in summary.get(own, {}).items():
        if context.is_named(name):
            return listing
    # Siena's also call PN01-1.edf "PN01.edf", and PN11-1.edf "PN11-.edf".
    for name, listing in (summary.get(own[:-2], {}) | summary.get(own[:-1], {})).items():
        if context.is_named(re.sub(r"-?\.edf$", "-1.edf", name)):
            context.warnings.append(f"{name} in {path.name} is taken to mean this recording.")
            return listing
    return None


def _seconds(line: int, text: str, listing: _Listing, path: Path, context: Context) -> float:
    if match := _SECONDS.fullmatch(text):
        return float(match[1].replace(",", "."))
    clock_s = _time_of_day(text)
    start_s = context.start_of_day_s if listing.start_of_day_s is None else listing.start_of_day_s
    if clock_s is None or start_s is None:
        raise InputError(
            f"{path}, line {line}: '{text.strip()[:40]}' is neither seconds, nor a time of day "
            "after a known start; correct it."
        )
    if len(_CLOCK.findall(text)) > 1:
        context.warnings.append(
            f"{path.name}, line {line}, gives several times; the first is used."
        )
    return (clock_s - start_s) % DAY_S


def _time_of_day(text: str) -> float | None:
    match = _CLOCK.search(text)
    if not match:
        return None
    return int(match[1].replace(" ", "")) * 3600 + int(match[2]) * 60 + int(match[3])
