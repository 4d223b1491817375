"""Writes a seeded cohort as EDF+ files and an index."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import edfio
import numpy as np

from implantc.core import InputError
from implantc.core._face import atomic_folder, progress, suggest
from implantc.recordings._disturbances.canvas import Canvas
from implantc.recordings._formats.edf_header import SIMULATOR
from implantc.recordings._synth.depth import DepthPatient
from implantc.recordings._synth.surface import SurfacePatient
from implantc.recordings._synth.thalamus import ThalamicPatient
from implantc.recordings._synth.timeline import Episode, plan_episodes
from implantc.recordings._types import DEVICES

_MOST_PATIENTS = 999
_MOST_SAMPLES = 2**26  # in one recording, which is drawn in memory


class _Patient(Protocol):
    group: str

    def draw(self, canvas: Canvas, episodes: Sequence[Episode], number: int) -> None: ...


@dataclass(frozen=True)
class _Kind:
    channels: tuple[str, ...]
    rate_hz: int
    patients: int
    recordings: int
    minutes: float
    seizure_every_s: float
    lead_in_s: float


_KINDS = {
    "subq": _Kind(DEVICES["subq"].channels, 207, 8, 2, 15, 450, 90),
    "dbs": _Kind(DEVICES["dbs"].channels, 250, 8, 3, 12, 360, 90),
    "ieeg": _Kind(("D1", "D2", "D3"), 5000, 6, 2, 4, 240, 60),
    "scalp": _Kind(DEVICES["scalp"].channels, 250, 6, 2, 14, 420, 180),
}


@dataclass(frozen=True)
class Cohort:
    """What `synthesise` wrote. `events` counts each label's events."""

    folder: Path
    patients: int
    recordings: int
    hours: float
    events: dict[str, int]


def synthesise(
    kind: str,
    folder: str | Path,
    *,
    patients: int | None = None,
    seed: int = 0,
    minutes: float | None = None,
) -> Cohort:
    """Write a simulated cohort (subq, dbs, ieeg or scalp) as EDF+ files and an index.csv.

    `minutes` is the length of each recording. Every recording has a seizure. A patient depends
    only on the seed and their number, so a larger cohort begins with the smaller one.
    """
    if kind not in _KINDS:
        raise InputError(f"There is no simulated cohort '{kind}'; {suggest(kind, _KINDS)}")
    plan = _KINDS[kind]
    patients = plan.patients if patients is None else patients
    minutes = plan.minutes if minutes is None else minutes
    _check(plan, patients, seed, minutes)
    seconds = round(minutes * 60)
    index = ["file,patient,group"]
    counts: dict[str, int] = {}
    with (
        atomic_folder(Path(folder), "simulated cohort") as draft,
        progress("Simulating", patients * plan.recordings) as advance,
    ):
        for number in range(patients):
            random = np.random.default_rng([seed, list(_KINDS).index(kind), number])
            patient = _make_patient(kind, random, number)
            name = f"sim-{kind}-{number + 1:02d}"
            for visit, episodes in enumerate(_plan_recordings(kind, random, number, seconds)):
                blank = np.zeros((len(plan.channels), seconds * plan.rate_hz))
                canvas = Canvas(random, plan.rate_hz, blank)
                patient.draw(canvas, episodes, visit)
                _write(draft / f"{name}_{visit + 1}.edf", canvas, kind)
                index.append(f"{name}_{visit + 1}.edf,{name},{patient.group}")
                for mark in canvas.marks:
                    counts[mark.text] = counts.get(mark.text, 0) + 1
                advance(1)
        (draft / "index.csv").write_text("\n".join(index) + "\n", encoding="utf-8")
    recordings = len(index) - 1
    return Cohort(Path(folder), patients, recordings, recordings * seconds / 3600, counts)


def _check(plan: _Kind, patients: int, seed: int, minutes: float) -> None:
    if not 1 <= patients <= _MOST_PATIENTS:
        raise InputError(f"--patients is {patients}; give from 1 to {_MOST_PATIENTS}.")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give 0 or more.")
    longest = _MOST_SAMPLES // (60 * plan.rate_hz * len(plan.channels))
    if not 1 <= minutes <= longest:
        raise InputError(f"--minutes is {minutes:g}; for this cohort give from 1 to {longest:,}.")


def _make_patient(kind: str, random: np.random.Generator, number: int) -> _Patient:
    channels = _KINDS[kind].channels
    if kind == "dbs":
        return ThalamicPatient(random, number)
    if kind == "ieeg":
        return DepthPatient(random, len(channels))
    return SurfacePatient(random, channels, scalp=kind == "scalp")


def _plan_recordings(
    kind: str, random: np.random.Generator, number: int, seconds: int
) -> list[list[Episode]]:
    plan = _KINDS[kind]
    each = max(int(seconds // plan.seizure_every_s), 1)
    with_pges = random.random((plan.recordings, each)) < random.uniform(0.4, 0.9)
    # Chance alone would leave a small cohort without one kind of seizure or the other.
    for recording in range(plan.recordings):
        with_pges[recording, random.integers(each)] = recording < plan.recordings - 1
    if kind == "ieeg" or (kind == "subq" and number % 8 == 7):
        with_pges[:] = False
    usual_s = random.uniform(50, 110) if kind == "dbs" else 25 * 4 ** random.random()
    return [
        plan_episodes(random, seconds, row.tolist(), lead_in_s=plan.lead_in_s, usual_pges_s=usual_s)
        for row in with_pges
    ]


def _write(path: Path, canvas: Canvas, kind: str) -> None:
    step = DEVICES[kind].uv_per_count
    signals = [
        edfio.EdfSignal.from_digital(
            np.clip(np.rint(values / step), -32000, 32000).astype(np.int16),
            canvas.rate_hz,
            label=name,
            transducer_type="simulated",
            physical_dimension="uV",
            physical_range=(-32000 * step, 32000 * step),
            digital_range=(-32000, 32000),
        )
        for name, values in zip(_KINDS[kind].channels, canvas.values, strict=True)
    ]
    edfio.Edf(
        signals,
        patient=edfio.Patient(name="Simulated"),
        recording=edfio.Recording(equipment_code=SIMULATOR, additional=("simulated",)),
        annotations=[edfio.EdfAnnotation(m.onset_s, m.duration_s, m.text) for m in canvas.marks],
    ).write(path)
