"""Few-shot PGES from a thalamic lead: a causal transformer, and prototypes that the chip enrols."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor, nn

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.pipeline._face import LATEST_REVISION, SIGNAL_PATHS, Pipeline, spec
from implantc.recordings._face import POSTICTAL
from implantc.train._classifier import (
    UNKNOWN,
    as_classes,
    first_channels,
    in_batches,
    require_both_classes,
)
from implantc.train._data import Dataset, Mixture
from implantc.train._loop import Loss, as_tensor, fit_module
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import ONE_OR_MORE, Recipe, Trained
from implantc.train._recipes.dactrl.encoder import STEPS, Joined
from implantc.train._recipes.dactrl.head import (
    Embedded,
    calibrated,
    population_prototypes,
    with_best_weight,
)
from implantc.train._recipes.dactrl.inputs import (
    at_each_step,
    can_learn_baseline,
    input_stages,
    network_inputs,
    sequences_of,
)
from implantc.train._recipes.dactrl.losses import Learner
from implantc.train._recipes.dactrl.other_data import load_unlabelled
from implantc.train._recipes.dactrl.transfer import (
    TransferOptions,
    transfer_method,
    transfer_variants,
)

_MOST_CHANNELS = 2
_BATCH = 64
_LEARNING_RATE = 2e-3  # at its peak
_WARM_UP_SHARE = 0.1
# Unless `epochs` is given. On a few hours of data, longer training only learns the patients.
_BATCHES_OF_TRAINING = 280
_FEWEST_EPOCHS = 3
_LEAST_POSITIVE_SHARE = 0.1  # so that a batch has positive windows to draw together
_VALIDATION_SHARE = 0.2
_DAY_ZERO_SHOTS = 10
_FOLLOW_SEIZURES = ("pges", POSTICTAL)  # the labels that day 0 can enrol
_RECOVERY_SECONDS = 600  # after a seizure, before the signal counts as background again
_LOWPASS_ORDER = 8
_SLOWEST_STIMULATION_HZ = 20
_REFRESH_SECONDS = 3600.0  # between day 0's baselines, each of which wakes it
_BRIDGE_SECONDS = 0.1  # any more, and the filling would pass for suppression
# Hum marks an open lead only if it is large and has next to nothing beside it.
_QUALITY = spec.Quality(hum_uv=100, beside_hum_uv=5)
# The generator sits in the chest, so a DBS lead often picks up the heart.
_HEARTBEAT: Mixture = (("heartbeat", 8, 80),)


class DactrlOptions(TransferOptions):
    objective: Literal["next", "supcon"] = Field(
        "supcon", description="next: predict the next window; supcon: also learn the labels"
    )
    features: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="some of dactrl17; the firmware computes only these"
    )
    baseline: bool | None = Field(
        None,
        description="also give the network each feature's change from the patient's recent level; "
        "if left out, wherever it can be learned",
    )
    unlabelled: Annotated[tuple[Path, ...], ONE_OR_MORE] = Field(
        (), description="more recordings, from which it learns only to predict the next window"
    )
    lowpass_hz: float | None = Field(
        None,
        ge=10,
        le=100,
        description="cuts off the signal above this, for sets that differ there",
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
        None,
        ge=0,
        le=1000,
        description="the stimulator's pulse rate, which is then filtered out; 0 if there is none",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if 0 < (self.stimulation_hz or 0) < _SLOWEST_STIMULATION_HZ:
            raise ValueError(f"stimulation_hz must be 0, or at least {_SLOWEST_STIMULATION_HZ}")
        if self.baseline and self.sleep:
            raise ValueError("no baseline can be followed in sleep; leave out baseline or sleep")
        return self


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
    def _allows_baseline(self) -> bool:
        return self.options.baseline is not False and not self.options.sleep

    @property
    def _has_day_zero(self) -> bool:
        return self.options.label in _FOLLOW_SEIZURES

    @property
    def _checks_leads(self) -> bool:
        return self._gated or self._has_day_zero or self._allows_baseline

    def montage(self, recorded: Sequence[str]) -> tuple[str, ...]:
        return first_channels(recorded, _MOST_CHANNELS)

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        if len(channels) > _MOST_CHANNELS:
            raise InputError(
                f"dactrl takes 1 or 2 channels, not {len(channels)}; name fewer with --channels."
            )
        features = spec.Features(set="dactrl17", only=self.options.features or None)
        stages = (_QUALITY, features) if self._checks_leads else (features,)
        filters: list[dict[str, Any]] = []
        if self.options.stimulation_hz:
            filters.append({"kind": "stimulation", "hz": self.options.stimulation_hz})
        if edge_hz := self.options.lowpass_hz:
            filters.append({"kind": "lowpass", "high_hz": edge_hz, "order": _LOWPASS_ORDER})
        path = SIGNAL_PATHS["dactrl17"]._replace(filters=tuple(filters))
        return path.pipeline(channels).bridged(_BRIDGE_SECONDS).with_stages(*stages)

    def variants(self) -> dict[str, dict[str, Any]]:
        alone = {"no unlabelled": {"unlabelled": ()}} if self.options.unlabelled else {}
        return {**transfer_variants(self.options), **alone}

    def truth(self, data: Dataset) -> Array:
        """The post-ictal state is held against the time before a seizure, and not the seizure."""
        truth = super().truth(data)
        if self.options.label == POSTICTAL:
            unsettled = [
                item.near("seizure", before_s=0, after_s=_RECOVERY_SECONDS)
                for item in data.recordings
            ]
            truth[np.concatenate(unsettled) & (truth == 0)] = UNKNOWN
        return truth

    def fit(self, data: Dataset) -> Trained:
        label, seed = self.options.label, self.options.seed
        data.require_label(label)
        if self.options.stimulation_hz is None:
            log.warning(
                "Stimulation would make this detector miss events, with no sign of a fault. Give "
                "the pulse rate, as --set stimulation_hz=130, or 0 if the lead doesn't stimulate."
            )
        training, validation = data.split(seed, _VALIDATION_SHARE)
        training = training.followed_by(training.disturbed(_HEARTBEAT, seed))
        truth = self.truth(training)
        require_both_classes(truth, f"is in a '{label}'", f"is outside a '{label}'")
        baseline = self.options.baseline or (
            self._allows_baseline and can_learn_baseline(training, truth, label)
        )
        stages = input_stages(training, baseline=baseline)
        sequences = sequences_of(training, baseline=baseline)

        learner, losses = self._learn(training, sequences, baseline)
        embeddings = in_batches(learner.encoder, as_tensor(sequences))
        # Midway between the classes, so that a rare one isn't all that stands out.
        centre = torch.stack([embeddings[truth == value].mean(dim=0) for value in (0, 1)]).mean(0)
        learner.encoder.centre_on(centre)

        inputs = network_inputs(stages)
        embedding = data.detector.pipeline.followed_by(*stages, spec.NetworkStage(inputs=inputs))
        sample = calibration_sample(sequences[_enriched(truth)], seed)
        calibration = [part.copy() for part in np.split(sample, len(inputs), axis=-1)]
        results = {"first_loss": losses[0], "last_loss": losses[-1], "baseline": baseline}
        network = to_onnx(Joined(learner.encoder), calibration)
        trained = Trained(network, embedding, calibration, results)

        head = spec.Prototypes(
            classes=("background", label),
            population=population_prototypes((embeddings - centre).numpy(), truth),
            population_weight=self.options.population_weight or 0,
            day_zero_shots=_DAY_ZERO_SHOTS if self._has_day_zero else 0,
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

    def _learn(
        self, training: Dataset, sequences: Array, baseline: bool
    ) -> tuple[Learner, list[float]]:
        options, front = self.options, training.detector
        supervised = options.objective == "supcon"
        learner = Learner(
            front.channels, front.ports["features"].names, baseline=baseline, supervised=supervised
        )

        def examples(data: Dataset) -> tuple[Array, Array]:
            return sequences_of(data, baseline=baseline), at_each_step(self.truth(data), data)

        parts = nn.ModuleList([learner])
        loss: Loss = learner.loss
        if options.transfer:
            method = transfer_method(options, learner.encoder, loss, training, examples)
            parts.append(method)
            loss = method.loss
        if options.unlabelled:
            others = sequences_of(load_unlabelled(options.unlabelled, training), baseline=baseline)
            loss = functools.partial(_with_unlabelled, loss, learner, as_tensor(others))

        truth = self.truth(training)
        rows = _enriched(truth) if supervised else np.arange(len(truth))
        batches = math.ceil(len(rows) / _BATCH)
        epochs = options.epochs or max(math.ceil(_BATCHES_OF_TRAINING / batches), _FEWEST_EPOCHS)
        optimiser = torch.optim.Adam(parts.parameters(), lr=_LEARNING_RATE, fused=True)
        losses = fit_module(
            parts,
            loss,
            [as_tensor(sequences[rows]), as_classes(at_each_step(truth, training)[rows])],
            optimiser=optimiser,
            epochs=epochs,
            batch_size=_BATCH,
            schedule=torch.optim.lr_scheduler.LambdaLR(
                optimiser, functools.partial(_share_of_rate, epochs * batches)
            ),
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


def _with_unlabelled(
    loss: Loss, learner: Learner, unlabelled: Tensor, sequences: Tensor, labels: Tensor
) -> Tensor:
    drawn = unlabelled[torch.randint(len(unlabelled), (_BATCH // 2,))]
    unknown = torch.full((len(drawn), STEPS), UNKNOWN)
    return loss(sequences, labels) + learner.loss(drawn, unknown) / 2


def _share_of_rate(batches: int, batch: int) -> float:
    """The learning rate rises briefly and then falls to nothing, so that the weights settle."""
    warm_up = math.ceil(_WARM_UP_SHARE * batches)
    if batch < warm_up:
        return (batch + 1) / warm_up
    return (1 + math.cos(math.pi * (batch - warm_up) / max(batches - warm_up, 1))) / 2
