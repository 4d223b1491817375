"""The figures in docs/recipes/ieeg-ensemble.md."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import compare, main, real, show_header, show_row, size
from recipe_costs import cost
from sklearn.metrics import roc_auc_score

from implantc.core._face import Array
from implantc.pipeline._face import Detector, Table, join
from implantc.recordings import ReadOptions, find_recordings
from implantc.train._data import Played, load_dataset
from implantc.train._evaluation.subjects import Subject, find_subjects, make_folds
from implantc.train._evaluation.trials import train_fold
from implantc.train._recipes import make_recipe
from implantc.train._train import front_of

NAME = "ieeg-ensemble"
FIGURES = ["auc", "auc_interval", "f1", "brier", "ppv", "npv", "recall", "accuracy"]
MARGIN_S = 5  # a lead-in ends this long before the marked onset
EARLY_S = 30


def _clips(when_tiny: str) -> list[Path]:
    """The whole set, or under `--tiny` the few of its files that match a pattern."""
    folder = real("chbmit-2ch")
    return size([folder], sorted(folder.glob(when_tiny)))


def _compare(**options: object) -> None:
    options |= size({"folds": 3}, {"epochs": 1, "variants": False})
    compare(NAME, _clips("chb0[12]_01.edf"), FIGURES, mains_hz=60, **options)


def ictal() -> None:
    _compare()


def onset() -> None:
    _compare(task="onset", variants=False)


def no_trend() -> None:
    for task in size(["ictal", "onset"], ["onset"]):
        _compare(task=task, trend=False, variants=False)


def clock() -> None:
    """Every seizure begins about 70 s into its clip. Does the forest go by that time?

    A running mean starts afresh with each clip, so it could tell the time. Each clip is therefore
    scored again after the lead-ins of the patient's other clips, when the means have settled.
    """
    show_header("task", "start", "patients", "AUC", "AUC of late lead-in against early")
    for task in size(["ictal", "onset"], ["onset"]):
        tested = list(_tested_subjects(task))
        for start, settled in (("afresh", False), ("settled", True)):
            figures = [_aucs(subject, detector, settled) for subject, detector in tested]
            show_row(task, start, len(figures), *np.mean(figures, axis=0).tolist())


def _tested_subjects(task: str) -> Iterator[tuple[Subject, Detector]]:
    """The patients with several clips, and the int8 detector that `evaluate` tests each on."""
    recipe = make_recipe(NAME, {"task": task, "mains_hz": 60, "epochs": size(None, 1)})
    sources = find_recordings(_clips("chb0[12]_*.edf"), ReadOptions())
    data = load_dataset(sources, front_of(recipe, sources, ReadOptions()))
    for fold in make_folds(find_subjects(recipe, data), size(3, 2), recipe.options.seed):
        detector = train_fold(recipe, fold).detector()
        yield from ((subject, detector) for subject in fold.test if len(subject.truths) > 1)


def _aucs(subject: Subject, detector: Detector, settled: bool) -> tuple[float, float]:
    """For the task; and for the time within the lead-ins, where 0.5 means that it isn't seen."""
    clips = subject.data.recordings
    scores = []
    for clip in clips:
        others = [other for other in clips if other is not clip] if settled else []
        table = _after([_rows(other.table, _lead_in(other)) for other in others], clip, detector)
        scores.append(table.extended(detector).real(detector, "score").ravel())
    score = np.concatenate(scores)
    lead_in = np.concatenate([_lead_in(clip) for clip in clips])
    late = np.concatenate([clip.centres_s >= EARLY_S for clip in clips])
    return roc_auc_score(subject.truth, score), roc_auc_score(late[lead_in], score[lead_in])


def _after(earlier: list[Table], clip: Played, detector: Detector) -> Table:
    """The clip's windows up to the network, when the stages have met `earlier` ones first."""
    stages = detector.pipeline.stage
    network = [stage.title for stage in stages].index("network")
    feeding = Detector(detector.pipeline.with_stages(*stages[:network]))
    return _rows(join([*earlier, clip.table]).extended(feeding), slice(-len(clip), None))


def _lead_in(clip: Played) -> Array:
    onset_s = min(event.onset_s for event in clip.events if event.label == "seizure")
    return clip.centres_s < onset_s - MARGIN_S


def _rows(table: Table, rows: Array | slice) -> Table:
    columns = {name: values[rows] for name, values in table.columns.items()}
    return dataclasses.replace(table, timing=table.timing[rows], columns=columns)


def costs() -> None:
    cost(NAME, "device", seconds=20)
    cost(NAME, "device", seconds=20, targets=["stm32u575"], keep=4)
    if size(True, False):  # a tiny run would only build the device size again
        cost(NAME, "published", seconds=5, targets=["stm32u575"])


if __name__ == "__main__":
    main([ictal, onset, no_trend, clock, costs])
