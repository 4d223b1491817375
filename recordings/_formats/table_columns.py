"""Sorts the columns of a table of samples into times, labels and channels."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from implantc.core._face import listed
from implantc.recordings._formats.table_times import is_counter, is_time
from implantc.recordings._signals import Floats
from implantc.recordings._tables import heading_key

_TIME_WORDS = re.compile(r"\b(?:\w*time|timestamps?|date|clock|ticks?|unix|epoch)\b")
_LABEL_WORDS = re.compile(
    r"\b(?:labels?|class|target|y|truth|seizures?|sz|ictal|pges|markers?|triggers?|events?"
    r"|annotations?|stage|state|status|flag)\b"
)
_ELECTRODE = re.compile(r"[a-z]{1,4} ?\d{1,3}(?: \w+)*|.* [numμ]v")
_LEAST_RISES = 9  # no signal rises this often and never falls
_MOST_CLASSES = 32


@dataclass
class Columns:
    times: int | None = None
    channels: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def sort_columns(
    headings: Sequence[str], values: Floats, clocks: Collection[int], remarks: Collection[int]
) -> Columns:
    """`clocks` hold times such as 10:00:00, and `remarks` started without numbers."""
    kinds = [
        "time" if at in clocks else _kind(heading, cells, is_remark=at in remarks)
        for at, (heading, cells) in enumerate(zip(headings, values, strict=True))
    ]

    def of_kind(*wanted: str) -> list[int]:
        return [at for kind in wanted for at, its in enumerate(kinds) if its == kind]

    def names(columns: Sequence[int]) -> str:
        return listed(
            [f"'{headings[at]}'" if headings[at] else f"column {at + 1}" for at in columns]
        )

    if len(kinds) == 1 and kinds[0] in ("rising", "binary"):
        kinds = ["channel"]
    timed = of_kind("time", "numbered", "rising")
    found = Columns(timed[0] if timed else None, of_kind("channel"), of_kind("label", "binary"))
    if timed and kinds[timed[0]] == "rising":
        found.warnings.append(f"As it only rises, {names(timed[:1])} is taken as times.")
    for columns, what in (
        (timed[1:] + of_kind("other time"), "Further columns of times or counts are left out"),
        (of_kind("sparse"), "Columns without samples are left out"),
        (found.labels, "Columns of labels aren't channels, and are read as events"),
    ):
        if columns:
            found.warnings.append(f"{what}: {names(columns)}.")
    if counters := of_kind("row number"):
        found.notes.append(f"Left out, as it only counts the rows: {names(counters)}.")
    return found


def _kind(heading: str, cells: Floats, *, is_remark: bool) -> str:
    key, given = heading_key(heading), cells[np.isfinite(cells)]
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(given)
    rises = bool((steps >= 0).all()) and np.count_nonzero(steps) >= _LEAST_RISES
    if is_time(heading) or (rises and _TIME_WORDS.search(key)):
        return "time"
    if is_counter(heading) or (rises and not key):
        return "row number" if (steps == 1).all() else "numbered" if key else "rising"
    if not key and not len(given):
        return "empty"
    # Numbers here and there in a column that started empty are markers, not a channel with gaps.
    if is_remark and len(given) < len(cells) / 10:
        return "sparse"
    if _ELECTRODE.fullmatch(key) or not len(given):
        return "channel"
    if rises or _TIME_WORDS.search(key):
        return "rising" if rises else "other time"
    classes = np.unique(given) if (given == np.rint(given)).all() else None
    if classes is not None and len(classes) <= _MOST_CLASSES and _LABEL_WORDS.search(key):
        return "label"
    return "binary" if classes is not None and classes.tolist() == [0, 1] else "channel"
