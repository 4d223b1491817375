"""Seizures on intracranial channels, by a forest over learned and engineered features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import nn

from implantc.core._face import Array
from implantc.pipeline._face import SIGNAL_PATHS, Detector, Pipeline, spec
from implantc.train._classifier import first_channels, require_both_classes
from implantc.train._data import Dataset
from implantc.train._loop import as_tensor, seeded
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import Options, Recipe, Trained, label_option
from implantc.train._recipes.ieeg_ensemble.encoders import WIDTHS, Classifier, ForestInput, Trend
from implantc.train._recipes.ieeg_ensemble.forest import append_forest, fit_forest, gini_importance
from implantc.train._recipes.ieeg_ensemble.inputs import (
    READS,
    SOURCES,
    examples,
    narrowed,
    needed_stages,
    scaled_stages,
    trend_stages,
)
from implantc.train._thresholds import best_f1_threshold

_ONSET_S = 15
_MOST_CHANNELS = 8
# How far back a trend looks. It must outlast a seizure, but die away soon after an onset.
_TREND_S = {"ictal": 300, "onset": _ONSET_S}

# One of the forest's features: its block in `READS`, and its place there.
_Column = tuple[str, int]


class EnsembleOptions(Options):
    label: str = label_option("seizure", "the event to detect")
    task: Literal["ictal", "onset"] = Field(
        "ictal", description="ictal: all of a seizure; onset: its first 15 s"
    )
    classifier: Literal["forest", "fdbb", "tdbb", "emc"] = Field(
        "forest", description="the forest, or one network alone: fdbb, tdbb or emc"
    )
    keep: int | None = Field(
        None, ge=1, description="keep this many of the forest's best features, and drop the rest"
    )
    trend: bool = Field(True, description="also give the forest each feature's recent change")
    combine: Literal["mean", "max"] = Field("mean", description="over channels: mean or max")
    mains_hz: Literal[50, 60] = Field(50, description="the frequency of the notch, 50 or 60")

    @model_validator(mode="after")
    def _check_keep(self) -> Self:
        if self.keep and self.classifier != "forest":
            raise ValueError("keep chooses the forest's features; leave out keep or classifier")
        return self


@dataclass(frozen=True)
class _Model:
    """A network, the stages before it, and the training examples of those that it reads."""

    network: nn.Module
    stages: Sequence[spec.Stage]
    inputs: Mapping[str, torch.Tensor]
    forest: Any = None


class IeegEnsemble(Recipe[EnsembleOptions]):
    name = "ieeg-ensemble"
    summary = "Seizures or their onsets on intracranial channels, by three networks and a forest"
    device = "ieeg"
    options_type = EnsembleOptions
    score_is_probability = True

    def montage(self, recorded: Sequence[str]) -> tuple[str, ...]:
        return first_channels(recorded, _MOST_CHANNELS)

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        path = SIGNAL_PATHS["ieeg"].pipeline(channels, mains_hz=self.options.mains_hz)
        if self.options.keep:
            return path  # which features the firmware computes is itself learned
        return path.with_stages(*(SOURCES[kind] for kind in self._kinds))

    def truth(self, data: Dataset) -> Array:
        if self.options.task == "ictal":
            return data.inside(self.options.label).astype(int)
        found = []
        for recording in data.recordings:
            early = np.zeros(len(recording), int)
            for event in recording.events:
                since = recording.centres_s - event.onset_s
                if event.label == self.options.label:
                    early |= (since >= 0) & (since < min(_ONSET_S, event.duration_s))
            found.append(early)
        return np.concatenate(found)

    def variants(self) -> dict[str, dict[str, Any]]:
        if self.options.classifier != "forest" or self.options.keep:
            return {}
        return {kind: {"classifier": kind} for kind in SOURCES}

    def fit(self, data: Dataset) -> Trained:
        data.require_label(self.options.label)
        front = data.detector.pipeline
        viewing = Detector(front.with_stages(*(SOURCES[kind] for kind in self._kinds)))
        training, validation = data.extended(viewing).split(self.options.seed)
        label = self.options.label
        require_both_classes(self.truth(training), f"is in a '{label}'", f"is outside a '{label}'")

        stages = scaled_stages(self._kinds, training)
        if self.options.classifier == "forest" and self.options.trend:
            stages += trend_stages(_TREND_S[self.options.task])
        feeding = Detector(front.with_stages(*stages))
        training, validation = training.extended(feeding), validation.extended(feeding)
        networks, results = self._train_networks(training, validation)
        if self.options.classifier == "forest":
            model, ranking = self._grow_forest(networks, training)
            results.update(ranking)
        else:
            inputs = {name: examples(training, name) for name in READS[self.options.classifier]}
            model = _Model(networks[self.options.classifier], stages, inputs)
        return self._decide(self._assemble(model, front, results), data.only(validation.patients))

    @property
    def _kinds(self) -> list[str]:
        return list(SOURCES) if self.options.classifier == "forest" else [self.options.classifier]

    def _channel_truth(self, data: Dataset) -> Array:
        return np.repeat(self.truth(data), data.detector.channels)

    def _train_networks(
        self, training: Dataset, validation: Dataset
    ) -> tuple[dict[str, Classifier], dict[str, Any]]:
        networks, results = {}, {}
        for kind in self._kinds:
            sets = [
                (examples(part, *READS[kind]), as_tensor(self._channel_truth(part)))
                for part in (training, validation)
            ]
            # So that a network alone is the very one that the forest would have had.
            with seeded(self.options.seed):
                networks[kind] = Classifier(kind, sets[0][0].shape[1], WIDTHS[self.options.size])
                epochs = networks[kind].fit(sets[0], sets[1], self.options.epochs or 100)
            results[f"{kind}_epochs"] = epochs
        return networks, results

    def _grow_forest(
        self, networks: Mapping[str, Classifier], training: Dataset
    ) -> tuple[_Model, dict[str, Any]]:
        """The forest with all that feeds it, and a ranking of its features."""
        parts: dict[str, nn.Module] = {kind: network.encoder for kind, network in networks.items()}
        blocks = {
            kind: network.learned_features(examples(training, *READS[kind]))
            for kind, network in networks.items()
        }
        parts["engineered"] = nn.Identity()
        if self.options.trend:
            parts["trend"] = Trend()
        for kind in [kind for kind in parts if kind not in networks]:
            blocks[kind] = parts[kind](*(examples(training, name) for name in READS[kind]))
        columns = [(kind, index) for kind in blocks for index in range(blocks[kind].shape[1])]
        features = torch.cat(list(blocks.values()), dim=1).numpy()
        truth = self._channel_truth(training)
        forest = fit_forest(features, truth, self.options.seed)

        importance = gini_importance(forest)
        order = np.argsort(-importance, kind="stable")
        names = [_name_of(column, training.detector.ports["features"].names) for column in columns]
        ranking = {
            "best_features": ", ".join(names[index] for index in order[: self.options.keep or 5]),
            "gini_importance": {
                names[index]: round(float(importance[index]), 5) for index in order
            },
        }
        kept = np.sort(order[: self.options.keep])
        if len(kept) < len(columns):
            forest = fit_forest(features[:, kept], truth, self.options.seed)
        return _feeding(forest, parts, columns, kept.tolist(), training), ranking

    def _assemble(self, model: _Model, front: Pipeline, results: dict[str, Any]) -> Trained:
        inputs = [values.numpy() for values in model.inputs.values()]
        rows = calibration_sample(np.arange(len(inputs[0])), self.options.seed).astype(int)
        calibration = [values[rows] for values in inputs]
        network = to_onnx(model.network, calibration)
        if model.forest is not None:
            network = append_forest(network, model.forest)
        scoring = front.with_stages(
            *model.stages,
            spec.NetworkStage(inputs=tuple(model.inputs)),
            spec.Score(combine=self.options.combine),
        )
        return Trained(network, scoring, calibration, results)

    def _decide(self, trained: Trained, validation: Dataset) -> Trained:
        truth = self.truth(validation).astype(bool)
        choice = {"threshold": 0.5}
        if truth.any():
            scores = validation.extended(trained.compile().detector()).real("score").ravel()
            choice["threshold"], choice["validation_f1"] = best_f1_threshold(scores, truth)
        pipeline = trained.pipeline.followed_by(
            spec.Threshold(name="decision", value=choice["threshold"]),
            spec.Vote(seconds=5),
            spec.Events(label=self.options.label, min_seconds=3),
        )
        return trained.with_pipeline(pipeline, **choice)


def _name_of(column: _Column, engineered: Sequence[str]) -> str:
    kind, index = column
    if kind in SOURCES:
        return f"{kind}_{index}"
    return f"{engineered[index]}_trend" if kind == "trend" else engineered[index]


def _feeding(
    forest: Any,
    parts: Mapping[str, nn.Module],
    columns: Sequence[_Column],
    kept: Sequence[int],
    training: Dataset,
) -> _Model:
    """The forest behind just the parts, stages and engineered features that `kept` needs."""
    wanted = [columns[index] for index in kept]
    kinds = list(dict.fromkeys(kind for kind, _ in wanted))
    inputs = {name: examples(training, name) for kind in kinds for name in READS[kind]}
    stages = needed_stages(training.detector.pipeline.stage, inputs)
    given = [column for column in columns if column[0] in kinds]
    if "emc" not in kinds:
        used = sorted({index for kind, index in wanted if kind not in SOURCES})
        names = training.detector.ports["features"].names
        stages = [narrowed(stage, used, names) for stage in stages]
        for name in inputs.keys() & {*READS["engineered"], *READS["trend"]}:
            inputs[name] = inputs[name][:, used]
        given = [(kind, index) for kind, index in given if kind in SOURCES or index in used]

    wiring = [(parts[kind], [list(inputs).index(name) for name in READS[kind]]) for kind in kinds]
    picked = None if given == wanted else [given.index(column) for column in wanted]
    return _Model(ForestInput(wiring, picked), stages, inputs, forest)
