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
from implantc.train._classifier import as_classes
from implantc.train._data import Dataset, Played, load_dataset
from implantc.train._loop import as_tensor
from implantc.train._recipes.dactrl.other_data import read_once, without_left_out

# PGES flattens the scalp, but brings large slow waves to the thalamus. Variance is RMS squared.
INVERTED = ("suppression_ratio", "rms", "variance", "zero_crossings")


@dataclass(frozen=True)
class Domain:
    values: Tensor  # windows, steps, features
    labels: Tensor  # windows, steps: 1, 0 or UNKNOWN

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
    front = Detector(
        depth.detector.pipeline.with_channels(tuple(channels)), source="The scalp data"
    )
    scalp = read_once("scalp", sources, front, lambda: load_dataset(sources, front))
    if shared := set(scalp.patients) & set(depth.patients):
        log.info(
            "The scalp and depth data share patients, so only training patients' scalp is used."
        )
        return scalp.only(shared)
    return without_left_out("scalp", scalp, depth)


def make_domains(
    depth: Dataset,
    scalp: Dataset,
    examples: Callable[[Dataset], tuple[Array, Array]],
    *,
    invert: bool,
) -> Domains:
    """`examples` gives sequences and their labels. It standardises each data set on itself, as
    scalp and depth differ in gain, which no method should have to learn."""
    values, labels = examples(scalp)
    if invert:
        signs = np.where(np.isin(scalp.detector.ports["features"].names, INVERTED), -1, 1)
        values = values * np.resize(signs, values.shape[-1])
    deep, deep_labels = examples(depth)
    return Domains(
        Domain(as_tensor(deep), as_classes(deep_labels)),
        Domain(as_tensor(values), as_classes(labels)),
        _pairs(depth, scalp),
    )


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
