"""Tables as spreadsheets save them: any separator, a title, blank rows and totals."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import decode_field, one_line, read_text, wide_encoding

SEPARATORS = ("\t", ";", ",", "|")
MISSING = frozenset(("", "n/a", "na", "nan", "null", "none", "-", "#n/a", "--"))
MOST_TITLE_LINES = 100

# A comment or a row of totals, but not a spreadsheet's error, such as #REF!.
_ASIDE = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$).*|(?i:totals?|sum|summe|mean|average):?")
_LETTER = re.compile(r"[^\W\d_]{2}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    extra: Sequence[str] = ()  # cells beyond the headings

    def __getitem__(self, role: str) -> str:
        return self.cells.get(role, "")


@dataclass(frozen=True)
class Heading:
    first_row: int  # the line under it, counted from 0
    separator: str
    cells: list[str]
    columns: Mapping[str, int]  # of each role


@dataclass(frozen=True)
class Table:
    """`headings` has the file's own heading for each role that was found."""

    path: Path
    separator: str
    width: int
    headings: dict[str, str]
    other_headings: list[str]
    rows: list[Row]


def read_lines(path: Path) -> list[str]:
    refuse_workbook(path)
    return read_text(path).split("\n")


def refuse_workbook(path: Path) -> None:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path} is a workbook; save its sheet as CSV.")


def peek_lines(path: Path) -> list[str]:
    """The first lines of a file, to tell what it is. Nothing, if it can't be read."""
    try:
        with path.open("rb") as file:
            start = file.read(2**16)
    except OSError:
        return []
    encoding = wide_encoding(start[:64])
    text = start.decode(encoding, errors="replace") if encoding else decode_field(start)
    return [] if "\0" in text.rstrip("\0") else text.lstrip("\ufeff").splitlines()


def split_rows(
    lines: Iterable[str], separator: str, path: Path, first_line: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. A space as the separator stands for any run of them."""
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield first_line + reader.line_num - 1, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {first_line + reader.line_num - 1}, isn't part of a table ({error}); "
            "check its quotes."
        ) from None


def split_line(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for _, row in split_rows([line], separator, Path()) for cell in row]
    except InputError:
        return []


def heading_key(heading: str) -> str:
    """A heading as plain lower-case words, so that "Start_Time (s)" is "start time s"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    plain = unicodedata.normalize("NFKD", spaced.casefold())
    return " ".join(
        re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
    )


Roles = Callable[[Sequence[str]], Mapping[str, int] | None]


def find_heading(lines: Sequence[str], roles: Roles) -> Heading | None:
    """The first line whose cells `roles` knows."""
    for number, line in enumerate(lines[:MOST_TITLE_LINES]):
        found: list[Heading] = []
        for separator in (*SEPARATORS, " ") if _LETTER.search(line) else ():
            cells = split_line(line, separator)
            columns = roles([heading_key(cell) for cell in cells])
            # A title is words with spaces between them too, but has other words as well.
            is_title = bool(found) or len(columns or ()) < max(len(cells) - 1, 2)
            if columns and not (separator == " " and is_title):
                found.append(Heading(number + 1, separator, cells, columns))
        if found:
            return max(found, key=lambda one: (len(one.columns), len(one.cells)))
    return None


def parse_table(lines: Sequence[str], roles: Roles, path: Path) -> Table | None:
    heading = find_heading(lines, roles)
    return table_under(heading, lines, path) if heading else None


def table_under(
    heading: Heading, lines: Sequence[str], path: Path, *, keeps_long_rows: bool = False
) -> Table:
    """The rows under the heading, without blank ones, comments and repeats of the heading."""
    first, width, columns = heading.first_row, len(heading.cells), heading.columns
    rows = []
    for line, cells in split_rows(lines[first:], heading.separator, path, first + 1):
        if any("\n" in cell for cell in cells[-1:]) and line >= len(lines):
            raise InputError(f"{path} has a quote that is never closed; remove it, or close it.")
        cells = [one_line(cell) for cell in cells]
        # "#2" in a column that we don't read only numbers its row.
        is_numbered = cells and 0 not in columns.values() and re.fullmatch(r"# ?\d+", cells[0])
        if (
            not any(cells)
            or cells == heading.cells
            or (_ASIDE.fullmatch(cells[0]) and not is_numbered)
        ):
            continue
        extra = cells[width:] if any(cells[width:]) else []
        if extra and not keeps_long_rows:
            raise InputError(
                f"{path}, line {line}, has {len(cells)} cells under {width} headings; "
                "put quotes round a value that holds the separator, such as a decimal comma."
            )
        known = {role: cells[at] for role, at in columns.items() if at < len(cells)}
        rows.append(Row(line, known, extra))
    others = [one_line(cell) for at, cell in enumerate(heading.cells) if at not in columns.values()]
    headings = {role: one_line(heading.cells[at]) for role, at in columns.items()}
    return Table(path, heading.separator, width, headings, others, rows)


def find_columns(keys: Sequence[str], patterns: Mapping[str, Iterable[str]]) -> dict[str, int]:
    """The column of each role that has one, given the patterns of each role's heading."""
    found = {role: first_column(keys, headings) for role, headings in patterns.items()}
    return {role: column for role, column in found.items() if column is not None}


def first_column(keys: Sequence[str], patterns: Iterable[str]) -> int | None:
    """The column whose heading fits the earliest of these patterns."""
    for pattern, (column, key) in itertools.product(patterns, enumerate(keys)):
        if re.fullmatch(pattern, key):
            return column
    return None
