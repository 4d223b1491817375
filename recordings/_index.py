"""An index: a table that lists recordings and their patients."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from implantc.core import InputError
from implantc.recordings._tables import (
    MISSING,
    find_columns,
    find_heading,
    parse_table,
    peek_lines,
    read_lines,
)

INDEX = "index.csv"

_ROLES = {
    "file": ["files?", "file ?(?:name|path)|path|recording"],
    "patient": ["patients?(?: ?id)?", "(?:subject|participant)(?: ?id)?"],
    "group": ["group"],
    "events": ["events(?: file)?"],
}


@dataclass(frozen=True)
class Entry:
    path: Path
    patient: str
    group: str = ""
    events: Path | None = None
    is_loose: bool = False


def is_index(path: Path) -> bool:
    return find_heading(peek_lines(path), _columns) is not None


def lists_files(path: Path) -> bool:
    """Whether it was meant as an index, though it may lack the patients."""
    roles = {"file": _ROLES["file"]}
    return find_heading(peek_lines(path), lambda keys: find_columns(keys, roles)) is not None


def read_index(path: Path) -> list[Entry]:
    table = parse_table(read_lines(path), _columns, path)
    if table is None:
        raise InputError(
            f"{path} lacks the headings 'file' and 'patient'; add them above its columns."
        )
    entries = []
    for row in table.rows:
        for role in ("file", "patient"):
            if not row[role]:
                raise InputError(f"{path}, line {row.line}, has no {role}; fill it in.")
        entries.append(
            Entry(
                path=_beside(path, row["file"]),
                patient=row["patient"],
                group="" if row["group"].lower() in MISSING else row["group"],
                events=None if row["events"].lower() in MISSING else _beside(path, row["events"]),
            )
        )
    if not entries:
        raise InputError(f"{path} lists no recording; add a row for each.")
    _check_patients(entries, path)
    return entries


def read_groups(participants: Path) -> dict[str, str]:
    """Each participant's group, from a BIDS participants.tsv."""

    def columns(keys: Sequence[str]) -> dict[str, int] | None:
        found = find_columns(keys, {"patient": ["participant id"], "group": ["group"]})
        return found if len(found) == 2 else None

    table = parse_table(read_lines(participants), columns, participants)
    rows = table.rows if table else []
    return {row["patient"]: row["group"] for row in rows if row["group"].lower() not in MISSING}


def _columns(keys: Sequence[str]) -> dict[str, int] | None:
    columns = find_columns(keys, _ROLES)
    return columns if {"file", "patient"} <= columns.keys() else None


def _beside(index: Path, cell: str) -> Path:
    if max(map(len, cell.encode().replace(b"\\", b"/").split(b"/"))) > 255 or len(cell) > 1000:
        raise InputError(f"{index} has '{cell[:40]}...', too long for a file's name; correct it.")
    return index.parent / cell.replace("\\", "/")


def _check_patients(entries: Sequence[Entry], path: Path) -> None:
    """One patient taken for two would end up on both sides of a split."""
    owners: dict[Path, str] = {}
    spellings: dict[str, str] = {}
    for entry in entries:
        if owners.setdefault(entry.path, entry.patient) != entry.patient:
            raise InputError(f"{path} gives {entry.path.name} to two patients; keep one row.")
        other = spellings.setdefault(entry.patient.casefold(), entry.patient)
        if other != entry.patient:
            raise InputError(
                f"{path} has the patients '{other}' and '{entry.patient}', which differ only in "
                "case; spell them alike, or further apart."
            )
