"""Who is tested, and on whom each model is trained. No recording is ever on both sides."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.train._data import Dataset
from implantc.train._episodes import Episode, draw_episodes
from implantc.train._recipe import Recipe


@dataclass(frozen=True, eq=False)
class Subject:
    """A patient; or a recording, where the data has only one patient."""

    name: str
    data: Dataset
    truths: list[Array]  # for each recording
    episodes: list[Episode]

    @property
    def group(self) -> str | None:
        return self.data.recordings[0].source.group or None

    @property
    def truth(self) -> Array:
        return np.concatenate(self.truths)

    def by_recording(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([len(truth) for truth in self.truths])[:-1])


@dataclass(frozen=True)
class Fold:
    training: tuple[Subject, ...]
    test: tuple[Subject, ...]

    @property
    def training_data(self) -> Dataset:
        recordings = tuple(item for subject in self.training for item in subject.data.recordings)
        tested = {patient for subject in self.test for patient in subject.data.patients}
        left_out = frozenset(tested - {item.patient for item in recordings})
        return Dataset(self.training[0].data.detector, recordings, left_out)


def find_subjects(recipe: Recipe[Any], data: Dataset) -> list[Subject]:
    parts = {name: data.only([name]) for name in data.patients}
    if len(parts) == 1:
        if len(data.recordings) == 1:
            raise InputError(
                f"{data.recordings[0].source.name} is the only recording, so there is nothing to "
                "leave out; give recordings of several patients."
            )
        log.warning(
            "There is one patient, so recordings are left out in turn, and the figures say nothing "
            "about other patients. An index.csv can name each recording's patient."
        )
        parts = {item.source.name: Dataset(data.detector, (item,)) for item in data.recordings}
    subjects = []
    for name, part in parts.items():
        truths = [recipe.truth(Dataset(data.detector, (item,))) for item in part.recordings]
        # Each has its own seed, so that its examples don't depend on who else is evaluated.
        seed = zlib.crc32(name.encode(), recipe.options.seed)
        subjects.append(Subject(name, part, truths, draw_episodes(truths, seed)))
    return subjects


def make_folds(subjects: Sequence[Subject], count: int | None, seed: int) -> list[Fold]:
    """Each subject is tested once: alone, or with `count` in one of that many groups."""
    order = list(subjects)
    if count is None or count >= len(order):
        count = len(order)
    else:
        order = [order[index] for index in np.random.default_rng(seed).permutation(len(order))]
        # Dealt in turn, those with positive windows are spread over the folds.
        order.sort(key=lambda subject: not (subject.truth == 1).any())
    tests = [tuple(order[start::count]) for start in range(count)]
    return [Fold(tuple(item for item in subjects if item not in test), test) for test in tests]
