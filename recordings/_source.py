"""A recording that has been found but not yet opened."""

import dataclasses
from pathlib import Path
from typing import Any

from implantc.core import InputError
from implantc.recordings._bids import apply_tables, tables_for
from implantc.recordings._formats import format_of, read_signals
from implantc.recordings._formats.mne_raw import parts_of, read_raw
from implantc.recordings._formats.percept import stream_suffix
from implantc.recordings._labels.context import Context
from implantc.recordings._labels.events import make_events
from implantc.recordings._labels.files import files_beside, holds_labels, read_found, read_given
from implantc.recordings._labels.maps import label_map_file, read_label_map
from implantc.recordings._options import ReadOptions
from implantc.recordings._pauses import is_pause, without_pauses
from implantc.recordings._recording import Recording, make_recording
from implantc.recordings._signals import Mark, Signals, check_duration

_MOST_WARNINGS = 20  # about a file of labels, which may have a fault in every row


@dataclasses.dataclass(frozen=True)
class Source:
    """Where a recording is and whose it is. It is small, and can be sent to another process.

    `name` is unique among the sources found together. `path` is None for an MNE Raw. `patient`
    comes from an index or from the path, never from a header, and `group` may be empty.
    """

    name: str
    path: Path | None
    patient: str
    group: str = ""
    _options: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    _stream: int | None = None  # which of a report's several streams, from 1
    _shares_events: bool = False  # whether its file of labels must tell it from other recordings
    _sharing_patients: int = 0  # how many have recordings with that file, if others have it
    _is_loose: bool = False  # whether nothing tells of its patient, so that it counts as one
    _raw: Any = dataclasses.field(default=None, repr=False, compare=False)

    def __hash__(self) -> int:
        return hash((self.name, self.path))

    def open(self) -> Recording:
        """Read the header and the labels. A bad file fails here, with an InputError."""
        signals = self._signals()
        context = self._context(signals)
        marks, files = self._marks(signals, context)
        signals = without_pauses(signals, [*(signals.marks or ()), *marks])
        labels = make_events([one for one in marks if not is_pause(one)], context.label_map, files)
        warnings = list(dict.fromkeys(context.warnings))[:_MOST_WARNINGS] + labels.warnings
        labels = dataclasses.replace(labels, warnings=warnings, notes=context.notes)
        return make_recording(self.name, signals, self._options, labels)

    def files(self) -> list[Path]:
        """The recording's files, and every file that its labels may come from."""
        given = self._options.events
        labels = [Path(given)] if given else self._beside()
        own = [self.path, *parts_of(self.path), *tables_for(self.path)] if self.path else []
        return [file for file in (*own, *labels, label_map_file(self._options.label_map)) if file]

    def _signals(self) -> Signals:
        signals = read_raw(self._raw, self.name) if self.path is None else self._read(self.path)
        check_duration(signals.duration_s, self.name)
        return signals

    def _read(self, path: Path) -> Signals:
        if path.is_file() and holds_labels(path) and format_of(path) == "text":
            raise InputError(
                f"{path} holds labels, and no samples; give a recording, and this with --events."
            )
        signals = read_signals(path, self._stream or 1, self._options.rate_hz)
        apply_tables(signals, path)
        return signals

    def _beside(self) -> list[Path]:
        return files_beside(self.path, self._stream) if self.path else []

    def _context(self, signals: Signals) -> Context:
        place = self.path.as_posix() if self.path else self.name
        rates = {channel.rate_hz for channel in signals.channels}
        return Context(
            place=place + stream_suffix(self._stream),
            patient=self.patient,
            duration_s=signals.duration_s,
            rate_hz=rates.pop() if len(rates) == 1 else None,
            start_of_day_s=signals.start_of_day_s,
            start_s=signals.start_s,
            label_map=read_label_map(self._options.label_map),
            is_shared=self._shares_events or self._sharing_patients > 0,
            among_patients=self._sharing_patients > 1,
        )

    def _marks(self, signals: Signals, context: Context) -> tuple[list[Mark], list[str]]:
        """With the names of the files that they are from."""
        if self._options.events:
            given = Path(self._options.events)
            return read_given(given, context, shared=self._shares_events), [given.name]
        marks = signals.marks or []
        has_own = signals.marks == [] or not all(map(is_pause, marks))
        files = ["the recording's annotations"] if has_own else []
        for file in self._beside():
            found = read_found(file, context)
            if found is not None:
                return marks + found, [*files, file.name]
        return marks, files
