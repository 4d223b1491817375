"""Labels in tables: BIDS and SzCORE events, TUSZ's CSV, UNEEG's lists, and a spreadsheet's own.

A table is read once, however many recordings share it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import listed
from implantc.recordings._labels.columns import (
    COMMENTS,
    KINDS,
    label_columns,
    may_matter,
    subject_of,
)
from implantc.recordings._labels.row_texts import has_texts, table_subject, text_of
from implantc.recordings._labels.times import (
    BadTime,
    Time,
    date_orders,
    has_zone,
    is_dated,
    lacks_hours,
    read_date,
    read_time,
)
from implantc.recordings._labels.vocabulary import BARE_END, DETECTED, understand
from implantc.recordings._numbers import decimal_mark
from implantc.recordings._signals import DAY_S
from implantc.recordings._tables import (
    MISSING,
    MOST_TITLE_LINES,
    SEPARATORS,
    Heading,
    Row,
    Table,
    find_heading,
    heading_key,
    split_line,
    table_under,
)
from implantc.recordings._units import SECONDS_IN

_EDGES = ("onset", "duration", "end")
_TIMED = (*_EDGES, *(f"pges {edge}" for edge in _EDGES))
_NO_TIME = MISSING | {"no", "absent"}


@dataclass(frozen=True)
class Item:
    """An event, or one end of it. `cell` is its onset as it was written."""

    line: int
    cell: str
    onset: Time
    duration_s: float
    text: str


@dataclass
class Items:
    """What some rows gave. `refusals` are for bad rows that a detector would be scored on."""

    items: list[Item] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


def find_label_heading(lines: Sequence[str]) -> Heading | None:
    """A row of events is no heading, though its type may be "Seizure_Start"."""
    found = (find_heading(lines, label_columns), _implied_heading(lines))
    return min(filter(None, found), key=lambda heading: heading.first_row, default=None)


def read_label_table(lines: Sequence[str], path: Path) -> Table:
    heading = find_label_heading(lines)
    if heading is None:
        raise InputError(
            f"{path} has no row of headings for labels; head its columns onset, duration "
            "(or end) and label."
        )
    return table_under(heading, lines, path, keeps_long_rows=True)


def orders_of(table: Table) -> list[bool]:
    return date_orders(row[role] for row in table.rows for role in (*_TIMED, "date", "end date"))


def doubts_about(table: Table) -> list[str]:
    name, headings, doubts = table.path.name, table.headings, []
    if not has_texts(table) and not subject_of(heading_key(" ".join(headings.values()))):
        doubts.append(f"{name} has no column of labels, so each row is taken as a seizure.")
    for heading in table.other_headings:
        if may_matter(heading_key(heading)):
            doubts.append(f"The column '{heading}' of {name} isn't read; give each event a row.")
    if "pges onset" not in headings and (
        own := headings.get("pges duration", headings.get("pges end"))
    ):
        doubts.append(f"The PGES of '{own}' in {name} is taken to start at the seizure's end.")
    timed = {role: headings[role] for role in _TIMED if role in headings}
    units = {role: SECONDS_IN.get(heading_key(text).split()[-1]) for role, text in timed.items()}
    for role, heading in timed.items():
        cells = [row[role] for row in table.rows]
        is_plain = any(cell[-1:].isdigit() and ":" not in cell for cell in cells)
        if is_plain and units[role] is None and set(units.values()) - {None, 1.0}:
            doubts.append(f"'{heading}' in {name} has no unit, so it is in seconds.")
        short = next(filter(lacks_hours, cells), None)
        if short and "mm" not in heading_key(heading).split():
            doubts.append(f"{name} has times such as {short}, taken as minutes and seconds.")
        if any(map(has_zone, cells)):
            doubts.append(f"The time zones in {name} are ignored, as recordings state none.")
    return doubts


def unread_columns(table: Table) -> list[str]:
    names = [heading for heading in table.other_headings if heading]
    return [f"Columns of {table.path.name} that aren't read: {listed(names, 20)}."] if names else []


class RowReader:
    def __init__(
        self, table: Table, label_map: Mapping[str, str], rate_hz: float | None, *, day_first: bool
    ) -> None:
        self._table = table
        self._label_map = label_map
        self._rate_hz = rate_hz
        self._day_first = day_first
        self._subject = table_subject(table)
        cells = (row[role] for row in table.rows for role in _TIMED)
        self._decimal = decimal_mark(cells, table.separator, table.path) or "."

    def read(self, rows: Sequence[Row]) -> Items:
        found = Items()
        for row in rows:
            try:
                found.items += self._items(row, found.warnings)
            except BadTime as fault:
                if self._is_scored(row):
                    found.refusals.append(f"{self._table.path}, line {row.line}{fault}.")
                else:
                    cause = str(fault).rpartition(";")[0]
                    found.warnings.append(f"{self._place(row)}{cause}; the row is left out.")
        # A row of one cell isn't split as the heading is.
        if rows and not found.items and all(len(row.cells) <= 1 for row in rows):
            found.refusals.append(
                f"{self._table.path} has no onset in any row; check its columns and separators."
            )
        return found

    def _items(self, row: Row, warnings: list[str]) -> list[Item]:
        if row.extra:
            width = self._table.width
            raise BadTime(
                f", has {width + len(row.extra)} cells under {width} headings; put quotes round "
                "a value that holds the separator, such as a decimal comma"
            )
        items, end = [], None
        if self._subject != "pges":
            onset = self._time(row, "onset")
            end = self._end(row, "", onset)
            if onset and end:
                items.append(self._item(row, "onset", onset, end, self._subject))
            elif onset:
                items.append(self._item(row, "onset", onset, onset, self._subject))
            elif end or self._gives(row, "pges onset") is None:
                warnings.append(f"{self._place(row)}, has no onset; left out.")
        onset = self._time(row, "pges onset", after=end) or end
        pges_end = self._end(row, "pges ", onset)
        if self._gives(row, "pges onset") and onset:
            items.append(self._item(row, "pges onset", onset, pges_end or onset, "pges"))
        elif onset and pges_end and pges_end != onset:
            items.append(self._item(row, "end", onset, pges_end, "pges"))
        elif not onset and (self._gives(row, "pges duration") or self._gives(row, "pges end")):
            warnings.append(f"{self._place(row)}, doesn't say when its PGES began; left out.")
        if len(items) == 2 and items[1].onset.seconds < items[0].onset.seconds:
            raise BadTime(", has a PGES before its seizure; give both from the recording's start")
        return items

    def _item(self, row: Row, role: str, onset: Time, end: Time, subject: str) -> Item:
        duration_s = end.seconds - onset.seconds
        if duration_s < 0:
            raise BadTime(", ends before it starts; correct it")
        text = subject
        if subject == self._subject:
            text = text_of(row, subject, self._label_map, is_instant=not duration_s)
        return Item(row.line, row[role], onset, duration_s, text)

    def _end(self, row: Row, prefix: str, onset: Time | None) -> Time | None:
        duration = self._time(row, f"{prefix}duration")
        if duration and onset:
            return Time(onset.seconds + duration.seconds, onset.kind)
        return self._time(row, f"{prefix}end", after=onset)

    def _gives(self, row: Row, role: str) -> str | None:
        return None if row[role].lower() in _NO_TIME else row[role]

    def _time(self, row: Row, role: str, after: Time | None = None) -> Time | None:
        """A reading of the clock is the first such after `after`, so it may be of the next day."""
        cell = self._gives(row, role)
        if cell is None:
            return None
        try:
            heading = self._table.headings[role]
            time = read_time(cell, heading, self._decimal, self._rate_hz, day_first=self._day_first)
            if role.endswith("duration"):
                if time.kind == "dated":
                    raise BadTime("isn't a length of time; write seconds")
                return time
            return _following(self._with_date(time, row, role, after), after)
        except BadTime as fault:
            raise BadTime(f": '{cell[:40]}' under '{heading}' {fault}") from None

    def _with_date(self, time: Time, row: Row, role: str, after: Time | None) -> Time:
        """A later time of the row takes its day from the earlier, unless it has its own."""
        column = "date" if after is None else "end date"
        has_own = role == "end" and self._gives(row, column)
        if column not in self._table.headings or not (after is None or has_own):
            return time
        if lacks_hours(row[role]):
            raise BadTime("is a time of day that lacks its seconds; write hh:mm:ss")
        if time.kind not in ("clock", "of day"):
            return time
        day = read_date(row[column], day_first=self._day_first)
        return time if day is None else Time(day + time.seconds, "dated")

    def _is_scored(self, row: Row) -> bool:
        """Whether a bad row may be a seizure or PGES. A lone remark, such as a signature, isn't."""
        cells = [cell for cell in (*row.cells.values(), *row.extra) if cell]
        if len(cells) == 1 and not re.match(r"[\d#]", cells[0]):
            return understand(cells[0], self._label_map).label in DETECTED
        texts = [text_of(row, self._subject, self._label_map, is_instant=False), *row.extra]
        has_pges = any(self._gives(row, role) for role in _TIMED[3:])
        labels = {understand(text, self._label_map).label for text in texts}
        return has_pges or bool(labels & {*DETECTED, BARE_END})

    def _place(self, row: Row) -> str:
        return f"{self._table.path.name}, line {row.line}"


def _following(time: Time, after: Time | None) -> Time:
    if after is None or time.kind == after.kind == "elapsed":
        return time
    if "elapsed" in (time.kind, after.kind) and "clock" in (time.kind, after.kind):
        return Time(time.seconds, after.kind)  # such as 59:50, and then 1:00:20
    if time.kind in ("clock", "of day") and after.kind != "elapsed":
        later_s = (time.seconds - after.seconds + DAY_S / 2) % DAY_S - DAY_S / 2
        is_same_day = after.kind != "dated" and time.seconds >= after.seconds
        return Time(time.seconds if is_same_day else after.seconds + later_s, after.kind)
    if time.kind != after.kind:
        raise BadTime("isn't written as the time before it in the row is; write them alike")
    return time


def _implied_heading(lines: Sequence[str]) -> Heading | None:
    """UNEEG's lists have none: a row is a type, two dated times, and perhaps a comment."""
    for number, line in enumerate(lines[:MOST_TITLE_LINES]):
        for separator in SEPARATORS if ":" in line else ():
            cells = split_line(line, separator)
            dated = [is_dated(cell) for cell in cells[:3]]
            if dated == [False, True, True] and cells[0][:1].isalpha():
                columns = {KINDS[0]: 0, "onset": 1, "end": 2, COMMENTS: 3}
                return Heading(number, separator, ["type", "start", "end", "comment"], columns)
    return None
