"""Finds the recordings that a user means: files, folders, BIDS roots, indexes and MNE Raws."""

import contextlib
import dataclasses
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from implantc.core import InputError
from implantc.core._face import one_line
from implantc.recordings._file_cache import names_in, until_changed
from implantc.recordings._folders import (
    content_of,
    folder_entries,
    is_recording_folder,
    named_patient,
)
from implantc.recordings._formats.mne_raw import header_of, is_raw
from implantc.recordings._formats.percept import count_streams, stream_suffix
from implantc.recordings._formats.table_layout import find_layout
from implantc.recordings._index import INDEX, Entry, is_index, lists_files, read_index
from implantc.recordings._labels.files import holds_labels
from implantc.recordings._labels.maps import label_map_file, read_label_map
from implantc.recordings._options import ReadOptions
from implantc.recordings._source import Source
from implantc.recordings._tables import peek_lines


def find_recordings(
    data: Iterable[Any] | str | Path, options: ReadOptions | None = None
) -> list[Source]:
    """The recordings in `data`, each once, in a fixed order.

    An item is a recording, a folder, a BIDS root, a CSV with the columns `file` and `patient`
    (optionally `group` and `events`), or an MNE Raw. A Percept report gives one source for each
    stream, and "report.json#2" means its second. A bad recording fails only when it is opened.
    A Source that was found before stays as it is, but for a name that clashes with another's.
    """
    return find_sources(data, options or ReadOptions(), announce=True)


def find_sources(
    data: Iterable[Any] | str | Path, options: ReadOptions, *, announce: bool
) -> list[Source]:
    """`announce` asks for a notice where each loose file counts as a patient."""
    options = _settled(options)
    items = [data] if isinstance(data, str | os.PathLike | Source) or is_raw(data) else data
    sources: dict[object, Source] = {}
    for item in items:
        if isinstance(item, Source):
            sources.setdefault(_identity(item), item)
        elif is_raw(item):
            name = f"raw-{len(sources) + 1}"
            source = Source(name, None, name, _options=options, _is_loose=True, _raw=item)
            sources.setdefault(_identity(source), source)
        elif isinstance(item, str | os.PathLike):
            path = Path(os.path.normpath(Path(item).absolute()))
            for source in _sources_at(path, options, announce):
                sources.setdefault(_identity(source), source)
        else:
            raise InputError(
                f"A {type(item).__name__} isn't a recording; give a path or an MNE Raw."
            )
    if not sources:
        raise InputError("No recording was given; name a file or a folder.")
    found = _with_sharing(list(sources.values()), options)
    names = _unique_names(found)
    return [
        one if one.name == name else dataclasses.replace(one, name=name)
        for one, name in zip(found, names, strict=True)
    ]


def _with_sharing(sources: list[Source], options: ReadOptions) -> list[Source]:
    """Tells each new source whether its file of labels is for others too."""
    counts = Counter(source._options.events for source in sources)
    owners = {(one._options.events, "" if one._is_loose else one.patient) for one in sources}
    patients = Counter(events for events, _ in owners)
    return [
        dataclasses.replace(
            source,
            _shares_events=source._shares_events or events == options.events,
            _sharing_patients=patients[events],
        )
        if (events := source._options.events)
        and counts[events] > 1
        and not source._sharing_patients
        else source
        for source in sources
    ]


def _identity(source: Source) -> object:
    return (os.path.realpath(source.path), source._stream) if source.path else id(source._raw)


def _settled(options: ReadOptions) -> ReadOptions:
    """Check the options' files now, and make their paths good in any working folder."""
    read_label_map(options.label_map)
    map_file = label_map_file(options.label_map)
    if options.events and not Path(options.events).exists():
        raise InputError(f"{options.events} doesn't exist; check the path given to --events.")
    return dataclasses.replace(
        options,
        events=Path(options.events).absolute() if options.events else None,
        label_map=map_file.absolute() if map_file else options.label_map,
    )


def _sources_at(path: Path, options: ReadOptions, announce: bool) -> Iterator[Source]:
    file, _ = _split_stream(path)
    if not file.exists() and not file.is_symlink():
        raise InputError(f"{path} doesn't exist; check the path.")
    is_folder = path.is_dir() and not is_recording_folder(path)
    root = path if is_folder else path.parent
    if is_folder:
        entries = folder_entries(path, options, announce)
    elif content_of(file) == "text" and _is_meant_as_index(file):
        entries = read_index(file)
    else:
        entries = _lone_entries(_whole_recording(path))
    for entry in entries:
        file, streams = _split_stream(entry.path)[0], _streams(entry.path)
        name = one_line((file.relative_to(root) if file.is_relative_to(root) else file).as_posix())
        own = dataclasses.replace(options, events=options.events or entry.events)
        for stream in streams:
            yield Source(
                name + stream_suffix(stream),
                file,
                entry.patient,
                entry.group,
                _options=own,
                _stream=stream,
                _shares_events=len(streams) > 1,
                _is_loose=entry.is_loose,
            )


def _whole_recording(path: Path) -> Path:
    """BrainVision's .eeg or .vmrk, for one, stands for its .vhdr."""
    header = header_of(path)
    return header if header and content_of(path) != "edf" else path


def _is_meant_as_index(path: Path) -> bool:
    if is_index(path) or path.name.lower() == INDEX:
        return True
    return lists_files(path) and not holds_labels(path) and not find_layout(peek_lines(path)[:-1])


def _split_stream(path: Path) -> tuple[Path, int | None]:
    match = re.fullmatch(r"(.+)#([1-9]\d{0,5})", path.name)
    if match and not path.exists() and content_of(path.with_name(match[1])) == "json":
        return path.with_name(match[1]), int(match[2])
    return path, None


def _streams(path: Path) -> list[int | None]:
    """The streams that a path stands for. None is a file that is one recording."""
    if chosen := _split_stream(path)[1]:
        return [chosen]
    with contextlib.suppress(InputError):  # which `open` will raise again
        if content_of(path) == "json" and (count := count_streams(path)) > 1:
            return list(range(1, count + 1))
    return [None]


def _lone_entries(path: Path) -> list[Entry]:
    """A file given by name still has the patient and labels that its folder's index gives it."""
    file, _ = _split_stream(path)
    rows = _rows_beside(file)
    if not rows:
        named = named_patient(path)
        return [Entry(path, named or one_line(file.stem), is_loose=not named)]
    if list(rows) == [None]:
        return [dataclasses.replace(rows[None], path=path)]
    # The index lists a report's streams one by one. Any that it leaves out have the same patient.
    unlisted = dataclasses.replace(next(iter(rows.values())), events=None)
    return [
        dataclasses.replace(
            rows.get(stream or 1, unlisted), path=file.with_name(file.name + stream_suffix(stream))
        )
        for stream in _streams(path)
    ]


def _rows_beside(file: Path) -> dict[int | None, Entry]:
    """The first row that the index in its folder has for a file, or for each of its streams."""
    index = names_in(file.parent).get(INDEX)
    return _rows_by_file(file.with_name(index)).get(file, {}) if index else {}


@until_changed
def _rows_by_file(index: Path) -> dict[Path, dict[int | None, Entry]]:
    rows: dict[Path, dict[int | None, Entry]] = {}
    for entry in read_index(index) if index.is_file() and is_index(index) else ():
        file, stream = _split_stream(entry.path)
        rows.setdefault(file, {}).setdefault(stream, entry)
    return rows


def _unique_names(sources: list[Source]) -> list[str]:
    """Names that clash get as many of their folders as tell them apart."""
    names = [source.name for source in sources]
    for depth in range(2, 6):
        counts = Counter(names)
        for place, source in enumerate(sources):
            if counts[names[place]] > 1 and source.path:
                parts = source.path.parts[1:][-depth - source.name.count("/") :]
                names[place] = one_line("/".join(parts)) + stream_suffix(source._stream)
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]
