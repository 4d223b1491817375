"""Numbers as spreadsheets write them: with a decimal point or comma, and perhaps grouped."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from implantc.core import InputError

_GROUPING = re.compile(r"[\s'\u2019]")
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}


def is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(_bare(cell)) is not None


def decimal_mark(cells: Iterable[str], separator: str, path: Path) -> str | None:
    """The mark that a table's numbers show, or None if none of them has one.

    "1,234" alone could be a thousand, or just over one.
    """
    votes: Counter[str] = Counter()
    unclear: dict[str, str] = {}
    marked = (_bare(cell) for cell in cells if "." in cell or "," in cell)
    for cell in filter(_NUMERIC.fullmatch, marked):
        marks = re.findall("[.,]", cell)
        if len(set(marks)) == 2:
            votes[marks[-1]] += 1
        elif len(marks) > 1:
            votes["." if marks[0] == "," else ","] += 1
        elif _GROUPED[marks[0]].fullmatch(cell):
            unclear.setdefault(marks[0], cell)
        else:
            votes[marks[0]] += 1
    if votes:
        return votes.most_common(1)[0][0]
    if "," in unclear and (separator != ";" or "." in unclear):
        raise InputError(
            f"{path} has the number {unclear[',']}, whose comma could mark decimals or thousands; "
            "save it with decimal points and without thousands separators."
        )
    return "," if "," in unclear else "." if unclear else None


def to_number(cell: str, mark: str) -> float | None:
    """The finite number in a cell, or None."""
    text, other = _bare(cell), "." if mark == "," else ","
    whole, point, fraction = text.partition(mark)
    if _GROUPED[other].fullmatch(whole):
        text = whole.replace(other, "") + point + fraction
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def _bare(cell: str) -> str:
    return _GROUPING.sub("", cell).replace("−", "-")
