"""Finds the recordings that a user means: files, folders, BIDS roots, indexes and MNE Raws."""

import contextlib
import dataclasses
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from implantc.core._errors import InputError
from implantc.core._progress import log
from implantc.core._text import one_line
from implantc.recordings._formats import EDF_SUFFIXES, MNE_SUFFIXES, format_of
from implantc.recordings._formats.mne_raw import is_raw
from implantc.recordings._formats.percept import count_streams, has_streams, stream_suffix
from implantc.recordings._formats.table_layout import find_layout
from implantc.recordings._index import Entry, is_index, lists_files, read_groups, read_index
from implantc.recordings._labels.files import holds_labels
from implantc.recordings._labels.wording import label_map_file, read_label_map
from implantc.recordings._options import ReadOptions
from implantc.recordings._remembering import names_in, until_changed
from implantc.recordings._source import Source
from implantc.recordings._tables import peek_lines

_INDEX = "index.csv"
_NOT_RAW_DATA = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")
_LABELS_AS_EDF = re.compile(r".*[_.-](events|labels|annotations|seizures|hypnogram)", re.IGNORECASE)
# How BIDS, CHB-MIT, Siena, TUSZ and our simulator put the patient at the start of a file's name.
_PATIENT = re.compile(
    r"sub-[A-Za-z0-9]+|chb\d\d|PN\d\d|[a-z0-9]{8}(?=_s\d{3}_t\d{3})|sim-[a-z]+-\d+"
)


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
    found = list(sources.values())
    if options.events and len(found) > 1:
        found = [
            dataclasses.replace(one, _shares_events=True)
            if one._options.events == options.events
            else one
            for one in found
        ]
    names = _unique_names(found)
    return [
        one if one.name == name else dataclasses.replace(one, name=name)
        for one, name in zip(found, names, strict=True)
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
    root = path if path.is_dir() else path.parent
    if path.is_dir():
        entries = _folder_entries(path, options, announce)
    elif _format(file) == "text" and _is_meant_as_index(file):
        entries = read_index(file)
    else:
        entries = _lone_entries(path)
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


def _is_meant_as_index(path: Path) -> bool:
    if is_index(path) or path.name.lower() == _INDEX:
        return True
    return lists_files(path) and not holds_labels(path) and not find_layout(peek_lines(path)[:-1])


def _split_stream(path: Path) -> tuple[Path, int | None]:
    match = re.fullmatch(r"(.+)#([1-9]\d{0,5})", path.name)
    if match and not path.exists() and _format(path.with_name(match[1])) == "json":
        return path.with_name(match[1]), int(match[2])
    return path, None


def _streams(path: Path) -> list[int | None]:
    """The streams that a path stands for. None is a file that is one recording."""
    if chosen := _split_stream(path)[1]:
        return [chosen]
    with contextlib.suppress(InputError):  # which `open` will raise again
        if _format(path) == "json" and (count := count_streams(path)) > 1:
            return list(range(1, count + 1))
    return [None]


def _format(path: Path) -> str | None:
    try:
        return format_of(path) if path.is_file() else None
    except OSError:
        return None


def _lone_entries(path: Path) -> list[Entry]:
    """A file given by name still has the patient and labels that its folder's index gives it."""
    file, _ = _split_stream(path)
    rows = _rows_beside(file)
    if not rows:
        named = _named_patient(path)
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
    index = names_in(file.parent).get(_INDEX)
    return _rows_by_file(file.with_name(index)).get(file, {}) if index else {}


@until_changed
def _rows_by_file(index: Path) -> dict[Path, dict[int | None, Entry]]:
    rows: dict[Path, dict[int | None, Entry]] = {}
    for entry in read_index(index) if index.is_file() and is_index(index) else ():
        file, stream = _split_stream(entry.path)
        rows.setdefault(file, {}).setdefault(stream, entry)
    return rows


def _folder_entries(root: Path, options: ReadOptions, announce: bool) -> list[Entry]:
    is_bids = (root / "dataset_description.json").is_file()
    entries, files, seen = [], [], set()
    for place, folders, names in os.walk(root, followlinks=True):
        here = Path(place)
        index = next((name for name in names if name.lower() == _INDEX), None)
        if here.resolve() in seen:
            folders.clear()  # a link that leads back
            continue
        seen.add(here.resolve())
        if index:
            entries += read_index(here / index)
            folders.clear()
            continue
        skipped = _NOT_RAW_DATA if is_bids else ("__MACOSX",)
        folders[:] = sorted(name for name in folders if name[0] != "." and name not in skipped)
        files += [here / name for name in sorted(names) if name[0] != "."]
    found = _recordings_among(files, options, with_arrays=not is_bids)
    if not found and not entries:
        other = next((file.suffix for file in files if file.suffix.lower() in MNE_SUFFIXES), None)
        remedy = f"convert its {other} files to EDF with MNE" if other else "check the path"
        raise InputError(f"{root} holds no EDF, BDF, Percept, CSV or NumPy recording; {remedy}.")
    participants = root / "participants.tsv"
    groups = read_groups(participants) if participants.is_file() else {}
    if announce and sum(_named_patient(file) is None for file in found) > 1:
        log.info(f"{root} has no {_INDEX}, so each subfolder and loose file counts as a patient.")
    for file in found:
        top = file.relative_to(root).parts[0]
        patient = _named_patient(file) or one_line(file.stem if top == file.name else top)
        is_loose = top == file.name and not _named_patient(file)
        entries.append(Entry(file, patient, groups.get(patient, ""), is_loose=is_loose))
    return entries


def _recordings_among(files: list[Path], options: ReadOptions, *, with_arrays: bool) -> list[Path]:
    kinds = {file: _kind_in_folder(file) for file in files}
    # Tables and arrays beside real recordings are mostly results, unless a rate was given for them.
    with_arrays &= options.rate_hz is not None or "recording" not in kinds.values()
    wanted = ("recording", "array") if with_arrays else ("recording",)
    return [file for file, kind in kinds.items() if kind in wanted]


def _kind_in_folder(file: Path) -> str | None:
    suffix, kind = file.suffix.lower(), _format(file)
    if kind == "edf" or suffix in EDF_SUFFIXES:
        return None if _LABELS_AS_EDF.fullmatch(file.stem) else "recording"
    if kind == "json":
        try:
            return "recording" if has_streams(file) else None
        except InputError:
            return "recording"  # so that it is reported, and not passed over
    if kind == "text" and suffix in (".csv", ".tsv") and not holds_labels(file):
        return "array" if find_layout(peek_lines(file)[:-1]) else None
    return "array" if kind == "numpy" else None


def _named_patient(path: Path) -> str | None:
    match = _PATIENT.match(path.name)
    return match[0] if match else None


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
