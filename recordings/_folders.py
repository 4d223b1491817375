"""Which of the files below a folder are recordings, and whose they are."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import counted, log, one_line
from implantc.recordings._bids import holds_other_signals
from implantc.recordings._formats import EDF_SUFFIXES, format_of, read_signals
from implantc.recordings._formats.foreign import is_foreign
from implantc.recordings._formats.mne_raw import has_mne, header_of, is_other_fif, mne_format
from implantc.recordings._formats.percept import has_streams
from implantc.recordings._formats.table_layout import find_layout
from implantc.recordings._index import INDEX, Entry, read_groups, read_index
from implantc.recordings._labels.files import holds_labels
from implantc.recordings._options import ReadOptions
from implantc.recordings._tables import peek_lines

_NOT_RAW_DATA = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")
_LABELS_AS_EDF = re.compile(r".*[_.-](events|labels|annotations|seizures|hypnogram)", re.IGNORECASE)
# How BIDS, CHB-MIT, Siena, TUSZ and our simulator put the patient at the start of a file's name.
_PATIENT = re.compile(
    r"sub-[A-Za-z0-9]+|chb\d\d|PN\d\d|[a-z0-9]{8}(?=_s\d{3}_t\d{3})|sim-[a-z]+-\d+"
)


def is_recording_folder(path: Path) -> bool:
    """Whether a folder is one recording, as in MEF3."""
    return path.suffix.lower() in (".mefd", ".mff", ".medd")


def named_patient(path: Path) -> str | None:
    match = _PATIENT.match(path.name)
    return match[0] if match else None


def content_of(path: Path) -> str | None:
    try:
        return format_of(path) if path.is_file() else None
    except OSError:
        return None


def folder_entries(root: Path, options: ReadOptions, announce: bool) -> list[Entry]:
    is_bids = (root / "dataset_description.json").is_file()
    entries, files = _walk(root, _NOT_RAW_DATA if is_bids else ("__MACOSX",))
    kinds = _kinds(files, root)
    # Tables and arrays beside real recordings are mostly results, unless a rate was given for them.
    with_arrays = not is_bids and (options.rate_hz is not None or "recording" not in kinds.values())
    wanted = ("recording", "array") if with_arrays else ("recording",)
    found = [file for file, kind in kinds.items() if kind in wanted]
    _tell_of_the_rest(root, kinds, is_empty=not found and not entries)
    participants = root / "participants.tsv"
    groups = read_groups(participants) if participants.is_file() else {}
    if announce and sum(named_patient(file) is None for file in found) > 1:
        log.info(f"{root} has no {INDEX}, so each subfolder and loose file counts as a patient.")
    for file in found:
        top = file.relative_to(root).parts[0]
        patient = named_patient(file) or one_line(file.stem if top == file.name else top)
        is_loose = top == file.name and not named_patient(file)
        entries.append(Entry(file, patient, groups.get(patient, ""), is_loose=is_loose))
    return entries


def _walk(root: Path, skipped: Sequence[str]) -> tuple[list[Entry], list[Path]]:
    """What the indexes list, and the files of the folders that have no index."""
    entries, files, seen = [], [], set()
    for place, folders, names in os.walk(root, followlinks=True):
        here = Path(place)
        index = next((name for name in names if name.lower() == INDEX), None)
        if here.resolve() in seen:
            folders.clear()  # a link that leads back
            continue
        seen.add(here.resolve())
        if index:
            entries += read_index(here / index)
            folders.clear()
            continue
        whole = {name for name in folders if is_recording_folder(here / name)}
        folders[:] = sorted(name for name in {*folders} - {*skipped, *whole} if name[0] != ".")
        files += [here / name for name in sorted({*names, *whole}) if name[0] != "."]
    return entries, files


def _kinds(files: Sequence[Path], root: Path) -> dict[Path, str | None]:
    kinds = {file: _kind(file) for file in files}
    own = {file.with_suffix("") for file, kind in kinds.items() if kind == "recording"}
    # Whoever names the folder of ECG means it.
    means_others = holds_other_signals(root / "any")
    for file, kind in kinds.items():
        if kind in ("mne", "foreign") and file.with_suffix("") in own:
            kinds[file] = "converted"
        elif kind and not means_others and holds_other_signals(file):
            kinds[file] = None if kind == "array" else "other signals"
        elif kind == "mne":
            kinds[file] = "recording" if has_mne() else "foreign"
    return kinds


def _kind(file: Path) -> str | None:
    suffix, content = file.suffix.lower(), content_of(file)
    if content == "edf" or suffix in EDF_SUFFIXES:
        return None if _LABELS_AS_EDF.fullmatch(file.stem) else "recording"
    if header_of(file) or is_other_fif(file):
        return None
    if mne_format(file):
        return "mne"
    if (content or suffix != ".json") and is_foreign(file):
        return "foreign"
    if content == "json":
        try:
            return "recording" if has_streams(file) else None
        except InputError:
            return "recording"  # so that it is reported, and not passed over
    if content == "text" and suffix in (".csv", ".tsv") and not holds_labels(file):
        return "array" if find_layout(peek_lines(file)[:-1]) else None
    return "array" if content == "numpy" else None


def _tell_of_the_rest(root: Path, kinds: dict[Path, str | None], *, is_empty: bool) -> None:
    def of_kind(wanted: str) -> list[Path]:
        return [file for file, kind in kinds.items() if kind == wanted]

    for kind, what in (
        ("other signals", "of ECG, EMG, motion or the like"),
        ("converted", "beside an EDF file of the same name"),
    ):
        if files := of_kind(kind):
            log.info(f"Passed over {counted(len(files), 'file')} {what}, such as {files[0].name}.")
    if files := of_kind("foreign"):
        try:
            read_signals(files[0], 1, None)
        except InputError as error:
            if is_empty:
                raise
            log.warning(f"Passed over {counted(len(files), 'file')} that can't be read. {error}")
    if is_empty:
        raise InputError(
            f"{root} holds no EDF, BDF, Percept, CSV or NumPy recording, nor any that MNE reads; "
            "check the path."
        )
