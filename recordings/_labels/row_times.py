"""Finds the rows of a table that are for one recording, and their times in it."""

import bisect
import dataclasses
import itertools
from collections.abc import Mapping, Sequence

from implantc.core import InputError
from implantc.core._face import counted
from implantc.recordings._labels.context import Context, bare_name
from implantc.recordings._labels.events import make_events
from implantc.recordings._labels.tables import (
    Item,
    Items,
    RowReader,
    doubts_about,
    orders_of,
    unread_columns,
)
from implantc.recordings._labels.vocabulary import BARE_END, understand
from implantc.recordings._signals import DAY_S, Mark
from implantc.recordings._tables import Row, Table

# MNE saves the times of an undated recording as dates from the start of 1970.
_LONGEST_UNDATED_S = 30 * DAY_S
_FAR_S = 180 * DAY_S


class LabelTable:
    """Keeps what it has worked out, as a patient's thousands of files each ask for their part."""

    def __init__(self, table: Table, label_map: Mapping[str, str]) -> None:
        self._table = table
        self._name = table.path.name
        self._label_map = label_map
        self._orders = orders_of(table)
        self._doubts = doubts_about(table)
        self._owner = next((role for role in ("file", "patient") if role in table.headings), "")
        self._rows: dict[str, list[Row]] = {}
        for row in table.rows:
            self._rows.setdefault(bare_name(row[self._owner]), []).append(row)
        self._readers: dict[tuple[float | None, bool], RowReader] = {}
        self._read: dict[object, tuple[Items, _Calendar | None]] = {}

    def marks_for(self, context: Context) -> tuple[list[Mark], bool]:
        """The marks, and whether the table tells this recording's from those of others."""
        key, rows = self._rows_for(context)
        readings = [self._reading(key, rows, context.rate_hz, order) for order in self._orders]
        found, calendar = self._choose(readings, context)
        if found.refusals:
            raise InputError(found.refusals[0])
        context.warnings += (self._doubts if rows else []) + found.warnings[:20]
        context.notes += unread_columns(self._table)
        if calendar is None or calendar.is_undated(context):
            marks = _by_clock(found.items, self._table, context)
            return marks, self._owner == "file" or not rows
        marks = self._by_date(calendar, context)
        return marks, self._owner == "file" or context.start_s is not None

    def _rows_for(self, context: Context) -> tuple[object, Sequence[Row]]:
        is_one_patients = self._owner == "patient" and len(self._rows.keys() - {""}) <= 1
        if not self._owner or (is_one_patients and not context.among_patients):
            return None, self._table.rows
        if unowned := self._rows.get(""):
            context.warnings.append(
                f"{self._name}, line {unowned[0].line}, names no {self._owner}, so it is left "
                f"out, with any others like it; fill in each row."
            )
        key: object = bare_name(context.name)
        if self._owner == "file":
            rows = [row for row in self._rows.get(str(key), ()) if context.is_named(row["file"])]
            key = context.place
        else:
            key = next((name for name in context.patient_names() if name in self._rows), None)
            rows = self._rows[key] if isinstance(key, str) else []
            key = key or ""
        if self._table.rows and not rows:
            context.warnings.append(f"No row of {self._name} is for this recording.")
        return key, rows

    def _reading(
        self, key: object, rows: Sequence[Row], rate_hz: float | None, day_first: bool
    ) -> tuple[Items, "_Calendar | None"]:
        way = (rate_hz, day_first)
        if way not in self._readers:
            self._readers[way] = RowReader(
                self._table, self._label_map, rate_hz, day_first=day_first
            )
        if (key, way) not in self._read:
            found = self._readers[way].read(rows)
            dated = [item for item in found.items if item.onset.kind == "dated"]
            if dated and len(dated) < len(found.items):
                line = next(item.line for item in found.items if item.onset.kind != "dated")
                found.refusals.append(
                    f"{self._table.path}, line {line}, has no date, and others have; add it."
                )
            self._read[key, way] = found, _Calendar(dated, self._label_map) if dated else None
        return self._read[key, way]

    def _choose(
        self, readings: Sequence[tuple[Items, "_Calendar | None"]], context: Context
    ) -> tuple[Items, "_Calendar | None"]:
        """Between reading the day first, and the month."""
        calendars = [calendar for _, calendar in readings if calendar]
        if len(calendars) < 2 or context.start_s is None:
            return readings[0]
        distances = [
            calendar.distance_s(context.start_s, context.duration_s) for calendar in calendars
        ]
        problem = "has dates such as 01/03/2020, in which the day or the month may come first"
        if context.is_shared or distances[0] == distances[1]:
            raise InputError(f"{self._table.path} {problem}; write them as 2020-03-01.")
        best = distances.index(min(distances))
        first = "day" if self._orders[best] else "month"
        context.warnings.append(f"{self._name} {problem}; the {first} fits this recording better.")
        return readings[best]

    def _by_date(self, calendar: "_Calendar", context: Context) -> list[Mark]:
        start_s = context.start_s
        if start_s is None:
            start_s = calendar.likely_start_s(context)
            if start_s is None:
                raise InputError(
                    f"{self._table.path} has dates, and {context.name} doesn't say when it began; "
                    "write seconds from its start."
                )
            context.warnings.append(
                f"This recording has no date, so only the times of day in {self._name} are read."
            )
        marks = calendar.marks_in(start_s, context.duration_s)
        others = f"{counted(len(calendar.marks) - len(marks), 'row')} of {self._name}"
        distance_s = calendar.distance_s(start_s, context.duration_s)
        if distance_s > (_FAR_S if context.is_shared else 0):
            away = f"over {_FAR_S // DAY_S}" if context.is_shared else f"{distance_s / DAY_S:,.2f}"
            context.warnings.append(
                f"No row of {self._name} is at the time of this recording, and the nearest is "
                f"{away} days away; check the dates of both."
            )
        elif len(marks) < len(calendar.marks):
            told = context.notes if context.is_shared else context.warnings
            told.append(f"Left out, as dated before or after this recording: {others}.")
        if context.among_patients and not self._owner:
            context.warnings.append(
                f"{self._name} has no column 'patient', so its dates apply to every patient."
            )
        return marks


class _Calendar:
    """Dated marks. They are paired first, as an event's start and end may lie in other files."""

    def __init__(self, items: Sequence[Item], label_map: Mapping[str, str]) -> None:
        # Counted from the first, so that floats keep the fractions of a second.
        self._origin_s = min(item.onset.seconds for item in items) // 1
        self.marks = sorted(
            (
                Mark(
                    round(item.onset.seconds - self._origin_s, 6),
                    round(item.duration_s, 6),
                    item.text,
                    item.line,
                )
                for item in items
            ),
            key=lambda mark: mark.onset_s,
        )
        self._times = [mark.onset_s for mark in self.marks]
        self._labels = [understand(mark.text, label_map).label for mark in self.marks]
        self._events = make_events(self.marks, label_map, []).events
        self._onsets = [event.onset_s for event in self._events]
        self._reach = list(itertools.accumulate((event.end_s for event in self._events), max))

    def is_undated(self, context: Context) -> bool:
        is_of_1970 = context.start_s is not None and 0 < context.start_s < _LONGEST_UNDATED_S
        return 0 <= self._origin_s < _LONGEST_UNDATED_S and not is_of_1970

    def marks_in(self, start_s: float, duration_s: float) -> list[Mark]:
        start_s -= self._origin_s
        end_s = start_s + duration_s
        chosen = set(range(*(bisect.bisect_left(self._times, edge) for edge in (start_s, end_s))))
        first, last = (
            bisect.bisect_right(self._reach, start_s),
            bisect.bisect_left(self._onsets, end_s),
        )
        for event in self._events[first:last]:
            if event.end_s > start_s:
                low = bisect.bisect_left(self._times, event.onset_s)
                high = bisect.bisect_right(self._times, event.end_s + 1e-6)
                labels = (event.label, BARE_END)
                chosen |= {at for at in range(low, high) if self._labels[at] in labels}
        return [
            dataclasses.replace(self.marks[at], onset_s=round(self._times[at] - start_s, 6))
            for at in sorted(chosen)
        ]

    def distance_s(self, start_s: float, duration_s: float) -> float:
        if self.marks_in(start_s, duration_s):
            return 0
        start_s -= self._origin_s
        place = bisect.bisect_left(self._times, start_s)
        near = self._times[max(place - 1, 0) : place + 1]
        return min(max(start_s - time_s, time_s - start_s - duration_s, 1e-6) for time_s in near)

    def likely_start_s(self, context: Context) -> float | None:
        """For a recording with a time of day and no date, if the marks can be of only one day."""
        if context.start_of_day_s is None or max(context.duration_s, self._times[-1]) > DAY_S:
            return None
        latest_s = self._origin_s + self._times[-1]
        start_s = latest_s - (latest_s - context.start_of_day_s) % DAY_S
        fitting = [
            one for one in (start_s, start_s - DAY_S) if self.marks_in(one, context.duration_s)
        ]
        return None if len(fitting) > 1 else (fitting or [start_s])[0]


def _by_clock(items: Sequence[Item], table: Table, context: Context) -> list[Mark]:
    """hh:mm:ss is a time since the start, or a time of day: whichever fits the recording."""
    timed = [item for item in items if item.onset.kind in ("clock", "of day")]
    start_s, is_of_day = context.start_of_day_s, any(item.onset.kind == "of day" for item in timed)
    if is_of_day and (start_s is None or context.duration_s > DAY_S):
        raise InputError(
            f"{table.path} has times of day, and {context.name} has no start time or lasts over a "
            "day; write seconds from its start, or add the dates."
        )

    def of_day(item: Item) -> float:
        onset_s = (item.onset.seconds - (start_s or 0)) % DAY_S
        began_before = onset_s > context.duration_s and onset_s + item.duration_s > DAY_S
        return onset_s - DAY_S if began_before else onset_s

    if timed and start_s and not is_of_day:
        fit_elapsed = sum(item.onset.seconds <= context.duration_s for item in timed)
        fit_of_day = sum(of_day(item) <= context.duration_s for item in timed)
        if fit_elapsed == fit_of_day > 0:
            raise InputError(
                f"{table.path}: {timed[0].cell} could be a time of day or a time since "
                f"{context.name} began; head that column 'clock time' or 'elapsed time'."
            )
        is_of_day = fit_of_day > fit_elapsed
    if is_of_day:
        context.warnings.append(f"The times in {table.path.name} are taken as times of day.")
    return [
        Mark(
            of_day(item) if is_of_day and item.onset.kind != "elapsed" else item.onset.seconds,
            round(item.duration_s, 9),
            item.text,
        )
        for item in items
    ]
