"""Labels in tables: BIDS and SzCORE events, TUSZ's CSV and TSE, and a spreadsheet's own."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from implantc.core._errors import InputError
from implantc.core._text import one_line
from implantc.recordings._labels.context import Context
from implantc.recordings._labels.wording import IGNORED, understand
from implantc.recordings._numbers import decimal_mark, to_number
from implantc.recordings._signals import DAY_S, MAX_DURATION_S, Mark
from implantc.recordings._tables import (
    MISSING,
    Row,
    Table,
    find_columns,
    first_column,
    heading_key,
    parse_table,
)
from implantc.recordings._units import SECONDS_IN

_OF = r"(?:(?:seizure|sz|event|pges|eeg|clock|elapsed) )?"
_IN = rf"(?: ?time)?(?: (?:in )?(?:{'|'.join(SECONDS_IN)}|samples?|clock|elapsed|h?h mm ss))?"
_ROLES = {
    "onset": [
        f"{_OF}(?:{word}){_IN}" for word in ("onset", "start|begin|beginn|debut|from", "time")
    ],
    "duration": [f"{_OF}(?:duration|dur|length|dauer|duree|durata|duracion){_IN}"],
    "end": [f"{_OF}(?:end|stop|offset|ende|fin|to){_IN}"],
    "label": [
        *("event ?type", "trial ?type", "labels?", "annotations?", "description", "events?"),
        *("event (?:name|label)", "(?:seizure )?type|typ", "class|category", "text|marker"),
        *("ereignis|evenement", "comments?|notes?", "value"),
    ],
    "file": ["file(?: ?name)?|recording|record|path|edf(?: file)?|datei|fichier"],
}
_CLOCK = re.compile(
    r"(?:[\d./-]{8,10}[ T])?(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?) ?([ap]m)?", re.IGNORECASE
)


def label_columns(keys: Sequence[str]) -> dict[str, int] | None:
    columns = find_columns(keys, _ROLES)
    has_length = "duration" in columns or "end" in columns
    if "onset" not in columns or not (has_length or "label" in columns):
        return None
    # Times beside values or markers, and nothing else of ours, are a table of samples.
    is_vague = keys[columns["onset"]].startswith("time") and not has_length
    if is_vague and (keys[columns["label"]] == "value" or len(keys) > len(columns) + 1):
        return None
    return columns


def is_tse(lines: Sequence[str]) -> bool:
    return any(re.match(r"\s*version\s*=\s*tse", line) for line in lines[:10])


def read_tse(lines: Sequence[str], path: Path) -> list[Mark]:
    marks = []
    for number, line in enumerate(lines, 1):
        cells = one_line(line).split()
        if not cells or cells[0].startswith(("#", "version")):
            continue
        start, stop = (to_number(cell, ".") for cell in [*cells, ""][:2])
        if (
            start is None
            or stop is None
            or len(cells) < 3
            or not 0 <= start <= stop < MAX_DURATION_S
        ):
            raise InputError(
                f"{path}, line {number}, isn't a start, a stop and a label; correct it."
            )
        marks.append(Mark(start, stop - start, cells[2]))
    return marks


def read_label_table(lines: Sequence[str], path: Path) -> Table:
    table = parse_table(lines, label_columns, path)
    if table is None:
        raise InputError(
            f"{path} has no row of headings for labels; head its columns onset, duration "
            "(or end) and label."
        )
    return table


def marks_of(table: Table, context: Context) -> list[Mark]:
    rows = [
        row for row in table.rows if "file" not in table.headings or context.is_named(row["file"])
    ]
    cells = [row[role] for row in table.rows for role in ("onset", "duration", "end")]
    decimal = decimal_mark(cells, table.separator, table.path) or "."
    place = _clock_reading(table, rows, context)
    if rows:
        context.warnings += _doubts(table)
    marks = []
    for row in rows:
        onset_s, end_s, duration_s = (
            _seconds(table, row, role, decimal, context, place)
            for role in ("onset", "end", "duration")
        )
        if onset_s is None:
            context.warnings.append(f"{table.path.name}, line {row.line}, has no onset; left out.")
            continue
        if duration_s is None:
            duration_s = 0.0 if end_s is None else end_s - onset_s
        if duration_s < 0:
            raise InputError(f"{table.path}, line {row.line}, ends before it starts; correct it.")
        marks.append(Mark(onset_s, duration_s, _text(table, row)))
    if rows and not marks:
        raise InputError(f"{table.path} has no onset in any row; check its columns and separators.")
    return marks


def _subject(table: Table) -> str | None:
    """What all rows are, where the headings say so, as "Seizure start" does."""
    words = heading_key(f"{table.headings['onset']} {table.headings.get('label', '')}").split()
    return "pges" if "pges" in words else "seizure" if {"seizure", "sz"} & set(words) else None


def _text(table: Table, row: Row) -> str:
    subject, text = _subject(table), row["label"]
    if "label" not in table.headings:
        return subject or "seizure"
    if subject and understand(text, {}).label not in (subject, IGNORED):
        return f"{subject} {text}".strip()
    return text or "unlabelled"


def _doubts(table: Table) -> list[str]:
    name, doubts = table.path.name, []
    if "label" not in table.headings and not _subject(table):
        doubts.append(f"{name} has no column of labels, so each row is taken as a seizure.")
    for heading in table.other_headings:
        if first_column([heading_key(heading)], _ROLES["onset"][:2]) is not None:
            doubts.append(f"The column '{heading}' of {name} isn't read; give each event a row.")
    timed = [
        table.headings[role] for role in ("onset", "duration", "end") if role in table.headings
    ]
    units = [SECONDS_IN.get(heading_key(heading).split()[-1]) for heading in timed]
    if None in units and set(units) - {None, 1.0}:
        doubts.append(f"'{timed[units.index(None)]}' in {name} has no unit, so it is in seconds.")
    return doubts


def _seconds(
    table: Table,
    row: Row,
    role: str,
    decimal: str,
    context: Context,
    place: Callable[[float], float],
) -> float | None:
    cell = row[role]
    if cell.lower() in MISSING:
        return None
    seconds = _clock(cell)
    if seconds is not None:
        return seconds if role == "duration" else place(seconds)
    figures = cell.rstrip("abcdefghijklmnopqrstuvwxyz")
    unit = cell[len(figures) :] or heading_key(table.headings[role]).split()[-1]
    scale = SECONDS_IN.get(unit, 1.0 if figures == cell else None)
    if unit in ("sample", "samples"):
        scale = 1 / context.rate_hz if context.rate_hz else None
    number = to_number(figures, decimal)
    if number is None or scale is None or abs(number * scale) > MAX_DURATION_S:
        raise InputError(
            f"{table.path}, line {row.line}: '{cell[:40]}' under '{table.headings[role]}' isn't a "
            "time in the recording; write seconds from its start, or hh:mm:ss."
        )
    return number * scale


def _clock(cell: str) -> float | None:
    match = _CLOCK.fullmatch(cell)
    if not match or (match[4] and not match[1]):
        return None
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    return hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))


def _clock_reading(table: Table, rows: Sequence[Row], context: Context) -> Callable[[float], float]:
    """Whether hh:mm:ss is time since the start, or time of day: whichever fits the recording."""
    cells = [row["onset"] for row in rows if _clock(row["onset"]) is not None]
    onsets, start_s = [_clock(cell) or 0.0 for cell in cells], context.start_of_day_s
    heading, name = heading_key(table.headings["onset"]), table.path.name
    # A date before the time, or am or pm after it, settles the matter as the heading does.
    is_of_day = "clock" in heading or any(re.search("[ tTmM]", cell) for cell in cells)
    if short := next((cell for cell in cells if cell.count(":") == 1), None):
        if is_of_day:
            raise InputError(
                f"{table.path} has the time of day {short}, which lacks its seconds; "
                "write hh:mm:ss."
            )
        context.warnings.append(f"{name} has times such as {short}, taken as minutes and seconds.")
        return lambda seconds: seconds
    if is_of_day and cells and (start_s is None or context.duration_s > DAY_S):
        raise InputError(
            f"{table.path} has times of day, and {context.name} has no start time or lasts over a "
            "day; write seconds from its start."
        )
    if not cells or not start_s or "elapsed" in heading:
        return lambda seconds: seconds
    fit_elapsed = sum(onset <= context.duration_s for onset in onsets)
    fit_of_day = sum((onset - start_s) % DAY_S <= context.duration_s for onset in onsets)
    if not is_of_day and fit_elapsed == fit_of_day > 0:
        raise InputError(
            f"{table.path}: {cells[0]} could be a time of day or a time since {context.name} "
            "began; head that column 'clock time' or 'elapsed time'."
        )
    if is_of_day or fit_of_day > fit_elapsed:
        context.warnings.append(f"The times in {name} are taken as times of day.")
        return lambda seconds: (seconds - start_s) % DAY_S
    return lambda seconds: seconds
