"""An MNE Raw, and the files that MNE reads. MNE is imported only for those."""

import datetime
import importlib.util
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import one_line, require_extra
from implantc.recordings._file_cache import names_in
from implantc.recordings._formats.arrays import from_runs
from implantc.recordings._signals import (
    MARKED_BAD,
    Channel,
    Floats,
    Mark,
    Signals,
    Span,
    check_channel_count,
    exact_rate,
    flaw_of_type,
)

# By the suffix of the file that MNE is given. The last two are folders.
MNE_FORMATS = {
    ".vhdr": "BrainVision",
    ".ahdr": "BrainVision",
    ".set": "EEGLAB",
    ".fif": "FIF",
    ".fif.gz": "FIF",
    ".eeg": "Nihon Kohden",
    ".lay": "Persyst",
    ".gdf": "GDF",
    ".cnt": "Neuroscan or ANT CNT",
    ".cdt": "Curry",
    ".nedf": "Neuroelectrics NEDF",
    ".ns3": "Blackrock NSx",
    ".mff": "EGI MFF",
    ".mefd": "MEF3",
}
# The files of one name that make up a recording with it.
_PARTS = {
    ".vhdr": (".eeg", ".vmrk", ".dat"),
    ".ahdr": (".eeg", ".amrk"),
    ".set": (".fdt",),
    ".eeg": (".pnt", ".log", ".21e"),
    ".lay": (".dat",),
}
# What MNE's naming says is a result, or a later part of a long recording.
_OTHER_FIF = re.compile(
    r".*(?:[-_](?:ave|epo|cov|ica|trans|fwd|inv|src|bem|sol|eve|proj|annot|fiducials|head)"
    r"|(?:raw|eeg|meg)-\d+|_split-0*(?:[2-9]|[1-9]\d+)_\w+)\.fif(?:\.gz)?"
)
_IN_VOLTS = ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg", "bio")
_MOST_WARNINGS = 3


def is_raw(item: object) -> bool:
    return all(hasattr(item, name) for name in ("get_data", "annotations", "first_time", "info"))


def has_mne() -> bool:
    return importlib.util.find_spec("mne") is not None


def mne_format(path: Path) -> str | None:
    suffix = ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    return MNE_FORMATS.get(suffix)


def is_other_fif(path: Path) -> bool:
    return _OTHER_FIF.fullmatch(path.name.lower()) is not None


def header_of(path: Path) -> Path | None:
    """The file to open, where this one is only a part of a recording."""
    suffixes = [header for header, parts in _PARTS.items() if path.suffix.lower() in parts]
    return next(_beside(path, suffixes), None)


def parts_of(path: Path) -> list[Path]:
    return list(_beside(path, _PARTS.get(path.suffix.lower(), ())))


def read_with_mne(path: Path) -> Signals:
    kind = mne_format(path)
    require_extra("mne", "mne", f"Reading {path}, in the {kind} format, with MNE")
    import mne

    with _guarded(f"{path} as {kind}") as complaints:
        raw = mne.io.read_raw(path, preload=False, verbose="warning")
    signals = read_raw(raw, str(path))
    signals.format = f"{kind}, through MNE"
    signals.warnings += [f"MNE says: {text}" for text in complaints[:_MOST_WARNINGS]]
    return signals


def read_raw(raw: Any, name: str) -> Signals:
    rate, length = exact_rate(float(raw.info["sfreq"]), name), int(raw.n_times)
    check_channel_count(len(raw.ch_names), name)
    if not length:
        raise InputError(f"{name} has no samples; check it.")
    channels = [
        Channel(
            one_line(label),
            rate,
            "V" if kind in _IN_VOLTS else kind,
            flaw_of_type(kind) or (MARKED_BAD if label in raw.info["bads"] else ""),
        )
        for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]

    def read(indices: Sequence[int], start: int, stop: int) -> Floats:
        with _guarded(name):
            values = raw.get_data(picks=list(indices), start=start, stop=stop, verbose="error")
        return np.array(values, np.float64)

    if not raw.preload and raw.orig_format in ("short", "int"):
        # Whole numbers can't be NaN, so the file need not be searched for any.
        signals = Signals(
            "MNE Raw", channels, [Span(0.0, length / rate)], read, float(length / rate)
        )
    else:
        signals = from_runs("MNE Raw", channels, read, [(0.0, range(length))], name)
    signals.marks = [_mark(one, raw.first_time, float(rate)) for one in raw.annotations] or None
    if raw.info["meas_date"]:
        signals.set_start(raw.info["meas_date"] + datetime.timedelta(seconds=raw.first_time))
    return signals


def _mark(annotation: Any, first_time: float, rate_hz: float) -> Mark:
    """BrainVision gives an instant the length of one sample, and a type before its words."""
    duration_s = float(annotation["duration"])
    return Mark(
        float(annotation["onset"] - first_time),
        duration_s if duration_s * rate_hz > 1.5 else 0.0,
        one_line(str(annotation["description"]).removeprefix("Comment/")),
    )


def _beside(path: Path, suffixes: Sequence[str]) -> Iterator[Path]:
    present = names_in(path.parent) if suffixes else {}
    names = (path.stem.casefold() + suffix for suffix in suffixes)
    return (path.with_name(present[name]) for name in names if name in present)


@contextmanager
def _guarded(what: str) -> Iterator[list[str]]:
    """MNE's readers raise anything on a damaged file. Their warnings are in the list at the end."""
    complaints: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            yield complaints
        except Exception as error:
            raise InputError(
                f"MNE can't read {what} ({one_line(str(error))[:200] or type(error).__name__}); "
                "check that all its files are there and whole, or export it as EDF."
            ) from None
    texts = (one_line(str(one.message)) for one in caught if one.category is RuntimeWarning)
    complaints += [text[:200] for text in texts if "naming conventions" not in text]
