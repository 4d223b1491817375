"""A PGES alarm to wear: a seizure arms it, a faulty lead can't raise it, and it keeps time."""

import numpy as np
import torch
from torch import Tensor, nn

from implantc.core._arrays import Array
from implantc.core._errors import InputError
from implantc.pipeline._detector import Detector
from implantc.pipeline._pipeline import Pipeline
from implantc.pipeline._stages.amplitude import Amplitude
from implantc.pipeline._stages.arm import Arm
from implantc.pipeline._stages.baseline import Baseline
from implantc.pipeline._stages.features import Features
from implantc.pipeline._stages.network import NetworkStage
from implantc.pipeline._stages.quality import Quality
from implantc.pipeline._stages.reconstruction_error import ReconstructionError
from implantc.pipeline._stages.scale import Scale
from implantc.pipeline._stages.score import Score
from implantc.pipeline._stages.suppression import Suppression
from implantc.pipeline._stages.threshold import Threshold
from implantc.train._data import Dataset
from implantc.train._loop import as_tensor, fit_module
from implantc.train._recipe import Recipe, Trained
from implantc.train._saving import calibration_sample, to_onnx
from implantc.train._subq import SubqOptions, Vae, scale_of_background, subq_front, train_vae

_FEATURES = Features(set="subq14")
_HIDDEN = 24
# Seizures are learned at these gains, in octaves: a lead under the skin of an adult sees far
# less than a child's scalp does.
_GAINS = (-2.5, 0.5)
# The share of the validation patients' background that each threshold lets through.
_BACKGROUND_SHARES = {"anomaly": 0.1, "seizure_possible": 0.25, "seizure_sure": 0.02}
# The quiet that confirms PGES after a possible seizure, and after a sure one or a mark.
_CONFIRM_SECONDS = (15, 5)


class _Network(nn.Module):
    """Runs on each channel: its scaled features, and their change from the patient's baseline."""

    def __init__(self, vae: Vae, seizure: nn.Module) -> None:
        super().__init__()
        self.vae = vae
        self.seizure = seizure

    def forward(self, features: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
        return self.vae(features), self.seizure(features, changes)


class _SeizureDetector(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.from_features = nn.Linear(width, _HIDDEN)
        self.from_changes = nn.Linear(width, _HIDDEN, bias=False)
        self.logit = nn.Linear(_HIDDEN, 1)

    def forward(self, features: Tensor, changes: Tensor) -> Tensor:
        hidden = torch.relu(self.from_features(features) + self.from_changes(changes))
        logit: Tensor = self.logit(hidden)
        return logit


class SubqPges(Recipe[SubqOptions]):
    name = "subq-pges"
    summary = "A PGES alarm for two subcutaneous channels, armed by a seizure: the one to wear"
    device = "subq"
    options_type = SubqOptions

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        return subq_front(channels, self.options, Quality(), Amplitude(), _FEATURES)

    def fit(self, data: Dataset) -> Trained:
        data.require_label("seizure")
        training, validation = data.split(self.options.seed)
        scale, background = scale_of_background(training, self._is_background(training))
        scaled = data.detector.pipeline.followed_by(scale, Baseline(limit=0.1, quality="quality"))
        training = training.extended(Detector(scaled))

        epochs = self.options.epochs or 30
        width = background.shape[-1]
        vae, losses = train_vae(
            background,
            self.options.kl_weight,
            epochs=epochs,
            learning_rate=5e-3,
            batch_size=256,
        )
        seizure = self._train_seizure_detector(training, scale, epochs)

        usable = training.real("quality").ravel() == 1
        calibration = [
            calibration_sample(training.real(name)[usable].reshape(-1, width), self.options.seed)
            for name in ("scale", "baseline")
        ]
        scoring = scaled.followed_by(
            NetworkStage(inputs=("scale", "baseline")),
            ReconstructionError(name="score", inputs=("scale", "network_rebuilt")),
            Score(name="seizure", inputs=("network_seizure",)),
        )
        network = to_onnx(_Network(vae, seizure), calibration, ("rebuilt", "seizure"))
        trained = Trained(network, scoring, calibration, {"vae_loss": losses[-1]})
        return self._add_alarm(trained, validation.extended(trained.compile().detector()))

    def _is_background(self, data: Dataset) -> Array:
        eventful = data.touches("seizure") | data.touches(self.options.label)
        # Unlabelled spells of near suppression would teach the VAE that it is ordinary.
        lively = np.median(data.real("amplitude"), axis=2).min(axis=1) > Suppression().limit_uv
        return np.asarray((data.real("quality").ravel() == 1) & lively & ~eventful)

    def _train_seizure_detector(self, data: Dataset, scale: Scale, epochs: int) -> nn.Module:
        seizure = data.inside("seizure")
        # Windows at a seizure's edge are neither one thing nor the other.
        rows = (data.real("quality").ravel() == 1) & (seizure | ~data.touches("seizure"))
        features, changes = (data.real(name)[rows] for name in ("scale", "baseline"))
        _, channels, width = features.shape
        targets = np.repeat(seizure[rows], channels)
        weights = np.repeat(_balancing_weights(data, seizure, rows), channels)
        octave = as_tensor(_effect_of_doubling(data.detector) / np.array(scale.spread))
        detector = _SeizureDetector(width)

        def loss(features: Tensor, changes: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
            gains = torch.empty(len(features), 1).uniform_(*_GAINS)
            logits = detector(features + gains * octave, changes).squeeze(1)
            return nn.functional.binary_cross_entropy_with_logits(logits, targets, weights)

        columns = (features.reshape(-1, width), changes.reshape(-1, width), targets, weights)
        fit_module(
            detector,
            loss,
            [as_tensor(column) for column in columns],
            optimiser=torch.optim.AdamW(detector.parameters(), lr=1e-2),
            epochs=epochs,
            batch_size=256,
        )
        return detector

    def _add_alarm(self, trained: Trained, validation: Dataset) -> Trained:
        background = self._is_background(validation)
        if not background.any():
            raise InputError("The validation patients have no background; add more recordings.")
        thresholds = []
        for name, share in _BACKGROUND_SHARES.items():
            source = "score" if name == "anomaly" else "seizure"
            value = float(np.quantile(validation.real(source)[background], 1 - share))
            thresholds.append(Threshold(name=name, inputs=(source,), value=value))
        pipeline = trained.pipeline.followed_by(
            *thresholds,
            Arm(inputs=("seizure_possible", "seizure_sure")),
            Suppression(name="pges", label=self.options.label, confirm_seconds=_CONFIRM_SECONDS),
            Threshold(name="decision", inputs=("pges_active",), value=0.5),
        )
        results = {f"{stage.name}_threshold": stage.value for stage in thresholds}
        return trained.with_pipeline(pipeline, **results)


def _balancing_weights(data: Dataset, seizure: Array, rows: Array) -> Array:
    """Seizures weigh as much as the rest, and real recordings as much as simulated ones."""
    simulated = np.concatenate([np.full(len(item), item.simulated) for item in data.recordings])
    groups = (2 * simulated + seizure)[rows]
    weights = 1 / np.bincount(groups)[groups]
    return np.asarray(weights / weights.mean())


def _effect_of_doubling(detector: Detector) -> Array:
    """What a gain of 2 adds to each feature. Those that it changes are logarithms."""
    noise = 20 * np.random.default_rng(0).standard_normal((1, detector.window_samples))
    bank = _FEATURES.bank(detector.context)
    return np.ravel(bank.run_float(2 * noise) - bank.run_float(noise))
