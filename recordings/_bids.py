"""What a BIDS data set says of a recording, in the tables beside it."""

import contextlib
import dataclasses
import datetime
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from implantc.core._face import listed
from implantc.recordings._file_cache import names_in, until_changed
from implantc.recordings._formats.foreign import refuse_absent
from implantc.recordings._signals import MARKED_BAD, Signals, flaw_of_type
from implantc.recordings._tables import MISSING, Row, find_columns, parse_table, read_lines
from implantc.recordings._units import is_missing

# As the names of a subject's folders, and as the ends of files' names.
_OTHER_SIGNALS = ("ecg", "emg", "eog", "motion", "mov", "physio", "stim", "beh", "nirs")
_MOST_LEVELS = 4  # the data type, the session, the subject and the root
_MOST_ENTITIES = 8


def holds_other_signals(path: Path) -> bool:
    """Whether a file is a subject's ECG, EMG or the like."""
    in_subject = any(part.startswith("sub-") for part in path.parts[-_MOST_LEVELS:])
    kinds = (path.parent.name.lower(), path.name.partition(".")[0].rpartition("_")[2].lower())
    return in_subject and any(kind in _OTHER_SIGNALS for kind in kinds)


def tables_for(path: Path) -> list[Path]:
    return [table for table in (_channels_table(path), _scans_table(path)) if table]


def apply_tables(signals: Signals, path: Path) -> None:
    if table := _channels_table(path):
        _describe_channels(signals, table)
    if (table := _scans_table(path)) and (start := _start_times(table).get(path.name)):
        signals.set_start(start)


def _channels_table(path: Path) -> Path | None:
    """The nearest one whose name has only entities of the recording's, as BIDS inherits."""
    words = path.name.partition(".")[0].casefold().split("_")
    entities = [word for word in words if "-" in word]
    is_bids = words[0].startswith("sub-") and len(entities) <= _MOST_ENTITIES
    names = [re.sub(r"_i?eeg$", "", path.stem.casefold()) + "_channels.tsv"]
    for count in range(len(entities), -1, -1) if is_bids else ():
        names += [
            "_".join((*some, "channels.tsv")) for some in itertools.combinations(entities, count)
        ]
    for folder in path.parents[: _MOST_LEVELS if is_bids else 1]:
        present = names_in(folder)
        if name := next((name for name in names if name in present), None):
            return folder / present[name]
        if "dataset_description.json" in present:
            break
    return None


def _describe_channels(signals: Signals, table: Path) -> None:
    rows = {row["name"]: row for row in _rows(table, ("name", "type", "units", "status"), 1)}
    if not rows:
        signals.warnings.append(f"{table.name} has no column 'name' or no rows, so it isn't used.")
    spellings = {name.casefold(): name for name in rows}
    unmatched = dict(rows)
    for place, channel in enumerate(signals.channels):
        name = channel.name if channel.name in rows else spellings.get(channel.name.casefold())
        if name is not None:
            row = rows[name]
            unmatched.pop(name, None)
            unit = row["units"] if is_missing(channel.unit) and row["units"] else channel.unit
            flaw = _flaw(row) or channel.flaw
            signals.channels[place] = dataclasses.replace(channel, unit=unit, flaw=flaw)
    if lost := [name for name, row in unmatched.items() if _flaw(row)]:
        signals.warnings.append(
            f"{table.name} would leave out {listed(lost)}, but no channel is named so; "
            "check the names, or choose with --channels."
        )


def _flaw(row: Row) -> str:
    kind = "" if row["type"].lower() in MISSING else row["type"]
    return flaw_of_type(kind) or (MARKED_BAD if row["status"].lower() == "bad" else "")


def _scans_table(path: Path) -> Path | None:
    if not path.name.startswith("sub-"):
        return None
    owners = [word for word in path.name.split("_")[:2] if word.startswith(("sub-", "ses-"))]
    name = names_in(path.parent.parent).get("_".join((*owners, "scans.tsv")).casefold())
    return path.parent.parent / name if name else None


@until_changed
def _start_times(table: Path) -> dict[str, datetime.datetime]:
    times = {}
    for row in _rows(table, ("filename", "acq time"), 2):
        with contextlib.suppress(ValueError):  # such as n/a
            if ":" in row["acq time"]:
                name = row["filename"].rpartition("/")[2]
                times[name] = datetime.datetime.fromisoformat(row["acq time"])
    return times


def _rows(table: Path, headings: Sequence[str], needed: int) -> list[Row]:
    """None, unless the table has the first `needed` of these headings."""

    def columns(keys: Sequence[str]) -> dict[str, int] | None:
        found = find_columns(keys, {heading: [heading] for heading in headings})
        return found if found.keys() >= set(headings[:needed]) else None

    refuse_absent(table)
    parsed = parse_table(read_lines(table), columns, table)
    return parsed.rows if parsed else []
