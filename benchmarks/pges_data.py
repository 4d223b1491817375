"""The real recordings that the PGES alarm is trained and judged on, and splices made from them.

A splice is a patient's own background, one of their real seizures, 25 to 90 s of artificial
suppression, and the background again.
"""

import csv
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import common
import numpy as np
from scipy import signal

from implantc.core._face import Array
from implantc.recordings import DEVICES, Device, ReadOptions, Source, device_stream, find_recordings
from implantc.recordings._disturbances.artefacts import chewing
from implantc.recordings._disturbances.canvas import Canvas
from implantc.recordings._disturbances.catalogue import DISTURBANCES

SUBQ = DEVICES["subq"]
RATE_HZ = int(SUBQ.rate_hz)
CENTRAL, TEMPORAL = ("C3-P3", "C4-P4"), ("F7-T7", "F8-T8")

# Each set, with the pair of channels that stands in for the implant's.
TRAINING_SETS = (
    ("chbmit-2ch", CENTRAL),
    ("chbmit-postictal", SUBQ.channels),
    ("chbmit-postictal", ("Fp1-F7", "F7-T7")),
    ("siena", SUBQ.channels),
    ("siena", TEMPORAL),
)
SETS_WITHOUT_SEIZURES = (
    ("anaesthesia", ("EEG", "EEG")),
    ("guinea-bissau", ("F7-T7", "T8-F8")),
    ("sleepedf-day", ("Pz-Oz", "Pz-Oz")),
)

# What lies over the suppression, as a disturbance and its level.
CONDITIONS = {
    "own background at 2 µV": None,
    "followed by slow waves": None,
    "only amplifier noise, 1.2 µV": None,
    "under a 25 µV heartbeat": ("heartbeat", 25),
    "under 25 µV of breathing": ("breathing", 25),
    "under 20 µV of 50 Hz hum": ("mains_hum_50", 20),
    "under 20 µV of 60 Hz hum": ("mains_hum_60", 20),
}


@dataclass(frozen=True)
class Seizure:
    name: str
    patient: str
    convulsive: bool
    lead_in: Array  # µV, frames by channels; it may be empty
    ictal: Array
    background: Array


def index_of(name: str) -> list[dict[str, str]]:
    with (common.real(name) / "index.csv").open() as file:
        return list(csv.DictReader(file))


def sources_of(name: str, channels: Sequence[str]) -> Sequence[Source]:
    return find_recordings([common.real(name)], ReadOptions(channels=channels))


def microvolts(path: Path, channels: Sequence[str], device: Device = SUBQ) -> Array:
    (source,) = find_recordings([path], ReadOptions(channels=channels))
    stream = device_stream(source.open(), device, montage=channels)
    counts = np.concatenate([chunk.samples for chunk in stream])
    # The pieces come from different times, and their offsets would make a step at each join.
    steady = signal.butter(2, 0.3, "highpass", fs=device.rate_hz, output="sos")
    return np.asarray(signal.sosfiltfilt(steady, counts * device.uv_per_count, axis=0))


def is_convulsive(path: Path, seconds: int) -> bool:
    """With no video, it goes by muscle, in a band that the alarm's rules don't use.

    The seizure lasts 30 s or more, and in 10 of its seconds both temples have over 30 µV RMS
    from 30 to 70 Hz.
    """
    device = Device("wide", 256, 0.1, TEMPORAL)
    band = signal.butter(4, (30, 70), "bandpass", fs=256, output="sos")
    muscle = signal.sosfiltfilt(band, microvolts(path, TEMPORAL, device)[: seconds * 256], axis=0)
    sizes = muscle[: len(muscle) // 256 * 256].reshape(-1, 256, 2).std(axis=1)
    return seconds >= 30 and int((sizes.min(axis=1) > 30).sum()) >= 10


def seizures_with_background() -> Iterator[Seizure]:
    """Siena's on the implant's own channels, and CHB-MIT's on the two that have a lead-in."""
    for row in index_of("siena"):
        if row["label"] == "ictal":
            path = common.real("siena") / row["file"]
            before = microvolts(
                path.with_name(path.name.replace("_ictal", "_baseline")), SUBQ.channels
            )
            convulsive = is_convulsive(path, int(row["duration_s"]))
            ictal = microvolts(path, SUBQ.channels)
            yield Seizure(path.stem, row["patient"], convulsive, before, ictal, before)
    unfiltered = {
        (row["patient"], int(row["onset_in_source_s"])): row
        for row in index_of("chbmit-postictal")
        if row["part"] != "after" and row["onset_in_source_s"]
    }
    for row in index_of("chbmit-2ch"):
        onset_s = int(row["onset_s"])
        if onset_s < 60:
            continue
        same = unfiltered.get((row["patient"], int(row["start_in_source_s"]) + onset_s))
        convulsive = same is not None and _is_convulsive_clip(same)
        path = common.real("chbmit-2ch") / row["file"]
        before, ictal = np.split(microvolts(path, CENTRAL), [onset_s * RATE_HZ])
        yield Seizure(path.stem, row["patient"], convulsive, before, ictal, before)


def seizures_from_cold() -> Iterator[Seizure]:
    """CHB-MIT's on the implant's own channels. The detector starts as the seizure does."""
    for row in index_of("chbmit-postictal"):
        if row["part"] == "joined":
            path = common.real("chbmit-postictal") / row["file"]
            ictal, after = np.split(
                microvolts(path, SUBQ.channels), [int(row["offset_s"]) * RATE_HZ]
            )
            convulsive = _is_convulsive_clip(row)
            yield Seizure(path.stem, row["patient"], convulsive, ictal[:0], ictal, after)


def _is_convulsive_clip(row: dict[str, str]) -> bool:
    return is_convulsive(common.real("chbmit-postictal") / row["file"], int(row["offset_s"]))


def splice(seizure: Seizure, condition: str) -> tuple[Array, tuple[float, float]]:
    """The samples in µV, and the times at which the suppression starts and ends."""
    random = np.random.default_rng(zlib.crc32(seizure.name.encode()))
    frames = int(random.integers(25, 91)) * RATE_HZ
    quiet = np.concatenate([seizure.background[::-1], seizure.background])[:frames]
    canvas = Canvas(random, RATE_HZ, (2 * quiet / quiet.std(axis=0)).T)
    if condition.startswith("only amplifier noise"):
        canvas.values = random.normal(0, 1.2, canvas.values.shape)
    if overlay := CONDITIONS[condition]:
        name, level = overlay
        DISTURBANCES[name].draw(canvas, level)
    after = [seizure.background]
    if condition == "followed by slow waves":
        after.insert(0, random.uniform(15, 40) * canvas.band(40 * RATE_HZ, 0.5, 3, rows=2).T)
    start_s = (len(seizure.lead_in) + len(seizure.ictal)) / RATE_HZ
    samples = np.concatenate([seizure.lead_in, seizure.ictal, canvas.values.T, *after])
    return samples, (start_s, start_s + frames / RATE_HZ)


def chewing_then_rest(background: Array, name: str, rms_uv: float | None) -> Array:
    """Two minutes of background at this size, 60 s of chewing over it, and two minutes of rest."""
    random = np.random.default_rng(zlib.crc32(name.encode()))
    frames = 300 * RATE_HZ
    looped = np.resize(np.concatenate([background, background[::-1]]), (frames, 2))
    scale = 1 if rms_uv is None else rms_uv / looped.std(axis=0)
    canvas = Canvas(random, RATE_HZ, (looped * scale).T)
    chewing(canvas, 120, 60, np.full(2, random.uniform(40, 200)), sway=random.random())
    return canvas.values.T
