"""One reader for each format of recording, and the choice between them."""

from pathlib import Path

from implantc.core import InputError
from implantc.recordings._formats.arrays import read_numpy
from implantc.recordings._formats.edf import read_edf
from implantc.recordings._formats.edf_header import looks_like_edf
from implantc.recordings._formats.foreign import refuse_absent, refuse_foreign, refuse_mistakes
from implantc.recordings._formats.mne_raw import mne_format, parts_of, read_with_mne
from implantc.recordings._formats.percept import read_percept
from implantc.recordings._formats.sample_table import read_sample_table
from implantc.recordings._signals import Signals
from implantc.recordings._tables import peek_lines

EDF_SUFFIXES = (".edf", ".bdf", ".rec", ".edf+", ".bdf+")


def format_of(path: Path) -> str | None:
    """edf, numpy, json or text, by the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(256)
    if looks_like_edf(start):
        return "edf"
    if start.startswith(b"\x93NUMPY") or (start.startswith(b"PK") and b".npy" in start):
        return "numpy"
    text = "".join(peek_lines(path)).lstrip()
    if text.startswith(("{", "[{", "[[")):
        return "json"
    return "text" if text else None


def read_signals(path: Path, stream: int, rate_hz: float | None) -> Signals:
    try:
        if path.is_dir():
            refuse_foreign(path)
            if mne_format(path):
                return read_with_mne(path)
        refuse_absent(path)
        kind = format_of(path)
        if kind == "edf":
            return read_edf(path)
        if kind == "numpy":
            return read_numpy(path, rate_hz)
        if mne_format(path):
            for part in parts_of(path):
                refuse_absent(part)
            return read_with_mne(path)
        refuse_foreign(path)
        if kind == "json":
            return read_percept(path, stream)
        refuse_mistakes(path)
        if kind == "text" and path.suffix.lower() == ".json":
            return read_percept(path, stream)  # which says where it stops being JSON
        if kind == "text" and path.suffix.lower() not in EDF_SUFFIXES:
            return read_sample_table(path, rate_hz)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}; check the file.") from None
    raise InputError(
        f"{path} isn't EDF, BDF, Percept JSON, CSV or NumPy, nor named as a file that MNE reads; "
        "check the file, or convert it to EDF."
    )
