"""Fits the prototype head: prototypes on some patients, and its calibration on others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from implantc.core._face import Array
from implantc.pipeline._face import prototype_arithmetic, spec
from implantc.train._classifier import UNKNOWN
from implantc.train._episodes import draw_episodes, rows_of

_SHOTS = (1, 2, 5, 10, 20)
_USUAL_SHOTS = 10
_WEIGHTS = (5, 0, 1, 2, 10)  # the first, where no patient can tell
_TEMPERATURES = (0.02, 10.0)
_EVERY_CLASS = 1.9  # a limit that no score reaches

# One patient's scored windows: their cosines, and their truth.
_Judged = tuple[Array, Array]


@dataclass(frozen=True)
class Embedded:
    """One patient's windows."""

    embeddings: Array
    truths: Sequence[Array]  # for each recording


def population_prototypes(embeddings: Array, truth: Array) -> tuple[tuple[float, ...], ...]:
    units = prototype_arithmetic.unit_float(embeddings)
    means = prototype_arithmetic.unit_float(
        np.stack([units[truth == value].mean(axis=0) for value in (0, 1)])
    )
    return tuple(tuple(round(value, 5) for value in row) for row in means.tolist())


def with_best_weight(
    stage: spec.Prototypes, patients: Sequence[Embedded], seed: int
) -> spec.Prototypes:
    """With the population's weight that best predicts these patients after enrolment."""
    surprises = {}
    for weight in _WEIGHTS:
        weighted = stage.model_copy(update={"population_weight": weight})
        if judged := _judge(weighted, patients, _USUAL_SHOTS, seed):
            surprises[weight] = _surprise(judged, best_temperature(judged))
    best = min(surprises, key=surprises.__getitem__, default=_WEIGHTS[0])
    return stage.model_copy(update={"population_weight": best})


def calibrated(
    stage: spec.Prototypes, patients: Sequence[Embedded], *, coverage: float, seed: int
) -> spec.Prototypes:
    """With a temperature and a conformal limit for each number of examples."""
    levels = []
    for shots in (0, *_SHOTS):
        if judged := _judge(stage, patients, shots, seed):
            temperature = best_temperature(judged)
            scores = [
                _of_truth(
                    prototype_arithmetic.raps_scores(
                        prototype_arithmetic.softmax_float(cosines, temperature), stage.set_penalty
                    ),
                    truth,
                )
                for cosines, truth in judged
            ]
            levels.append((shots, temperature, limit_for_patients(scores, coverage)))
    columns = zip(*levels, strict=True)
    keys = ("shots", "temperature", "set_limit")
    return stage.model_copy(update=dict(zip(keys, columns, strict=True)))


def best_temperature(judged: Sequence[_Judged]) -> float:
    best = minimize_scalar(
        lambda logarithm: _surprise(judged, math.exp(logarithm)),
        bounds=np.log(_TEMPERATURES),
        method="bounded",
    )
    return float(f"{math.exp(best.x):.4g}")


def limit_for_patients(scores: Sequence[Array], coverage: float) -> float:
    """The limit that covers each patient who has enough windows to tell.

    Patients differ more than one patient's windows do, so a limit from the pooled windows of a
    few falls short on a new one.
    """
    limits = [conformal_limit(own, coverage) for own in scores]
    return max((limit for limit in limits if limit < _EVERY_CLASS), default=_EVERY_CLASS)


def conformal_limit(scores: Array, coverage: float) -> float:
    """The split-conformal quantile of the true classes' scores."""
    rank = math.ceil((len(scores) + 1) * coverage)
    if rank > len(scores):
        return _EVERY_CLASS
    return math.ceil(float(np.sort(scores)[rank - 1]) * 1e5) / 1e5


def _surprise(judged: Sequence[_Judged], temperature: float) -> float:
    """The cross-entropy, with each patient counting once."""
    given = [
        _of_truth(prototype_arithmetic.softmax_float(cosines, temperature), truth)
        for cosines, truth in judged
    ]
    return float(np.mean([-np.log(probabilities).mean() for probabilities in given]))


def _of_truth(values: Array, truth: Array) -> Array:
    return values[np.arange(len(truth)), truth]


def _judge(
    stage: spec.Prototypes, patients: Sequence[Embedded], shots: int, seed: int
) -> list[_Judged]:
    """As the stage would, for each patient who has a recording to score."""
    population = np.array(stage.population)
    judged = []
    for patient in patients:
        units, truth = (
            prototype_arithmetic.unit_float(patient.embeddings),
            np.concatenate(patient.truths),
        )
        trials = [] if shots else [(population, np.flatnonzero(truth != UNKNOWN))]
        for episode in draw_episodes(patient.truths, seed) if shots else ():
            sums = np.stack([units[rows].sum(axis=0) for rows in episode.examples(shots)])
            prototypes = prototype_arithmetic.unit_float(
                sums + stage.population_weight * population
            )
            trials.append((prototypes, rows_of(patient.truths, episode.scored)))
        if trials:
            cosines = np.concatenate([units[rows] @ prototypes.T for prototypes, rows in trials])
            judged.append((cosines, np.concatenate([truth[rows] for _, rows in trials])))
    return judged
