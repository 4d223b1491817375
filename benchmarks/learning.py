"""Two checks that tell a weak method from a bug: "Can each recipe learn?" in docs/benchmarks.md.

A recipe that is wired rightly can fit the few clips that it was trained on, and finds nothing when
its labels are shuffled. Every figure is an AUC in int8, for seizures in chbmit-2ch.
"""

import argparse
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import common
import numpy as np
from sklearn.metrics import roc_auc_score

from implantc.pipeline._face import Detector
from implantc.recordings import Event, ReadOptions, Source, find_recordings
from implantc.train._data import Dataset, Played, load_dataset
from implantc.train._recipe import Recipe
from implantc.train._recipes import make_recipe
from implantc.train._train import fit, front_of

LABEL = "seizure"
SAMPLE_CLIPS = 2  # of one patient
PATIENTS = 6  # on each side of a run with shuffled labels, with one clip each
SHUFFLES = 3
BLOCK_S = 10  # labels are shuffled in blocks this long


@dataclass(frozen=True)
class Case:
    options: dict[str, Any] = field(default_factory=dict)
    channels: tuple[str, ...] = ("C3-P3", "C4-P4")
    # An epoch of a small sample has few steps, so some recipes need more than their default.
    sample_epochs: int | None = None
    learned: str = "score"  # the stage that holds what the network has learned


CASES = {
    "dactrl": Case(channels=("C3-P3",)),
    "eeg-gpt": Case({"task": "detection"}),
    "ieeg-ensemble": Case(),
    "seeg-bilevel": Case(),
    "subq-pges": Case(learned="seizure"),
    "subq-vae": Case(),
}


def load(name: str, sources: Sequence[Source]) -> Dataset:
    reading = ReadOptions(channels=CASES[name].channels)
    return load_dataset(sources, front_of(recipe_for(name), sources, reading))


def recipe_for(name: str, seed: int = 0, epochs: int | None = None) -> Recipe[Any]:
    options = {"label": LABEL, "seed": seed, "epochs": common.size(epochs, 1)}
    return make_recipe(name, CASES[name].options | options)


def trained(recipe: Recipe[Any], data: Dataset) -> Detector:
    """With every stage awake, so that the network judges every window."""
    compiled = fit(recipe, data).compile()
    assert compiled.pipeline is not None
    awake = compiled.pipeline.model_copy(update={"sleep": ()})
    return dataclasses.replace(compiled, pipeline=awake).detector()


def auc(recipe: Recipe[Any], detector: Detector, data: Dataset) -> float:
    scores = data.extended(detector).real(CASES[recipe.name].learned).ravel()
    truth = recipe.truth(data)
    judged = np.isin(truth, (0, 1))
    return float(roc_auc_score(truth[judged], scores[judged]))


def shuffled(data: Dataset, random: np.random.Generator) -> Dataset:
    """With the label on blocks drawn at random.

    Every recording gets the same share. If each kept its own, those with long seizures would
    still be labelled more often, and a model could learn from that.
    """
    share = data.inside(LABEL).mean()

    def shuffle(recording: Played) -> Played:
        blocks = int(recording.duration_s // BLOCK_S)
        chosen = np.sort(random.choice(blocks, round(share * blocks), replace=False))
        events = tuple(Event(float(block * BLOCK_S), BLOCK_S, LABEL) for block in chosen)
        return dataclasses.replace(recording, events=events)

    return dataclasses.replace(data, recordings=tuple(map(shuffle, data.recordings)))


def check(name: str) -> None:
    reading = ReadOptions(channels=CASES[name].channels)
    clips: dict[str, list[Source]] = {}
    for source in find_recordings([common.real("chbmit-2ch")], reading):
        clips.setdefault(source.patient, []).append(source)
    by_patient = list(clips.values())

    sample = load(name, by_patient[0][:SAMPLE_CLIPS])
    recipe = recipe_for(name, epochs=CASES[name].sample_epochs)
    fitted = auc(recipe, trained(recipe, sample), sample)

    first_clips = [own[0] for own in by_patient[: 2 * PATIENTS]]
    training, test = load(name, first_clips[::2]), load(name, first_clips[1::2])
    against_shuffled, against_true = [], []
    for seed in range(common.size(SHUFFLES, 1)):
        recipe, random = recipe_for(name, seed), np.random.default_rng(seed)
        detector = trained(recipe, shuffled(training, random))
        against_shuffled.append(auc(recipe, detector, shuffled(test, random)))
        against_true.append(auc(recipe, detector, test))
    common.show_row(f"`{name}`", fitted, spread(against_shuffled), spread(against_true))


def spread(values: Sequence[float]) -> str:
    return f"{np.mean(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def report(options: argparse.Namespace) -> None:
    common.show_header("recipe", "its own sample", "shuffled labels", "true labels, after shuffled")
    for name in options.recipe or common.size(list(CASES), ["subq-vae"]):
        check(name)


if __name__ == "__main__":
    parser = common.make_parser()
    parser.add_argument("--recipe", action="append", choices=list(CASES), help="by default, all")
    common.run(report, parser.parse_args())
