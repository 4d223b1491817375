"""A PGES alarm to wear: a big seizure arms it, and the patient's own background is its measure."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from implantc.core import InputError
from implantc.core._face import Array
from implantc.pipeline._face import Detector, Pipeline, spec
from implantc.train._data import Dataset, Mixture
from implantc.train._loop import as_tensor, fit_module
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import Recipe, Trained
from implantc.train._recipes.subq_parts import SubqOptions, subq_front

_BANDS = ("delta", "theta", "alpha", "beta")
_FEATURES = spec.Features(
    set="subq14",
    only=(
        *("abs_mean", "abs_std", "abs_max", "petrosian_fd"),
        *(f"{band}_{kind}" for kind in ("power", "relative") for band in _BANDS),
    ),
)
# Hum marks an open lead only if it is large and has next to nothing beside it.
_QUALITY = spec.Quality(hum_uv=100, beside_hum_uv=5, tells_faint=True)
_BRIDGE_SECONDS = 20  # long enough for the unverified alarm to rise while a gap is still open

_HIDDEN = 32
_EPOCHS, _BATCHES_IN_AN_EPOCH, _BATCH = 25, 100, 256
# Seizures are learned at these gains, in octaves: a lead under the skin of an adult sees far
# less than a child's scalp does.
_GAINS = (-1.6, 0.4)
_CHEWING: Mixture = (("chewing", 30, 240),)
_BODY: Mixture = (("heartbeat", 3, 40), ("breathing", 3, 40), ("mains_hum_60", 2, 30))
# Ordinary signal this many times its background is what could arm the alarm, so it weighs more.
_HARD_SURGE, _HARD_WEIGHT = 2.5, 8

_SEIZURE_SECONDS = 20
# For each level of arming: the network's logit and the surge that it takes, and then the share of
# the background and the seconds of quiet that confirm PGES. The less sure, the more it needs.
_LEVELS = {"possible": (0.25, 2, 0.35, 12), "sure": (1, 3, 0.6, 5)}

# What a clinician may change, and within what range.
_ADJUSTABLE_SIZE = (1.0, 10.0)
_ADJUSTABLE_SHAPE = (-2.0, 4.0)
_ADJUSTABLE_ARMING = {"seconds": (10.0, 120.0), "seizure_seconds": (5.0, 60.0)}
_ADJUSTABLE_ALARM = {
    "limit_uv": (5.0, 25.0),
    "shares": (0.1, 0.8),
    "confirm_seconds": (2.0, 30.0),
    "ride_seconds": (3.0, 30.0),
    "unverified_seconds": (10.0, 60.0),
    "alarm_seconds": (10.0, 300.0),
}


class SubqPgesOptions(SubqOptions):
    kl_weight: float = Field(0.02, ge=0, description="has no effect, as this recipe has no VAE")


class _SeizureDetector(nn.Module):
    """Runs on each channel: its features, and the profile of its levels."""

    def __init__(self, features: int, blocks: int) -> None:
        super().__init__()
        self.from_features = nn.Linear(features, _HIDDEN)
        self.from_profile = nn.Linear(blocks, _HIDDEN, bias=False)
        self.logit = nn.Linear(_HIDDEN, 1)

    def forward(self, features: Tensor, profile: Tensor) -> Tensor:
        hidden = torch.relu(self.from_features(features) + self.from_profile(profile))
        logit: Tensor = self.logit(hidden)
        return logit


class SubqPges(Recipe[SubqPgesOptions]):
    name = "subq-pges"
    summary = "A PGES alarm for two subcutaneous channels, armed by a seizure: the one to wear"
    device = "subq"
    options_type = SubqPgesOptions

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        front = subq_front(
            channels, self.options, _QUALITY, spec.Level(), spec.Background(), _FEATURES
        )
        return front.bridged(_BRIDGE_SECONDS)

    def fit(self, data: Dataset) -> Trained:
        data.require_label("seizure")
        seed = self.options.seed
        copies = [data.disturbed(mixture, seed) for mixture in (_CHEWING, _BODY)]
        everything = data.followed_by(*copies)
        seizure = everything.inside("seizure")
        weights = np.concatenate([_weights(data, hard=True), *map(_weights, copies)])
        for side in (seizure, ~seizure):
            if not weights[side].any():
                raise InputError(
                    "Training needs sound signal both in seizures and outside them; "
                    "add more recordings."
                )
            weights[side] /= 2 * weights[side].sum()

        scales, inputs = [], []
        for name, source in (("scale", "features"), ("profile", "level_profile")):
            port = data.detector.ports[source]
            scale = spec.Scale(name=name, inputs=(source,)).fitted([port], [data.real(source)])
            scales.append(scale)
            inputs.append(scale.apply(everything.real(source)))
        octaves = [_effect_of_doubling(data.detector), np.ones(1)]
        steps = [octave / np.array(by.spread) for octave, by in zip(octaves, scales, strict=True)]
        detector, losses = self._learn(inputs, steps, seizure, weights)

        # As training draws them, so that seizures have their share of the range.
        rows = np.random.default_rng(seed).choice(len(weights), 2000, p=weights)
        calibration = [calibration_sample(np.concatenate(values[rows]), seed) for values in inputs]
        pipeline = self._whole(data.detector.pipeline, scales)
        results = {"first_loss": losses[0], "last_loss": losses[-1]}
        return Trained(to_onnx(detector, calibration, ("seizure",)), pipeline, calibration, results)

    def _learn(
        self, inputs: list[Array], octaves: list[Array], seizure: Array, weights: Array
    ) -> tuple[nn.Module, list[float]]:
        """`octaves` is what a gain of 2 adds to each input."""
        features, profile, feature_step, profile_step = map(as_tensor, (*inputs, *octaves))
        targets, chances = as_tensor(seizure), torch.from_numpy(weights.cumsum())
        detector = _SeizureDetector(features.shape[-1], profile.shape[-1])
        epochs = self.options.epochs or _EPOCHS
        optimiser = torch.optim.AdamW(detector.parameters(), weight_decay=0.05, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, max_lr=1e-2, total_steps=epochs * _BATCHES_IN_AN_EPOCH + 1
        )

        def loss(batch: Tensor) -> Tensor:
            draws = torch.rand(len(batch), dtype=chances.dtype) * chances[-1]
            rows = torch.searchsorted(chances, draws)
            gains = torch.empty(len(rows), 1, 1).uniform_(*_GAINS)
            logits = detector(
                features[rows] + gains * feature_step, profile[rows] + gains * profile_step
            )
            # A focal seizure may show on one channel alone, so the channels answer together.
            return nn.functional.binary_cross_entropy_with_logits(
                logits.mean(dim=(1, 2)), targets[rows]
            )

        losses = fit_module(
            detector,
            loss,
            [torch.zeros(_BATCHES_IN_AN_EPOCH * _BATCH)],
            optimiser=optimiser,
            epochs=epochs,
            batch_size=_BATCH,
            schedule=schedule,
        )
        return detector, losses

    def _whole(self, front: Pipeline, scales: Sequence[spec.Stage]) -> Pipeline:
        """No seizure begins unless the signal is large, so until then the network can sleep."""
        sizes, shapes, gates = [], [], []
        for name, (logit, surge, _, _) in _LEVELS.items():
            size, shape = f"{name}_size", f"{name}_shape"
            sizes.append(_threshold(size, "background_surge", surge, _ADJUSTABLE_SIZE))
            shapes.append(_threshold(shape, "seizure", logit, _ADJUSTABLE_SHAPE))
            gates.append(spec.Gate(name=f"seizure_{name}", inputs=(shape,), arm=size))
        *measuring, features = front.stage
        network = spec.NetworkStage(inputs=("scale", "profile"))
        sleepers = [features, *scales, network, spec.Score(name="seizure"), *shapes]
        wake = tuple(stage.title for stage in (*sizes, *gates))
        sleep = spec.Sleep(first=features.title, last=sleepers[-1].title, wake=wake)
        pipeline = front.with_stages(*measuring, *sizes, *sleepers, *gates, *self._alarm())
        return pipeline.model_copy(update={"sleep": (sleep,)})

    def _alarm(self) -> list[spec.Stage]:
        _, _, shares, confirm_seconds = zip(*_LEVELS.values(), strict=True)
        decisions = tuple(f"seizure_{name}" for name in _LEVELS)
        return [
            spec.Arm(
                inputs=decisions,
                seizure_seconds=_SEIZURE_SECONDS,
                marks_by_clock=True,
                adjustable=_ADJUSTABLE_ARMING,
            ),
            spec.Postictal(
                name="pges",
                label=self.options.label,
                shares=shares,
                confirm_seconds=confirm_seconds,
                adjustable=_ADJUSTABLE_ALARM,
            ),
            spec.Score(name="score", inputs=("background_depth",)),
            spec.Threshold(name="decision", inputs=("pges_active",), value=0.5),
        ]


def _threshold(name: str, source: str, value: float, ends: tuple[float, float]) -> spec.Threshold:
    return spec.Threshold(name=name, inputs=(source,), value=value, adjustable={"value": ends})


def _weights(data: Dataset, *, hard: bool = False) -> Array:
    """How often training draws each window. A patient with four times the windows counts twice."""
    seizure = data.inside("seizure")
    sound = data.real("quality").ravel() == 1
    # Windows at a seizure's edge are neither one thing nor the other.
    used = np.where(seizure, sound, ~data.touches("seizure"))
    patients = [item.patient for item in data.recordings for _ in range(len(item))]
    groups = list(zip(patients, seizure.tolist(), strict=True))
    sizes = Counter(groups)
    weights = used / np.sqrt([sizes[group] for group in groups])
    if hard:
        weights[~seizure & (data.real("background_surge").ravel() > _HARD_SURGE)] *= _HARD_WEIGHT
    return np.asarray(weights)


def _effect_of_doubling(detector: Detector) -> Array:
    """What a gain of 2 adds to each feature. Those that it changes are logarithms."""
    noise = 20 * np.random.default_rng(0).standard_normal((1, detector.window_samples))
    bank = _FEATURES.bank(detector.context)
    return np.ravel(bank.run_float(2 * noise) - bank.run_float(noise))
