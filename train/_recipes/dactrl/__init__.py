"""Few-shot PGES from a thalamic lead: a causal transformer, and prototypes that the chip enrols."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field

from implantc.core import InputError
from implantc.core._face import Array
from implantc.pipeline._face import LATEST_REVISION, SIGNAL_PATHS, Pipeline, history_rows, spec
from implantc.train._classifier import as_classes, first_channels, in_batches, require_both_classes
from implantc.train._data import Dataset, Mixture
from implantc.train._loop import as_tensor, fit_module
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import ONE_OR_MORE, Recipe, Trained
from implantc.train._recipes.dactrl.encoder import STEPS
from implantc.train._recipes.dactrl.head import (
    Embedded,
    calibrated,
    population_prototypes,
    with_best_weight,
)
from implantc.train._recipes.dactrl.losses import Learner
from implantc.train._recipes.dactrl.transfer import (
    TransferOptions,
    train_with_transfer,
    transfer_variants,
)

_MOST_CHANNELS = 2
_BATCH = 64
_LEARNING_RATE = 1e-3
# Unless `epochs` is given. On a few hours of data, longer training only learns the patients.
_BATCHES_OF_TRAINING = 250
_FEWEST_EPOCHS = 3
_LEAST_POSITIVE_SHARE = 0.1  # so that a batch has positive windows to draw together
_VALIDATION_SHARE = 0.2
_DAY_ZERO_SHOTS = 10
_REFRESH_SECONDS = 3600.0  # between day 0's baselines, each of which wakes it
_BRIDGE_SECONDS = 0.1  # any more, and the filling would pass for suppression
# Hum marks an open lead only if it is large and has next to nothing beside it.
_QUALITY = spec.Quality(hum_uv=100, beside_hum_uv=5)
# The generator sits in the chest, so a DBS lead often picks up the heart.
_HEARTBEAT: Mixture = (("heartbeat", 8, 80),)


class DactrlOptions(TransferOptions):
    objective: Literal["next", "supcon"] = Field(
        "supcon", description="next: predict the next window; supcon: also contrast the labels"
    )
    features: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="some of dactrl17; the firmware computes only these"
    )
    coverage: float = Field(0.9, gt=0, lt=1, description="of the conformal sets")
    population_weight: int | None = Field(
        None,
        ge=0,
        le=10_000,
        description="how many examples the population counts as; fitted, if left out",
    )
    gate: bool = Field(
        False, description="report events only after a seizure-end mark, and on sound leads"
    )
    sleep: bool = Field(
        False, description="run the network only after a seizure-end mark; it implies the gate"
    )
    stimulation_hz: float | None = Field(
        None, ge=20, le=1000, description="the stimulator's pulse rate, which is then filtered out"
    )


class Dactrl(Recipe[DactrlOptions]):
    name = "dactrl"
    summary = "Few-shot PGES from a thalamic DBS lead, by a transformer and enrolled prototypes"
    device = "dbs"
    options_type = DactrlOptions
    enrols = True
    score_is_probability = True

    @property
    def _gated(self) -> bool:
        return self.options.gate or self.options.sleep

    @property
    def _checks_leads(self) -> bool:
        """For the gate, and for day 0, which only PGES has."""
        return self._gated or self.options.label == "pges"

    def montage(self, recorded: Sequence[str]) -> tuple[str, ...]:
        return first_channels(recorded, _MOST_CHANNELS)

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        if len(channels) > _MOST_CHANNELS:
            raise InputError(
                f"dactrl takes 1 or 2 channels, not {len(channels)}; name fewer with --channels."
            )
        features = spec.Features(set="dactrl17", only=self.options.features or None)
        stages = (_QUALITY, features) if self._checks_leads else (features,)
        path = SIGNAL_PATHS["dactrl17"]
        if self.options.stimulation_hz:
            notches = {"kind": "stimulation", "hz": self.options.stimulation_hz}
            path = path._replace(filters=(notches,))
        return path.pipeline(channels).bridged(_BRIDGE_SECONDS).with_stages(*stages)

    def variants(self) -> dict[str, dict[str, Any]]:
        return transfer_variants(self.options)

    def fit(self, data: Dataset) -> Trained:
        label, seed = self.options.label, self.options.seed
        data.require_label(label)
        training, validation = data.split(seed, _VALIDATION_SHARE)
        training = training.followed_by(training.disturbed(_HEARTBEAT, seed))
        truth = self.truth(training)
        require_both_classes(truth, f"is in a '{label}'", f"is outside a '{label}'")
        scale = spec.Scale().fitted([data.detector.ports["features"]], [training.real("features")])
        sequences = _sequences(scale, training)

        learner, losses = self._learn(training, scale)
        embeddings = in_batches(learner.encoder, as_tensor(sequences))
        # Midway between the classes, so that a rare one isn't all that stands out.
        centre = torch.stack([embeddings[truth == value].mean(dim=0) for value in (0, 1)]).mean(0)
        learner.encoder.centre_on(centre)

        embedding = data.detector.pipeline.followed_by(
            scale, spec.History(windows=STEPS), spec.NetworkStage()
        )
        calibration = [calibration_sample(sequences[_enriched(truth)], seed)]
        results = {"first_loss": losses[0], "last_loss": losses[-1]}
        trained = Trained(to_onnx(learner.encoder, calibration), embedding, calibration, results)

        head = spec.Prototypes(
            classes=("background", label),
            population=population_prototypes((embeddings - centre).numpy(), truth),
            population_weight=self.options.population_weight or 0,
            day_zero_shots=_DAY_ZERO_SHOTS if label == "pges" else 0,
            quality="quality" if self._checks_leads else None,
            revision=LATEST_REVISION,
        )
        # On int8 embeddings of patients that the encoder never saw, as it will meet them.
        embedded = validation.extended(trained.compile().detector())
        patients = [self._embedded(embedded.only([name])) for name in embedded.patients]
        if self.options.population_weight is None:
            head = with_best_weight(head, patients, seed)
        head = calibrated(head, patients, coverage=self.options.coverage, seed=seed)
        pipeline = embedding.followed_by(head, *self._alarm())
        if self.options.sleep:
            pipeline = _sleeping(pipeline)
        return trained.with_pipeline(
            pipeline, temperature=head.temperature[0], population_weight=head.population_weight
        )

    def _learn(self, training: Dataset, scale: spec.Scale) -> tuple[Learner, list[float]]:
        options = self.options
        channels, features = training.detector.ports["features"].shape
        learner = Learner(channels, features, contrastive=options.objective == "supcon")
        batches = math.ceil(len(training) / _BATCH)
        epochs = options.epochs or max(math.ceil(_BATCHES_OF_TRAINING / batches), _FEWEST_EPOCHS)
        truth = self.truth(training)
        rows = _enriched(truth) if options.objective == "supcon" else np.arange(len(truth))
        if options.transfer:
            losses = train_with_transfer(
                options,
                learner.encoder,
                learner.loss,
                training,
                functools.partial(_sequences, scale),
                epochs=epochs,
                batch_size=_BATCH,
                learning_rate=_LEARNING_RATE,
                heads=[learner.next_window],
                rows=rows,
            )
        else:
            losses = fit_module(
                learner,
                learner.loss,
                [as_tensor(_sequences(scale, training)[rows]), as_classes(truth[rows])],
                optimiser=torch.optim.Adam(learner.parameters(), lr=_LEARNING_RATE, fused=True),
                epochs=epochs,
                batch_size=_BATCH,
            )
        return learner, losses

    def _embedded(self, patient: Dataset) -> Embedded:
        ends = np.cumsum([len(recording) for recording in patient.recordings])
        return Embedded(patient.real("network"), np.split(self.truth(patient), ends[:-1]))

    def _alarm(self) -> list[spec.Stage]:
        label = self.options.label
        gating = [
            spec.Arm(marks_by_clock=True),
            spec.Gate(inputs=("decision",), arm="arm", quality="quality"),
        ]
        return [
            spec.Score(index=label),
            spec.Threshold(name="decision", value=0.5),
            *(gating if self._gated else []),
            spec.Events(label=label, alarm_seconds=(50, 80) if label == "pges" else ()),
        ]


def _sleeping(pipeline: Pipeline) -> Pipeline:
    """A mark wakes it at once. It stays awake while the decision holds, and for day 0."""
    (arm,) = (stage for stage in pipeline.stage if isinstance(stage, spec.Arm))
    stages, wake = [stage for stage in pipeline.stage if stage is not arm], ["arm", "decision"]
    for place, stage in enumerate(stages):
        if isinstance(stage, spec.Prototypes) and stage.day_zero_shots:
            stages[place] = stage.model_copy(update={"day_zero_refresh_seconds": _REFRESH_SECONDS})
            wake.append("prototypes_wanted")
    sleep = spec.Sleep(first="features", last="decision", wake=tuple(wake))
    return pipeline.with_stages(arm, *stages).model_copy(update={"sleep": (sleep,)})


def _enriched(truth: Array) -> Array:
    """Every row, and the positive ones again if they are rare, as they are in long recordings."""
    positive = np.flatnonzero(truth == 1)
    lacking = max(round(_LEAST_POSITIVE_SHARE * len(truth)) - len(positive), 0)
    return np.concatenate([np.arange(len(truth)), np.resize(positive, lacking)])


def _sequences(scale: spec.Scale, data: Dataset) -> Array:
    """The network's input for every window: steps, by the features of all channels."""
    values = scale.apply(data.real("features")).reshape(len(data), -1)
    restarted = np.concatenate([item.table.timing["restarted"] for item in data.recordings])
    return values[history_rows(restarted, STEPS)]
