"""Studies that train the recipe again: without a feature, on fewer patients, or on one group."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import suggest
from implantc.train._data import Dataset
from implantc.train._evaluation.subjects import Fold, Subject, make_folds
from implantc.train._evaluation.summary import INT8, Row, paired_p, summarise
from implantc.train._evaluation.trials import Outcome, train_fold, try_model
from implantc.train._recipe import Recipe


@dataclass(frozen=True)
class Case:
    """One point of a study."""

    study: str
    keys: dict[str, Any]  # what sets it apart, for its rows
    folds: Sequence[Fold]
    hidden: str | None = None  # a feature


def ablation_cases(names: Sequence[str], data: Dataset, folds: Sequence[Fold]) -> list[Case]:
    if not names:
        return []
    if "features" not in data.detector.ports:
        raise InputError("This recipe has no 'features' stage to ablate; leave out --ablate.")
    known = data.detector.ports["features"].names
    for name in names:
        if name not in (*known, "all"):
            raise InputError(f"--ablate: there is no feature '{name}'; {suggest(name, known)}")
    chosen = known if "all" in names else dict.fromkeys(names)
    return [Case("ablation", {"without": name}, folds, name) for name in chosen]


def learning_cases(folds: Sequence[Fold], seed: int) -> list[Case]:
    """2, 4, 8... training patients, and then as many as every fold has. Each set holds the last."""
    most = min(len(fold.training) for fold in folds)
    sizes = [
        *itertools.takewhile(lambda size: size < most, (2**n for n in itertools.count(1))),
        most,
    ]
    random = np.random.default_rng(seed)
    orders = []
    for fold in folds:
        shuffled = [fold.training[index] for index in random.permutation(len(fold.training))]
        kinds = [
            [subject for subject in shuffled if (subject.truth == 1).any() == positive]
            for positive in (True, False)
        ]
        # Those with positive windows take turns with the rest, so that the smallest set has some.
        orders.append([item for pair in itertools.zip_longest(*kinds) for item in pair if item])
    return [
        Case(
            "learning_curve",
            {"training_patients": size},
            [
                Fold(tuple(order[:size]), fold.test)
                for order, fold in zip(orders, folds, strict=True)
            ],
        )
        for size in sizes
    ]


def group_cases(subjects: Sequence[Subject], count: int | None, seed: int) -> list[Case]:
    """Train on each group, and test on every other; within one, patients are left out in turn."""
    groups: dict[str, list[Subject]] = {}
    for subject in subjects:
        if subject.group:
            groups.setdefault(subject.group, []).append(subject)
    if len(groups) < 2:
        raise InputError(
            "--across-groups needs patients of at least two groups; "
            "give an index.csv with the columns file, patient and group."
        )
    cases = []
    for name, members in sorted(groups.items()):
        others = tuple(subject for subject in subjects if subject.group not in (None, name))
        within = make_folds(members, count, seed) if len(members) > 1 else []
        folds = [*within, Fold(tuple(members), others)]
        cases.append(Case("groups", {"trained_on": name}, folds))
    return cases


def try_case(recipe: Recipe[Any], case: Case, fold: Fold, shots: Sequence[int]) -> list[Outcome]:
    """Without the finished alarm, whose replay would bring a hidden feature back."""
    fold = _without(case.hidden, fold) if case.hidden else fold
    detector = train_fold(recipe, fold).detector()
    return [
        outcome
        for subject in fold.test
        for outcome in try_model(INT8, recipe, detector, subject, shots, alarm=None)
    ]


def summarise_case(case: Case, outcomes: Iterable[Outcome], seed: int) -> list[Row]:
    groups = {subject.name: subject.group for fold in case.folds for subject in fold.test}
    parts: dict[str | None, list[Outcome]] = {}
    for outcome in outcomes:
        part = groups[outcome.subject] if case.study == "groups" else None
        parts.setdefault(part, []).append(outcome)
    return [
        case.keys | ({"tested_on": part} if part else {}) | row
        for part in sorted(parts, key=str)
        for row in summarise(parts[part], seed)
    ]


def compare_with_whole(rows: Sequence[Row], results: Sequence[Row]) -> None:
    """Give each row of an ablation its change in F1, and the test of that change."""
    whole = {row["shots"]: row for row in results if row["method"] == INT8}
    for row in rows:
        both = (row, whole[row["shots"]])
        scores = [
            {name: found["f1"] for name, found in item["by_patient"].items() if "f1" in found}
            for item in both
        ]
        row["f1_change"] = both[0]["f1"] - both[1]["f1"] if scores[0] else None
        row["wilcoxon_p"] = paired_p(*scores)


def _without(feature: str, fold: Fold) -> Fold:
    """The feature holds its training mean in every window, for training and for the test."""
    training = fold.training_data
    index = training.detector.ports["features"].names.index(feature)
    columns = [recording.table.columns["features"] for recording in training.recordings]
    front = training.detector
    mean = round(float(np.concatenate(columns)[..., index].mean())) * front.ports["features"].scale

    def blind(subject: Subject) -> Subject:
        recordings = (each.hiding(front, index, mean) for each in subject.data.recordings)
        data = Dataset(subject.data.detector, tuple(recordings))
        return dataclasses.replace(subject, data=data)

    return Fold(tuple(map(blind, fold.training)), tuple(map(blind, fold.test)))
