"""Finds where a table's samples start, under whatever title and headings it has."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from implantc.recordings._formats.table_times import is_counter, is_time, read_moment
from implantc.recordings._numbers import is_number
from implantc.recordings._tables import MISSING, MOST_TITLE_LINES, SEPARATORS, split_line
from implantc.recordings._units import SECONDS_IN, microvolts_in

NO_SAMPLE = MISSING | {"inf", "-inf"}


@dataclass(frozen=True)
class Layout:
    separator: str
    first_line: int  # counted from 0
    width: int
    heading: list[str] | None
    remarks: frozenset[int]  # the columns that start without numbers, and may hold words
    clocks: frozenset[int]  # the columns that start with times such as 10:00:00


def find_layout(lines: Sequence[str]) -> Layout | None:
    """Where the rows of numbers start, and what separates their cells."""
    filled = [(number, line) for number, line in enumerate(lines) if line.strip(' \t;,|"')]
    filled = filled[: 2 * MOST_TITLE_LINES]
    for separator in (*SEPARATORS, " "):
        # A separator has to be in the rows of numbers, and not just in a title.
        if filled and all(separator in line.strip(" ") for _, line in filled[-3:]):
            layout = _layout_with(filled, separator)
            if layout and not _has_split_decimals(layout, filled):
                return layout
    return _layout_with(filled, ";")


def _layout_with(filled: list[tuple[int, str]], separator: str) -> Layout | None:
    rows = [split_line(line, separator) for _, line in filled]
    widths = {len(cells) for cells in rows[-20:]}
    for place, cells in enumerate(rows[:MOST_TITLE_LINES]):
        is_units = all(cell in ("", "-") for cell in cells)
        if is_units or not all(_is_sample_row(row, widths) for row in rows[place : place + 3]):
            continue
        heading = _heading(rows[:place], cells, separator)
        width = len(heading or cells)
        numeric = {at for row in rows[place:] for at, cell in enumerate(row) if _is_value(cell)}
        is_from_pandas = not heading and width > 1 and cells == [str(at) for at in range(width)]
        first_line = filled[place][0] + is_from_pandas
        remarks = frozenset(range(width)) - numeric
        clocks = frozenset(at for at, cell in enumerate(cells) if read_moment(cell) is not None)
        return Layout(separator, first_line, width, heading, remarks, clocks)
    return None


def _heading(rows: list[list[str]], first: list[str], separator: str) -> list[str] | None:
    """The row above the first samples, unless it is a title, which doesn't name the columns."""
    above = rows[-1] if rows else []
    if len(rows) > 1 and above and all(map(_is_unit, above)):
        above = list(map(_with_unit, rows[-2], above))
    used = max(column for column, cell in enumerate(first) if cell) + 1
    if separator == " ":
        above = above[above[:1] == ["#"] :]
        return above if len(above) == used else None
    if separator == "," and len(above) == 1 and used == 2:
        return above  # perhaps one column with decimal commas
    needed = min(used - (above[:1] == [""]), 2)
    return above if sum(map(bool, above)) >= max(needed, 1) else None


def _with_unit(name: str, unit: str) -> str:
    """A heading, and the cell under it in a row of units, which may only repeat its own."""
    word = unit.strip("-()[]")
    return f"{name} ({word})" if word and not name.endswith((f"({word})", f"[{word}]")) else name


def _is_sample_row(cells: list[str], widths: set[int]) -> bool:
    """It may have a remark or a spoilt cell, but then it is as wide as the table's last rows."""
    given = [cell for cell in cells if cell.lower() not in NO_SAMPLE]
    words = [cell for cell in given if not _is_value(cell)]
    if not words:
        return any(cells)
    is_heading = any(is_time(word) or is_counter(word) for word in words)
    return 2 * len(words) <= len(given) and len(cells) in widths and not is_heading


def _is_value(cell: str) -> bool:
    return is_number(cell) or read_moment(cell) is not None


def _is_unit(cell: str) -> bool:
    word = cell.strip("()[]'")
    return microvolts_in(word) is not None or word.casefold() in ("", "-", *SECONDS_IN)


def _has_split_decimals(layout: Layout, filled: list[tuple[int, str]]) -> bool:
    """One heading over rows such as "-12,5" is one column with decimal commas."""
    rows = [line.strip() for number, line in filled if number >= layout.first_line]
    return (
        layout.separator == ","
        and layout.heading is not None
        and len(layout.heading) == 1
        and all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", row) for row in rows)
    )
