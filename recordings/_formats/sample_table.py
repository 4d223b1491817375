"""CSV with a row for each sample and a column for each channel, and perhaps one of times."""

import bisect
import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from implantc.core import InputError
from implantc.core._face import one_line, read_text
from implantc.recordings._formats.arrays import Run, from_runs, need_rate, reader_of
from implantc.recordings._formats.table_columns import sort_columns
from implantc.recordings._formats.table_layout import NO_SAMPLE, Layout, find_layout
from implantc.recordings._formats.table_times import read_moment, timing
from implantc.recordings._numbers import decimal_mark, is_number, to_number
from implantc.recordings._signals import Channel, Floats, Mark, Signals, check_channel_count
from implantc.recordings._tables import MOST_TITLE_LINES, split_rows
from implantc.recordings._units import microvolts_in

_MAX_TABLE_BYTES = 2**30
_ROWS_AT_ONCE = 2**14
_LEAST_WIDE = 32


def read_sample_table(path: Path, rate_hz: float | None) -> Signals:
    text = read_text(path, max_bytes=_MAX_TABLE_BYTES).rstrip()
    layout = find_layout(list(itertools.islice(_lines(text), 4 * MOST_TITLE_LINES)))
    if layout is None:
        raise InputError(
            f"{path} is text, but no table of samples; give a recording in EDF, BDF, "
            "Percept JSON, NumPy, or CSV with a row for each sample."
        )
    warnings: list[str] = []
    if _is_wide(layout, text):
        headings, values = _read_rows_as_columns(text, layout, path, warnings)
        columns = sort_columns(headings, values, (), ())
    else:
        check_channel_count(layout.width, path)
        values = _read_values(text, layout, path, warnings)
        headings = [one_line(cell).lstrip("#% ") for cell in layout.heading or []]
        headings += [""] * (layout.width - len(headings))
        columns = sort_columns(headings, values, layout.clocks, layout.remarks)
        warnings += _doubts(layout, headings, values)
    if not columns.channels:
        raise InputError(f"{path} has no column of samples; add one for each channel.")
    if columns.times is None:
        rate, runs, start = need_rate(rate_hz, path), [(0.0, range(values.shape[1]))], None
    else:
        is_timed = np.isfinite(values[columns.times])
        if np.isfinite(values[columns.channels][:, ~is_timed]).any():
            warnings.append("Rows without a time are left out.")
        values = values[:, is_timed]
        # Cells such as 0:01.5 have been read as seconds, whatever unit their heading names.
        heading = "seconds" if columns.times in layout.clocks else headings[columns.times]
        rate, runs, start = timing(values[columns.times], heading, rate_hz, path)
    channels = [_channel(headings[at], n, rate) for n, at in enumerate(columns.channels, 1)]
    signals = from_runs("CSV", channels, reader_of(values[columns.channels]), runs, path)
    signals.warnings += warnings + columns.warnings
    signals.notes += columns.notes
    if start:
        signals.set_start(start)
    if columns.labels:
        named = [(headings[at] or f"column {at + 1}", values[at]) for at in columns.labels]
        signals.marks = [mark for one in named for mark in _marks(*one, runs, float(rate))]
    return signals


def _is_wide(layout: Layout, text: str) -> bool:
    """Whether there is a row for each channel, as numpy.savetxt writes MNE's arrays."""
    has_names = layout.heading and not all(map(is_number, layout.heading[1:]))
    return not has_names and layout.width > max(text.count("\n") + 1, _LEAST_WIDE)


def _read_rows_as_columns(
    text: str, layout: Layout, path: Path, warnings: list[str]
) -> tuple[list[str], Floats]:
    """A row may start with its name, or with the number that pandas gives it."""
    first_line = layout.first_line - bool(layout.heading)
    remarks = layout.remarks | {0}
    layout = dataclasses.replace(layout, first_line=first_line, heading=None, remarks=remarks)
    values = _read_values(text, layout, path, warnings).T
    check_channel_count(len(values), path)
    warnings.append("The table is far wider than it is long, so each row is taken as a channel.")
    if np.isfinite(values[:, 0]).all():
        return [""] * len(values), values
    rows = split_rows(itertools.islice(_lines(text), first_line, None), layout.separator, path)
    names = [one_line(cells[0]) for _, cells in rows if not _is_aside(cells, layout)]
    return ["" if name.isdigit() else name for name in names[: len(values)]], values[:, 1:]


def _doubts(layout: Layout, headings: list[str], values: Floats) -> Iterator[str]:
    if layout.width == 1 and layout.heading and layout.first_line > 1:
        # With one column, a spoilt first sample can't be told from a heading under a title.
        yield f"Samples are read from line {layout.first_line + 1}, as '{headings[0]}'."
    if layout.heading is None and layout.separator == "," and _could_be_decimals(values):
        yield "Read as two channels; if the commas are decimal, add a heading."


def _marks(heading: str, cells: Floats, runs: Sequence[Run], rate_hz: float) -> Iterator[Mark]:
    """One for each stretch that isn't 0. Its number follows the heading, unless all are 1."""
    cells = np.nan_to_num(cells, posinf=0, neginf=0)
    is_binary = np.isin(cells, (0, 1)).all()
    firsts = [stored.start for _, stored in runs]

    def time_s(row: int) -> float:
        onset_s, stored = runs[bisect.bisect_right(firsts, row) - 1]
        return onset_s + (row - stored.start) / rate_hz

    edges = [0, *(np.flatnonzero(np.diff(cells)) + 1).tolist(), len(cells)]
    for first, end in itertools.pairwise(edges):
        if cells[first]:
            text = heading if is_binary else f"{heading} {cells[first]:g}"
            yield Mark(time_s(first), time_s(end - 1) + 1 / rate_hz - time_s(first), text)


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
    while block := list(itertools.islice(rows, max(_ROWS_AT_ONCE // layout.width, 1))):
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


def _channel(heading: str, number: int, rate: Fraction) -> Channel:
    """A heading may end with a unit, as in "C3 (µV)" and "C3_mV"."""
    name, unit = heading, ""
    heading = unicodedata.normalize("NFKC", heading)  # which makes full-width brackets plain
    if parts := re.fullmatch(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]|(.+)[ _/]([^ _/]{2,10})", heading):
        word = parts[2] if parts[4] is None else parts[4]
        if microvolts_in(word) is not None or not word:
            name, unit = parts[1] or parts[3] or "", word
    return Channel(name or f"ch{number}", rate, unit)
