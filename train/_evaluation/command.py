"""From recordings to a table of results."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field
from threadpoolctl import threadpool_limits

from implantc.core import InputError
from implantc.core._face import Settings, check_replaceable, log, map_in_processes, validate
from implantc.recordings import ReadOptions, find_recordings
from implantc.train._data import Dataset, load_dataset
from implantc.train._evaluation import studies
from implantc.train._evaluation.alarms import AlarmScorer
from implantc.train._evaluation.subjects import Fold, Subject, find_subjects, make_folds
from implantc.train._evaluation.summary import INT8, extra_metrics, summarise
from implantc.train._evaluation.trials import (
    Outcome,
    train_fold,
    try_baselines,
    try_day_zero,
    try_model,
)
from implantc.train._recipe import Recipe
from implantc.train._recipes import make_recipe
from implantc.train._train import describe_data, front_of

_USUAL_SHOTS = (0, 2, 5, 10, 20)

_Task = Callable[[], list[Outcome]]


class _EvaluationOptions(Settings):
    shots: tuple[Annotated[int, Field(ge=0, le=10_000)], ...] | None = Field(min_length=1)
    folds: int | None = Field(ge=2)
    jobs: int = Field(ge=1, le=1024)


def evaluate(
    recipe: str,
    data: Sequence[Any],
    *,
    shots: Sequence[int] | None = None,
    folds: int | None = None,
    variants: bool = True,
    baselines: bool = True,
    ablate: Sequence[str] = (),
    learning_curve: bool = False,
    across_groups: bool = False,
    seizure_marks: bool = False,
    jobs: int = 1,
    output: str | os.PathLike[str] | None = None,
    reading: ReadOptions | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Train and test a recipe with each patient left out in turn, as `evaluate --json` prints it.

    `shots` are the numbers of the test patient's examples to enrol, from recordings that aren't
    scored. `folds` leaves out that many groups of patients instead. `ablate` names features, or is
    ["all"]. `seizure_marks` tells the finished alarm when labelled seizures end. `jobs` models are
    trained at once, in processes. `output` is a folder for the tables and plots. The other options
    are those of `train`.
    """
    plan = validate(_EvaluationOptions, {"shots": shots, "folds": folds, "jobs": jobs}, "Evaluate")
    chosen = make_recipe(recipe, options)
    changes = chosen.variants() if variants else {}
    others = {name: make_recipe(recipe, options | change) for name, change in changes.items()}
    if output is not None:
        check_replaceable(Path(output), "report")
    reading = reading or ReadOptions()
    sources = find_recordings(data, reading)
    dataset = load_dataset(sources, front_of(chosen, sources, reading))

    seed = chosen.options.seed
    counts = sorted(set(plan.shots or (_USUAL_SHOTS if chosen.enrols else (0,))))
    subjects = find_subjects(chosen, dataset)
    _check_subjects(chosen, dataset, subjects, counts)
    all_folds = make_folds(subjects, plan.folds, seed)
    cases = [
        *studies.ablation_cases(
            [ablate] if isinstance(ablate, str) else ablate, dataset, all_folds
        ),
        *(studies.learning_cases(all_folds, seed) if learning_curve else []),
        *(studies.group_cases(subjects, plan.folds, seed) if across_groups else []),
    ]

    result: dict[str, Any] = {
        "recipe": recipe,
        "options": chosen.options.model_dump(mode="json"),
        "data": describe_data(dataset),
        "folds": [[subject.name for subject in fold.test] for fold in all_folds],
        "seizure_marks": seizure_marks,
    }
    alarm = AlarmScorer(chosen.options.label, seizure_marks)
    tasks: list[_Task] = []
    for fold in all_folds:
        tasks.append(partial(_listed, _try_recipe, chosen, fold, counts, alarm))
        for name, other in others.items():
            tasks.append(partial(_listed, _try_variant, name, other, fold, counts, alarm))
        if baselines:
            tasks.append(partial(_listed, try_baselines, chosen, fold, counts))
    study_tasks: list[_Task] = [
        partial(studies.try_case, chosen, case, fold, counts)
        for case in cases
        for fold in case.folds
    ]
    fits = len(all_folds) * (1 + len(others)) + len(study_tasks)
    description = f"Training and testing {fits} models"
    done = iter(
        map_in_processes(_run, [*tasks, *study_tasks], jobs=plan.jobs, description=description)
    )
    result["results"] = summarise(chain(*islice(done, len(tasks))), seed)
    result["extra_metrics"] = extra_metrics(result["results"])
    for case in cases:
        rows = studies.summarise_case(case, chain(*islice(done, len(case.folds))), seed)
        result.setdefault(case.study, []).extend(rows)
    studies.compare_with_whole(result.get("ablation", []), result["results"])

    if output is not None:
        from implantc.train._evaluation.folder import write_evaluation

        write_evaluation(Path(output), result)
    return result


def _run(task: _Task) -> list[Outcome]:
    # Threads gain nothing on arrays this small, and several jobs' would fight for the cores.
    with threadpool_limits(1):
        return task()


def _listed(trying: Callable[..., Iterator[Outcome]], *arguments: Any) -> list[Outcome]:
    """A generator can't be sent back from a worker."""
    return list(trying(*arguments))


def _try_recipe(
    recipe: Recipe[Any], fold: Fold, shots: Sequence[int], alarm: AlarmScorer
) -> Iterator[Outcome]:
    compiled = train_fold(recipe, fold)
    detector = compiled.detector()
    alarm.warn_if_never_armed(detector)
    for subject in fold.test:
        if compiled.float_graph is not None:
            # Read again, so that the filters and features are in float as well as the network.
            sources = [recording.source for recording in subject.data.recordings]
            in_float = load_dataset(sources, subject.data.detector, in_float=True)
            yield from try_model("float", recipe, detector, subject, shots, alarm, data=in_float)
        yield from try_model(INT8, recipe, detector, subject, shots, alarm)
        if 0 in shots:
            yield from try_day_zero(recipe, detector, subject, alarm)


def _try_variant(
    name: str, recipe: Recipe[Any], fold: Fold, shots: Sequence[int], alarm: AlarmScorer
) -> Iterator[Outcome]:
    detector = train_fold(recipe, fold).detector()
    for subject in fold.test:
        yield from try_model(name, recipe, detector, subject, shots, alarm)


def _check_subjects(
    recipe: Recipe[Any], data: Dataset, subjects: Sequence[Subject], shots: Sequence[int]
) -> None:
    """Fail before any training if there could be no result, and say what will be missing."""
    if not any((subject.truth == 1).any() for subject in subjects):
        data.require_label(recipe.options.label)
        raise InputError(
            f"No window counts as positive for {recipe.name}; see docs/recipes/{recipe.name}.md "
            "for the recordings that it needs."
        )
    if not any(shots):
        return
    if not recipe.enrols:
        log.info(
            f"{recipe.name} can't enrol, so above K = 0 it is only scored on the same windows as "
            "the baselines, which do learn from the examples."
        )
    lacking = [subject.name for subject in subjects if not subject.episodes]
    if len(lacking) == len(subjects) and 0 not in shots:
        raise InputError(
            "No patient has examples of both classes and another recording to score; "
            "add recordings, or give --shots 0."
        )
    if lacking:
        log.info(
            "Tested only at K = 0, for want of examples of both classes and another recording to "
            f"score: {', '.join(lacking)}."
        )
