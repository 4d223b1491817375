"""Detected events in SzCORE's columns, and the tree of them that SzCORE's tools score."""

import bisect
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePosixPath

from implantc.core._face import spreadsheet_text
from implantc.recordings import Source
from implantc.recordings._face import understand
from implantc.sim._replay.task import Outcome

_COLUMNS = (
    "onset",
    "duration",
    "eventType",
    "confidence",
    "channels",
    "dateTime",
    "recordingDuration",
)

_Row = tuple[float, float, str]


def events_tsv(outcome: Outcome, labels: Sequence[str]) -> str:
    """With the detector's own labels as the types. Faults of the lead are left out."""
    rows = [
        (event.onset_s, event.duration_s, "sz" if event.label == "seizure" else event.label)
        for event in outcome.events
        if event.label in labels
    ]
    cells = [_cells(row, outcome.seconds) for row in rows or [(0, outcome.seconds, "bckg")]]
    return _table(_COLUMNS, cells)


def szcore_tables(outcome: Outcome, labels: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each file's name and table. SzCORE knows only seizures, so all else is its background."""
    kinds = {
        label: "sz" if understand(label, {}).label == "seizure" else "bckg" for label in labels
    }
    rows: list[list[_Row]] = [[] for _ in outcome.parts]
    ends = [part.end_s for part in outcome.parts]
    for event in outcome.events:
        end_s = event.onset_s + event.duration_s
        place = bisect.bisect_right(ends, event.onset_s)
        while event.label in kinds and place < len(ends) and outcome.parts[place].onset_s < end_s:
            part = outcome.parts[place]
            onset_s = max(event.onset_s, part.onset_s)
            rows[place].append(
                (onset_s - part.onset_s, min(end_s, part.end_s) - onset_s, event.label)
            )
            place += 1
    for part, found in zip(outcome.parts, rows, strict=True):
        # The whole file's length, as a table of another length than its reference scores nothing.
        cells = [
            [*_cells((onset, duration, kinds[label]), part.duration_s), spreadsheet_text(label)]
            for onset, duration, label in found
        ]
        nothing = [*_cells((0, part.duration_s, "bckg"), part.duration_s), "n/a"]
        yield part.name, _table((*_COLUMNS, "label"), cells or [nothing])


def szcore_path(source: Source) -> PurePosixPath:
    """Where a recording's reference lies below its data set's root, by the rules of BIDS."""
    *folders, name = source.name.split("/")
    subject = name.partition("_")[0]
    if source.path and subject.startswith("sub-") and subject in source.path.parts[:-1]:
        above = source.path.parts[-2::-1]
        folders = list(above[above.index(subject) :: -1])
    stem = re.sub(r"(_i?eeg)?\.\w{1,5}(?=(#\d+)?( \(\d+\))?$)", "", name)
    parts = [*(part for part in folders if part.strip(".")), f"{stem[:200]}_events.tsv"]
    return PurePosixPath(*(re.sub(r'[\\:*?"<>|]', "_", part) for part in parts))


def _cells(row: _Row, recording_s: float) -> list[str]:
    onset, duration, kind = row
    unknown = ("n/a", "n/a", "n/a")  # the date would tell of the patient
    times = (f"{onset:.2f}", f"{duration:.2f}")
    return [*times, spreadsheet_text(kind), *unknown, f"{recording_s:.2f}"]


def _table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(rows)
    return text.getvalue()
