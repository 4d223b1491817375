"""Seizures on intracranial channels, by a forest over learned and engineered features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from torch import Tensor, nn

from implantc.core._face import Array
from implantc.pipeline._face import SIGNAL_PATHS, Detector, Pipeline, spec
from implantc.train._classifier import first_channels, in_batches, require_both_classes
from implantc.train._data import Dataset
from implantc.train._loop import as_tensor
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import Options, Recipe, Trained, label_option
from implantc.train._recipes.ieeg_ensemble.encoders import WIDTHS, Classifier, ForestInput
from implantc.train._recipes.ieeg_ensemble.forest import append_forest, fit_forest, gini_importance
from implantc.train._thresholds import best_f1_threshold

_ONSET_S = 15
_MOST_CHANNELS = 8
# What each encoder reads. The forest also reads EMC's input, the engineered features.
_VIEWS: dict[str, spec.Stage] = {
    "fdbb": spec.Features(name="spectrum", set="welch"),
    "tdbb": spec.Scale(name="waveform", inputs=("window",), offset=(0,), spread=(100,)),
    "emc": spec.Features(name="features", set="ieeg"),
}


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
    combine: Literal["mean", "max"] = Field("mean", description="over channels: mean or max")
    mains_hz: Literal[50, 60] = Field(50, description="the frequency of the notch, 50 or 60")

    @model_validator(mode="after")
    def _check_keep(self) -> Self:
        if self.keep and self.classifier != "forest":
            raise ValueError("keep chooses the forest's features; leave out keep or classifier")
        return self


@dataclass(frozen=True)
class _View:
    """One input of the network: the stage that computes it, and the one that scales it."""

    source: spec.Stage
    scale: spec.Scale | None
    names: tuple[str, ...]
    columns: tuple[int, ...] | None = None  # of the stage in `_VIEWS`, if some were dropped

    @classmethod
    def fitted(cls, source: spec.Stage, data: Dataset) -> "_View":
        port = data.detector.ports[source.title]
        if isinstance(source, spec.Scale):
            return cls(source, None, ())
        scale = spec.Scale(name=f"scaled_{source.title}", inputs=(source.title,))
        return cls(source, scale.fitted([port], [data.real(source.title)]), port.names)

    @property
    def stages(self) -> tuple[spec.Stage, ...]:
        return (self.source, self.scale) if self.scale else (self.source,)

    def examples(self, data: Dataset) -> Tensor:
        """A row for each channel of each window."""
        values = data.real(self.source.title)
        values = values.reshape(-1, values.shape[-1])
        values = values[:, self.columns] if self.columns else values
        return as_tensor(self.scale.apply(values) if self.scale else values)

    def narrowed(self, columns: Sequence[int]) -> "_View":
        assert self.scale and self.scale.offset and self.scale.spread
        names = tuple(self.names[column] for column in columns)
        kept = {
            "offset": tuple(self.scale.offset[column] for column in columns),
            "spread": tuple(self.scale.spread[column] for column in columns),
        }
        source = self.source.model_copy(update={"only": names})
        return _View(source, self.scale.model_copy(update=kept), names, tuple(columns))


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
        return path.with_stages(*(_VIEWS[kind] for kind in self._kinds))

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
        return {kind: {"classifier": kind} for kind in _VIEWS}

    def fit(self, data: Dataset) -> Trained:
        data.require_label(self.options.label)
        front = data.detector.pipeline
        viewing = Detector(front.with_stages(*(_VIEWS[kind] for kind in self._kinds)))
        training, validation = data.extended(viewing).split(self.options.seed)
        label = self.options.label
        require_both_classes(self.truth(training), f"is in a '{label}'", f"is outside a '{label}'")

        views = {kind: _View.fitted(_VIEWS[kind], training) for kind in self._kinds}
        networks, results = self._train_networks(views, training, validation)
        module: nn.Module
        forest = None
        if self.options.classifier == "forest":
            module, views, forest, ranking = self._grow_forest(networks, views, training)
            results.update(ranking)
        else:
            module = networks[self.options.classifier]

        # One seed picks the same rows of every input.
        calibration = [view.examples(training).numpy() for view in views.values()]
        rows = calibration_sample(np.arange(len(calibration[0])), self.options.seed).astype(int)
        calibration = [examples[rows] for examples in calibration]
        network = to_onnx(module, calibration)
        scoring = front.with_stages(
            *(stage for view in views.values() for stage in view.stages),
            spec.NetworkStage(inputs=tuple(view.stages[-1].title for view in views.values())),
            spec.Score(combine=self.options.combine),
        )
        network = network if forest is None else append_forest(network, forest)
        trained = Trained(network, scoring, calibration, results)
        return self._decide(trained, data.only(validation.patients))

    @property
    def _kinds(self) -> list[str]:
        return list(_VIEWS) if self.options.classifier == "forest" else [self.options.classifier]

    def _channel_truth(self, data: Dataset) -> Array:
        return np.repeat(self.truth(data), data.detector.channels)

    def _train_networks(
        self, views: Mapping[str, _View], training: Dataset, validation: Dataset
    ) -> tuple[dict[str, Classifier], dict[str, Any]]:
        networks, results = {}, {}
        for kind, view in views.items():
            sets = [
                (view.examples(part), as_tensor(self._channel_truth(part)))
                for part in (training, validation)
            ]
            networks[kind] = Classifier(kind, sets[0][0].shape[1], WIDTHS[self.options.size])
            epochs = networks[kind].fit(sets[0], sets[1], self.options.epochs or 100)
            results[f"{kind}_epochs"] = epochs
        return networks, results

    def _grow_forest(
        self, networks: Mapping[str, Classifier], views: dict[str, _View], training: Dataset
    ) -> tuple[ForestInput, dict[str, _View], Any, dict[str, Any]]:
        """The module that feeds the forest, the views that it reads, the forest and a ranking."""
        blocks = {
            kind: in_batches(network.encoder, views[kind].examples(training)).numpy()
            for kind, network in networks.items()
        }
        blocks["engineered"] = views["emc"].examples(training).numpy()
        columns = [(kind, index) for kind in blocks for index in range(blocks[kind].shape[1])]
        features = np.concatenate(list(blocks.values()), axis=1)
        truth = self._channel_truth(training)
        forest = fit_forest(features, truth, self.options.seed)

        importance = gini_importance(forest)
        order = np.argsort(-importance, kind="stable")
        names = [
            views["emc"].names[index] if kind == "engineered" else f"{kind}_{index}"
            for kind, index in columns
        ]
        ranking = {
            "best_features": ", ".join(names[index] for index in order[: self.options.keep or 5]),
            "gini_importance": {
                names[index]: round(float(importance[index]), 5) for index in order
            },
        }
        kept = np.sort(order[: self.options.keep])
        if len(kept) < len(columns):
            forest = fit_forest(features[:, kept], truth, self.options.seed)
        module, views = _feeding(networks, views, [columns[index] for index in kept])
        return module, views, forest, ranking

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


def _feeding(
    networks: Mapping[str, Classifier], views: Mapping[str, _View], kept: Sequence[tuple[str, int]]
) -> tuple[ForestInput, dict[str, _View]]:
    """A module that gives just the kept columns, and the only views that it needs."""
    kinds = list(dict.fromkeys(kind for kind, _ in kept))
    needed = {kind: views[kind] for kind in kinds if kind in networks}
    engineered = list(range(len(views["emc"].names)))
    if "engineered" in kinds and "emc" not in kinds:
        engineered = [index for kind, index in kept if kind == "engineered"]
        needed["emc"] = views["emc"].narrowed(engineered)

    parts: list[tuple[nn.Module, int]] = []
    given: list[tuple[str, int]] = []
    for kind in kinds:
        if kind == "engineered":
            parts.append((nn.Identity(), list(needed).index("emc")))
            given += [(kind, index) for index in engineered]
        else:
            parts.append((networks[kind].encoder, list(needed).index(kind)))
            given += [(kind, index) for index in range(networks[kind].head.in_features)]
    columns = None if given == list(kept) else [given.index(column) for column in kept]
    return ForestInput(parts, columns), needed
