"""Finds the files of labels that lie beside a recording, and reads one of any kind."""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from implantc.core import InputError
from implantc.recordings._file_cache import names_in, until_changed
from implantc.recordings._formats import format_of
from implantc.recordings._formats.edf import read_edf
from implantc.recordings._formats.foreign import refuse_absent
from implantc.recordings._formats.percept import stream_suffix
from implantc.recordings._formats.table_times import read_moment
from implantc.recordings._labels.context import Context
from implantc.recordings._labels.row_times import LabelTable
from implantc.recordings._labels.summaries import is_summary, marks_in_summary, read_summary
from implantc.recordings._labels.tables import find_label_heading, read_label_table
from implantc.recordings._labels.tse import is_tse, read_tse
from implantc.recordings._numbers import to_number
from implantc.recordings._signals import Mark
from implantc.recordings._tables import Heading, peek_lines, read_lines, split_line

# Gives a recording's marks, and whether the file tells them from those of other recordings.
_Marker = Callable[[Context], tuple[list[Mark] | None, bool]]

_WORDS = ("events", "labels", "annotations", "seizures")
_PROBED = 40  # rows
_LEAST_STEPS = 12
_TABLES = (".tsv", ".csv", ".txt")
_FOR_A_FOLDER = re.compile(
    rf".*summary\.txt|seizures-list.*\.txt|({'|'.join(_WORDS)})\.(csv|tsv|txt)"
)


def files_beside(path: Path, stream: int | None = None) -> list[Path]:
    """The files that may hold a recording's labels, the likeliest first. None is read."""
    stem = Path(path.name.casefold().removesuffix(".gz")).stem + stream_suffix(stream)
    names = [re.sub(r"_i?eeg$", "", stem) + "_events.tsv"]
    names += [
        f"{stem}{joint}{word}{suffix}"
        for word in _WORDS
        for joint in "_.-"
        for suffix in (*_TABLES, ".edf")
    ]
    names += [stem + suffix for suffix in (".csv_bi", ".tse_bi", ".tse", *_TABLES)]
    names += [path.name.casefold() + suffix for suffix in _TABLES]
    present = names_in(path.parent)
    names += _lists_in(path.parent)
    found = [path.with_name(present[name]) for name in dict.fromkeys(names) if name in present]
    return [file for file in found if file != path and not file.is_dir()]


@until_changed
def _lists_in(folder: Path) -> list[str]:
    return list(filter(_FOR_A_FOLDER.fullmatch, names_in(folder)))


@until_changed
def holds_labels(path: Path) -> bool:
    lines = peek_lines(path)
    if is_tse(lines) or is_summary(lines):
        return True
    heading = find_label_heading(lines)
    return heading is not None and not _heads_samples(heading, lines)


def _heads_samples(heading: Heading, lines: Sequence[str]) -> bool:
    """Under "time,EEG,label", only the even steps of the times show that the rows are samples."""
    column = heading.columns.get("onset")
    has_others = len(heading.cells) > len(heading.columns)
    if column is None or not has_others or {"duration", "end"} & heading.columns.keys():
        return False
    rows = (split_line(line, heading.separator) for line in lines[heading.first_row :][:_PROBED])
    cells = [row[column].replace(",", ".") for row in rows if len(row) > column]
    times = [time for cell in cells if (time := _seconds(cell)) is not None]
    steps = sorted(later - time for time, later in itertools.pairwise(times))
    usual = steps[2:-2]  # but for a gap, or a spoilt row
    return len(usual) >= _LEAST_STEPS and 0 < usual[-1] < 1.5 * usual[0]


def _seconds(cell: str) -> float | None:
    return read_moment(cell) if ":" in cell else to_number(cell, ".")


def read_found(path: Path, context: Context) -> list[Mark] | None:
    """The marks in a file that was found beside the recording, or None if it isn't about it."""
    for_a_folder = _FOR_A_FOLDER.fullmatch(path.name.casefold()) is not None
    # By its name alone, "night.csv" could as well be the samples of "night.edf".
    is_sure = path.suffix.lower() not in _TABLES or path.stem.casefold().endswith(_WORDS)
    if for_a_folder or is_sure:
        refuse_absent(path)  # or labels that aren't downloaded would pass for none
    if not path.is_file():
        return None
    if (for_a_folder or not is_sure) and not holds_labels(path):
        return None
    context.is_shared = for_a_folder
    marks, names_files = _read(path, context)
    if for_a_folder and not names_files:
        context.warnings.append(
            f"{path.name} doesn't say which recording it is for, so it isn't used; "
            "give it with --events."
        )
        return None
    return marks


def read_given(path: Path, context: Context, *, shared: bool) -> list[Mark]:
    """The marks in a file that the user gave, perhaps for several recordings at once."""
    marks, names_files = _read(path, context)
    if shared and not names_files:
        raise InputError(
            f"{path} doesn't say which recording each label is for, and there are several; "
            "add a column 'file' or dates, or give one recording."
        )
    if marks is None:
        raise InputError(f"{path} doesn't mention {context.name}; give the list that does.")
    return marks


def _read(path: Path, context: Context) -> tuple[list[Mark] | None, bool]:
    return _parse(path, tuple(context.label_map.items()))(context)


@until_changed
def _parse(path: Path, label_map: tuple[tuple[str, str], ...]) -> _Marker:
    if path.is_file() and format_of(path) == "edf":
        marks = read_edf(path).marks
        if marks is None:
            raise InputError(f"{path} has no annotations; give a file of labels.")
        return lambda _: (marks, False)
    lines = read_lines(path)
    if is_tse(lines):
        return lambda _: (read_tse(lines, path), False)
    if is_summary(lines):
        summary = read_summary(lines)
        return lambda context: (marks_in_summary(summary, path, context), True)
    return LabelTable(read_label_table(lines, path), dict(label_map)).marks_for
