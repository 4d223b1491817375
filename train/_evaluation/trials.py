"""Trains on a fold's training patients, and tries the result on each of its test patients."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.export._face import Compiled
from implantc.pipeline._face import Detector, Head, PrototypesStep
from implantc.train._data import Dataset, Played
from implantc.train._evaluation.alarms import AlarmScorer
from implantc.train._evaluation.baselines import Judge, fit_baselines, plain_features
from implantc.train._evaluation.metrics import Trial, Verdicts, measure
from implantc.train._evaluation.subjects import Fold, Subject
from implantc.train._recipe import Recipe
from implantc.train._train import fit


@dataclass(frozen=True)
class Outcome:
    """One method at one number of examples, on one subject."""

    method: str
    shots: int
    subject: str
    trials: list[Trial]


def train_fold(recipe: Recipe[Any], fold: Fold) -> Compiled:
    """The recipe is given the training recordings and nothing else."""
    try:
        return fit(recipe, fold.training_data).compile()
    except InputError as error:
        names = ", ".join(subject.name for subject in fold.test)
        raise InputError(f"With {names} left out: {error}") from None


def try_model(
    method: str,
    recipe: Recipe[Any],
    detector: Detector,
    subject: Subject,
    shots: Sequence[int],
    alarm: AlarmScorer | None,
    *,
    data: Dataset | None = None,
) -> Iterator[Outcome]:
    """`data` stands in for the subject's own tables: the same windows, in float."""
    data = data or subject.data
    head = Head.of(detector)
    embedded = data.extended(head.before()) if head else data
    unenrolled = embedded.extended(detector)
    for count in shots:
        if count == 0:
            trial = _judge_model(recipe, unenrolled, subject, range(len(subject.truths)), alarm)
            trial.figures.update(recipe.extra_metrics(unenrolled))
            yield Outcome(method, 0, subject.name, [trial])
            continue
        trials = []
        for episode in subject.episodes:
            judged, examples = unenrolled, episode.examples(count)
            if head:
                judged = embedded.extended(_enrolled(head, embedded, examples))
            trial = _judge_model(recipe, judged, subject, episode.scored, alarm)
            trial.figures["examples"] = min(map(len, examples)) if head else 0
            trials.append(trial)
        yield Outcome(method, count, subject.name, trials)


def try_day_zero(
    recipe: Recipe[Any], detector: Detector, subject: Subject, alarm: AlarmScorer
) -> Iterator[Outcome]:
    """One recording enrols itself from its seizures' ends alone, and the others are scored."""
    head = Head.of(detector)
    if head is None or not head.stage.day_zero_shots:
        return
    embedded = subject.data.extended(head.before())
    trials = []
    for giver, recording in enumerate(embedded.recordings):
        others = [index for index in range(len(subject.truths)) if index != giver]
        if others and any(event.label == "seizure" for event in recording.events):
            step = head.start()
            head.follow_marks(step, recording.table, recording.events)
            if step.enrolment.counts[1] and not step.enrolment.counts[0]:
                _enrol_lead_in(head, step, recording)
            judged = embedded.extended(head.detector_after(step))
            trials.append(_judge_model(recipe, judged, subject, others, alarm))
            trials[-1].figures["examples"] = step.enrolment.shots
    yield Outcome("int8 day 0", 0, subject.name, trials)


def _enrol_lead_in(head: Head, step: PrototypesStep, recording: Played) -> None:
    """A clip begins too late for the firmware to trust its baseline, as a running device would."""
    onset_s = min(event.onset_s for event in recording.labelled("seizure"))
    usable = recording.centres_s + recording.window_s / 2 <= onset_s
    if head.stage.quality:
        usable &= recording.table.columns[head.stage.quality].ravel() != 0
    rows = np.flatnonzero(usable)[: head.stage.day_zero_shots]
    if len(rows) == head.stage.day_zero_shots:
        log.info(
            "Where a recording begins too near to its seizure for day 0 to keep a baseline, its "
            "first windows serve as one."
        )
        step.add_examples([recording.table.columns[head.embedding][rows]], in_float=False)


def try_baselines(recipe: Recipe[Any], fold: Fold, shots: Sequence[int]) -> Iterator[Outcome]:
    """At K = 0 they learn from the training patients, and otherwise from the examples alone."""
    seed = recipe.options.seed
    values = plain_features(fold.training_data)
    truth = np.concatenate([subject.truth for subject in fold.training])
    mean, spread = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-6)
    population: dict[str, Judge] = {}
    if 0 in shots and (truth == 0).any() and (truth == 1).any():
        population = fit_baselines((values - mean) / spread, truth, seed)
    for subject in fold.test:
        scaled = (plain_features(subject.data) - mean) / spread
        for name, judge in population.items():
            trial = _judge_baseline(recipe, judge(scaled), subject, range(len(subject.truths)))
            yield Outcome(name, 0, subject.name, [trial])
        for count in filter(None, shots):
            trials: dict[str, list[Trial]] = {}
            for episode in subject.episodes:
                rows = np.concatenate(episode.examples(count))
                for name, judge in fit_baselines(scaled[rows], subject.truth[rows], seed).items():
                    trial = _judge_baseline(recipe, judge(scaled), subject, episode.scored)
                    trials.setdefault(name, []).append(trial)
            yield from (Outcome(name, count, subject.name, found) for name, found in trials.items())


def _enrolled(head: Head, embedded: Dataset, examples: Sequence[Array]) -> Detector:
    tables = [recording.table for recording in embedded.recordings]
    embeddings = np.concatenate([table.columns[head.embedding] for table in tables])
    step = head.start()
    step.add_examples([embeddings[rows] for rows in examples], in_float=tables[0].in_float)
    return head.detector_after(step)


def _judge_model(
    recipe: Recipe[Any],
    judged: Dataset,
    subject: Subject,
    scored: Sequence[int],
    alarm: AlarmScorer | None,
) -> Trial:
    head = Head.of(judged.detector)

    def column(index: int, name: str) -> Array:
        values = judged.recordings[index].table.real(judged.detector, name).ravel()
        # A stage that looks both ways speaks of an earlier window.
        rows = np.arange(len(values)) + judged.detector.ports[name].lag_windows
        return values[np.minimum(rows, len(values) - 1)]

    verdicts = [
        Verdicts(
            column(index, "score"),
            column(index, "decision"),
            recipe.score_is_probability,
            column(index, f"{head.stage.title}_set") if head else None,
        )
        for index in scored
    ]
    trial = _measure(recipe, subject, scored, verdicts)
    if alarm is None:
        return trial
    return alarm.added_to(trial, judged.detector, [judged.recordings[index] for index in scored])


def _judge_baseline(
    recipe: Recipe[Any], said: Verdicts, subject: Subject, scored: Sequence[int]
) -> Trial:
    scores, decisions = subject.by_recording(said.scores), subject.by_recording(said.decisions)
    verdicts = [dataclasses.replace(said, scores=scores[i], decisions=decisions[i]) for i in scored]
    return _measure(recipe, subject, scored, verdicts)


def _measure(
    recipe: Recipe[Any], subject: Subject, scored: Sequence[int], verdicts: Sequence[Verdicts]
) -> Trial:
    detector = subject.data.detector
    return measure(
        [subject.data.recordings[index] for index in scored],
        [subject.truths[index] for index in scored],
        verdicts,
        label=recipe.options.label,
        hop_s=float(detector.hop_samples / detector.rate_hz),
    )
