"""CSV with a row for each sample and a column for each channel, and perhaps one of times."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from implantc.core._errors import InputError, listed
from implantc.core._text import one_line, read_text
from implantc.recordings._formats.arrays import from_runs, need_rate, reader_of
from implantc.recordings._formats.table_layout import NO_SAMPLE, Layout, find_layout
from implantc.recordings._formats.table_times import is_counter, is_time, read_moment, timing
from implantc.recordings._numbers import decimal_mark, to_number
from implantc.recordings._signals import Channel, Floats, Signals, check_channel_count
from implantc.recordings._tables import MOST_TITLE_LINES, heading_key, split_rows
from implantc.recordings._units import microvolts_in

_MAX_TABLE_BYTES = 2**30
_ROWS_AT_ONCE = 2**14


def read_sample_table(path: Path, rate_hz: float | None) -> Signals:
    text = read_text(path, max_bytes=_MAX_TABLE_BYTES).rstrip()
    layout = find_layout(list(itertools.islice(_lines(text), 4 * MOST_TITLE_LINES)))
    if layout is None:
        raise InputError(
            f"{path} is text, but no table of samples; give a recording in EDF, BDF, "
            "Percept JSON, NumPy, or CSV with a row for each sample."
        )
    check_channel_count(layout.width, path)
    warnings: list[str] = []
    values = _read_values(text, layout, path, warnings)
    headings = [one_line(cell).lstrip("#% ") for cell in layout.heading or []]
    headings += [""] * (layout.width - len(headings))
    times, columns = _split_columns(headings, values, warnings)
    # Numbers here and there in a column that started empty are markers, not a channel with gaps.
    sparse = [at for at in columns if at in layout.remarks and np.isfinite(values[at]).mean() < 0.1]
    if sparse:
        warnings.append(
            f"Columns without samples are left out: {listed([headings[at] for at in sparse])}."
        )
        columns = [at for at in columns if at not in sparse]
    if not columns:
        raise InputError(f"{path} has no column of samples; add one for each channel.")
    if times is None:
        rate, runs = need_rate(rate_hz, path), [(0.0, range(values.shape[1]))]
    else:
        is_timed = np.isfinite(values[times])
        if np.isfinite(values[columns][:, ~is_timed]).any():
            warnings.append("Rows without a time are left out.")
        values = values[:, is_timed]
        # Cells such as 0:01.5 have been read as seconds, whatever unit their heading names.
        heading = "seconds" if times in layout.clocks else headings[times]
        rate, runs = timing(values[times], heading, rate_hz, path)
    if layout.width == 1 and layout.heading and layout.first_line > 1:
        # With one column, a spoilt first sample can't be told from a heading under a title.
        warnings.append(f"Samples are read from line {layout.first_line + 1}, as '{headings[0]}'.")
    if layout.heading is None and layout.separator == "," and _could_be_decimals(values):
        warnings.append("Read as two channels; if the commas are decimal, add a heading.")
    channels = [_channel(headings[at], number, rate) for number, at in enumerate(columns, 1)]
    signals = from_runs("CSV", channels, reader_of(values[columns]), runs, path)
    signals.warnings += warnings
    return signals


def _lines(text: str) -> Iterator[str]:
    return (match[1].strip(" ") for match in re.finditer(r"([^\n]*)(?:\n|$)", text) if match[0])


def _could_be_decimals(values: Floats) -> bool:
    is_whole = bool((values == np.rint(values)).all())
    return len(values) == 2 and is_whole and values[0].min() < 0 <= values[1].min()


def _read_values(text: str, layout: Layout, path: Path, warnings: list[str]) -> Floats:
    """Columns by rows, with NaN for an empty cell."""
    # Spreadsheets leave rows of bare separators at the end.
    last_line = text.count("\n", 0, len(text.rstrip(' \t\n;,|"')))
    lines = itertools.islice(_lines(text), layout.first_line, last_line + 1)
    rows = split_rows(lines, layout.separator, path, layout.first_line + 1)
    blocks, mark, blank = [], None, 0
    while block := list(itertools.islice(rows, max(_ROWS_AT_ONCE // layout.width, 64))):
        kept = [(line, cells) for line, cells in block if not _is_aside(cells, layout)]
        blank += sum(not cells for _, cells in block)
        if mark is None:  # a flat start of whole numbers doesn't show it
            mark = decimal_mark((cell for _, row in kept for cell in row), layout.separator, path)
        blocks.append(_block(kept, layout, mark or ".", path))
    if blank and layout.width == 1:
        warnings.append(f"{blank:,} blank lines are passed over; write NaN for a missing sample.")
    values = np.concatenate([np.empty((0, layout.width)), *blocks])
    if not len(values):
        raise InputError(f"{path} has no row of samples; check the file.")
    return values.T


def _is_aside(cells: list[str], layout: Layout) -> bool:
    if len(cells) == 1 and layout.width > 1 and not cells[0].strip():
        return True
    return not cells or cells[0].startswith("# ") or cells == layout.heading


def _block(rows: list[tuple[int, list[str]]], layout: Layout, mark: str, path: Path) -> Floats:
    width = layout.width
    if mark == "." and all(len(cells) == width for _, cells in rows):
        try:
            return np.array([cells for _, cells in rows], np.float64).reshape(-1, width)
        except ValueError:
            pass  # the slow way below copes with more, and names the line
    values = np.full((len(rows), width), np.nan)
    for row, (line, cells) in zip(values, rows, strict=True):
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{path}, line {line}, has {len(cells)} cells where {width} are expected; "
                "if it has decimal commas, separate the cells with semicolons."
            )
        for column, cell in enumerate(cells[:width]):
            number = to_number(cell, mark)
            number = read_moment(cell.strip()) if number is None else number
            if number is not None:
                row[column] = number
            elif cell.strip().lower() not in NO_SAMPLE and column not in layout.remarks:
                raise InputError(
                    f"{path}, line {line}: '{one_line(cell)[:40]}' isn't a number; "
                    "correct it, or leave the cell empty for a missing sample."
                )
    return values


def _split_columns(
    headings: list[str], values: Floats, warnings: list[str]
) -> tuple[int | None, list[int]]:
    """The column of times, if there is one, and the columns of samples."""
    timed, columns = [], []
    for column, (heading, cells) in enumerate(zip(headings, values, strict=True)):
        is_named = bool(heading_key(heading))
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(cells[np.isfinite(cells)])
        could_be_times = column == 0 and len(values) > 1 and not is_named
        only_rises = could_be_times and len(steps) > 8 and bool((steps > 0).all())
        if is_time(heading):
            timed.append(column)
        elif is_counter(heading) or only_rises:
            if (steps == 1).all():
                continue  # it only counts the rows
            if only_rises:
                warnings.append("The first column only rises, so it is taken as times.")
            timed.append(column)
        elif is_named or np.isfinite(cells).any():
            columns.append(column)
    return timed[0] if timed else None, columns


def _channel(heading: str, number: int, rate: Fraction) -> Channel:
    """A heading may end with a unit, as in "C3 (µV)" and "C3_mV"."""
    name, unit = heading, ""
    heading = unicodedata.normalize("NFKC", heading)  # which makes full-width brackets plain
    if parts := re.fullmatch(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]|(.+)[ _/]([^ _/]{2,10})", heading):
        word = parts[2] if parts[4] is None else parts[4]
        if microvolts_in(word) is not None or not word:
            name, unit = parts[1] or parts[3] or "", word
    return Channel(name or f"ch{number}", rate, unit)
