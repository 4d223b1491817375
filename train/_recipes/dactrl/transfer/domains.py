"""Scalp and depth recordings as sequences of features that one encoder can take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.pipeline._face import Detector
from implantc.recordings import ReadOptions, find_recordings
from implantc.train._classifier import UNKNOWN, as_classes
from implantc.train._data import Dataset, Played, load_dataset
from implantc.train._loop import as_tensor

# PGES flattens the scalp, but brings large slow waves to the thalamus. Variance is RMS squared.
INVERTED = ("suppression_ratio", "rms", "variance", "zero_crossings")

# `evaluate` trains many times over on the same scalp data, so the latest reading is kept.
_latest: dict[object, Dataset] = {}


@dataclass(frozen=True)
class Domain:
    values: Tensor  # windows, steps, features
    labels: Tensor  # 1, 0 or UNKNOWN

    def draw(self, count: int) -> tuple[Tensor, Tensor]:
        rows = torch.randint(len(self.values), (count,))
        return self.values[rows], self.labels[rows]


@dataclass(frozen=True)
class Domains:
    depth: Domain
    scalp: Domain
    pairs: Tensor  # a depth row and a scalp row for each moment that both recorded


def load_scalp(paths: Sequence[Path], channels: Sequence[str], depth: Dataset) -> Dataset:
    """Through the same stages as the depth recordings."""
    wanted = depth.detector.channels
    sources = find_recordings(list(paths), ReadOptions())
    channels = channels or [channel.name for channel in sources[0].open().channels][:wanted]
    if len(channels) != wanted:
        raise InputError(
            f"The depth recordings have {wanted} channels and the scalp ones {len(channels)}; "
            f"name {wanted} with --set scalp_channels=..."
        )
    pipeline = depth.detector.pipeline.with_channels(tuple(channels))
    files = [(source.path, source.patient, Path(str(source.path)).stat()) for source in sources]
    key = (pipeline.to_toml(), *((*names, stat.st_mtime_ns) for *names, stat in files))
    if key not in _latest:
        _latest.clear()
        _latest[key] = load_dataset(sources, Detector(pipeline, source="The scalp data"))
    return _without_test_patients(_latest[key], depth)


def _without_test_patients(scalp: Dataset, depth: Dataset) -> Dataset:
    """A patient who is left out of training must not come back in by way of the scalp."""
    if shared := set(scalp.patients) & set(depth.patients):
        log.info(
            "The scalp and depth data share patients, so only training patients' scalp is used."
        )
        return scalp.only(shared)
    others = scalp.without(depth.left_out)
    if not others.recordings:
        raise InputError(
            f"The scalp recordings are all of {', '.join(scalp.patients)}, left out here to test "
            "the model; add scalp recordings of other patients."
        )
    return others


def make_domains(
    depth: Dataset,
    scalp: Dataset,
    sequences: Callable[[Dataset], Array],
    *,
    label: str,
    invert: bool,
) -> Domains:
    values = sequences(scalp)
    # Scalp and depth differ in gain, which no method should have to learn.
    latest = values[:, -1]
    values = (values - latest.mean(axis=0)) / np.maximum(latest.std(axis=0), 1e-3)
    if invert:
        signs = np.where(np.isin(scalp.detector.ports["features"].names, INVERTED), -1, 1)
        values = values * np.tile(signs, scalp.detector.channels)
    if not scalp.inside(label).any():
        log.info(f"No scalp window is labelled '{label}', so the scalp shows only other states.")
    return Domains(
        Domain(as_tensor(sequences(depth)), _labels(depth, label)),
        Domain(as_tensor(values), _labels(scalp, label)),
        _pairs(depth, scalp),
    )


def _labels(data: Dataset, label: str) -> Tensor:
    unclear = data.touches(label) | data.touches("seizure")
    return as_classes(np.where(data.inside(label), 1, np.where(unclear, UNKNOWN, 0)))


def _pairs(depth: Dataset, scalp: Dataset) -> Tensor:
    """Two recordings are simultaneous if their patient, windows and events' times all agree."""
    starts = np.cumsum([0, *map(len, scalp.recordings)])
    unpaired: dict[object, list[int]] = {}
    for recording, first in zip(scalp.recordings, starts[:-1].tolist(), strict=True):
        if recording.events:
            unpaired.setdefault(_moments(recording), []).append(first)
    pairs, start = [], 0
    for recording in depth.recordings:
        if others := unpaired.get(_moments(recording)):
            other = others.pop(0)
            pairs += [(start + row, other + row) for row in range(len(recording))]
        start += len(recording)
    return torch.tensor(pairs, dtype=torch.int64).reshape(-1, 2)


def _moments(recording: Played) -> object:
    onsets = tuple(round(event.onset_s) for event in recording.events)
    return recording.patient, recording.centres_s.tobytes(), onsets
