"""Small simulated sets, laid out like the test sets of docs/data.md, for runs with `--tiny`."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np

from implantc.recordings import synthesise

_RATE_HZ = 250
_CHILDREN, _ADULTS = ("chb01", "chb02", "chb03", "chb05"), ("PN00", "PN03", "PN06", "PN10")
_CENTRAL = ("C3-P3", "C4-P4")
_SIX = ("FP1-F7", "F7-T7", "FP2-F8", "F8-T8", *_CENTRAL)
_REFERENTIAL = ("Fp1", "F7", "T7", "Fp2", "F8", "T8", "C3", "P3", "C4", "P4")


@dataclass(frozen=True)
class _Layout:
    """Each patient has two clips of a seizure, with this much before and after it."""

    patients: tuple[str, ...]
    channels: tuple[str, ...]
    before_s: int
    after_s: int | None  # None for a clip that stops before the seizure


_LAYOUTS = {
    "chbmit-2ch": _Layout(_CHILDREN, _CENTRAL, 70, 0),
    "chbmit-spliced": _Layout(_CHILDREN, _CENTRAL, 70, 60),
    "chbmit-postictal": _Layout(_CHILDREN, _SIX, 0, 60),
    "siena": _Layout(_ADULTS, _REFERENTIAL, 0, 0),
    "siena-postictal": _Layout(_ADULTS, ("F7", "C3", "P3", "C4", "P4"), 120, 120),
    "guinea-bissau": _Layout(("gb01",), ("F7", "T7", "F8", "T8"), 90, None),
    "sleepedf-day": _Layout(("SC400",), ("Pz-Oz",), 90, None),
    "anaesthesia": _Layout(("case01",), ("EEG",), 90, None),
}


def path_of(name: str, folder: Path) -> Path:
    """The stand-in for a set, which is written when it is first asked for."""
    path = folder / name
    if not path.exists():
        if name == "suppression.csv":
            folder.mkdir(exist_ok=True)
            row = "chbmit-spliced/chb01_01.edf,100,130,doubtful"
            path.write_text(f"file,onset_s,offset_s,reading\n{row}\n")
        else:
            _write_set(path, _LAYOUTS[name])
    return path


def _write_set(folder: Path, layout: _Layout) -> None:
    cohort = folder.parent / "cohort"
    if not cohort.exists():
        synthesise("scalp", cohort, patients=len(_CHILDREN), minutes=8)
    folder.mkdir()
    rows: list[dict[str, object]] = []
    for number, patient in enumerate(layout.patients, start=1):
        for visit in (1, 2):
            source = edfio.read_edf(cohort / f"sim-scalp-{number:02d}_{visit}.edf")
            clips = _write_clips(source, folder / f"{patient}_{visit:02d}", layout)
            rows += [{"patient": patient, **row} for row in clips]
    with (folder / "index.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _write_clips(source: edfio.Edf, stem: Path, layout: _Layout) -> Iterator[dict[str, object]]:
    """Writes the files for one seizure, and gives their rows of the index."""
    seizure = next(mark for mark in source.annotations if mark.text == "seizure")
    onset_s, seizure_s = int(seizure.onset), int(seizure.duration or 0)
    start_s = onset_s - layout.before_s
    end_s = onset_s if layout.after_s is None else onset_s + seizure_s + layout.after_s
    marks = [edfio.EdfAnnotation(layout.before_s, seizure_s, "seizure")]
    clips = {"": (start_s, end_s, [] if layout.after_s is None else marks)}
    if stem.parent.name == "siena":
        clips = {"ictal": clips[""], "baseline": (onset_s - 120, onset_s - 60, [])}
    for label, (first_s, last_s, annotations) in clips.items():
        path = Path(f"{stem}_{label}.edf" if label else f"{stem}.edf")
        signals = _signals(source, first_s, last_s, layout.channels)
        edfio.Edf(signals, annotations=annotations).write(path)
        yield {
            "file": path.name,
            "label": label,
            "part": "joined",
            "channels": " ".join(layout.channels),
            "duration_s": last_s - first_s,
            "onset_s": layout.before_s,
            "offset_s": layout.before_s + seizure_s,
            "start_in_source_s": first_s,
            "onset_in_source_s": onset_s,
        }


def _signals(
    source: edfio.Edf, first_s: int, last_s: int, channels: tuple[str, ...]
) -> list[edfio.EdfSignal]:
    """Each channel is another mix of two of the source's, so that no difference is flat."""
    span = slice(first_s * _RATE_HZ, last_s * _RATE_HZ)
    left, right = source.signals[0].data[span], source.signals[-1].data[span]
    angles = np.linspace(0, np.pi, len(channels), endpoint=False)
    return [
        edfio.EdfSignal(
            np.cos(angle) * left + np.sin(angle) * right,
            _RATE_HZ,
            label=name,
            physical_dimension="uV",
        )
        for name, angle in zip(channels, angles, strict=True)
    ]
