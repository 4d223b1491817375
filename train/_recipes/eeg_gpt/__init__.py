"""A GPT learns to generate EEG, and a predictor or detector of seizures starts from its weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor, nn
from torch.optim.lr_scheduler import CosineAnnealingLR

from implantc.core import InputError
from implantc.core._face import Array
from implantc.pipeline._face import Detector, Pipeline, spec
from implantc.train._classifier import UNKNOWN, as_classes, class_weights, first_channels
from implantc.train._data import Dataset
from implantc.train._loop import as_tensor, fit_module
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import Options, Recipe, Trained, label_option
from implantc.train._recipes.eeg_gpt import storage
from implantc.train._recipes.eeg_gpt.generator import Generator
from implantc.train._recipes.eeg_gpt.levels import CLIP, rounded
from implantc.train._recipes.eeg_gpt.predictor import Predictor
from implantc.train._recipes.eeg_gpt.signals import Summary, find_lines, notch
from implantc.train._recipes.eeg_gpt.tasks import TASKS, Detection, Prediction
from implantc.train._recipes.eeg_gpt.transformer import SHAPES

_MOST_SIGNALS = 4096  # stretches of one channel that the generator learns from
_CROPS = 256  # in one of the generator's epochs


@dataclass(frozen=True)
class _SizeSettings:
    most_channels: int
    generator_rate: float
    predictor_rate: float
    batch_size: int
    calibration_windows: int  # each gives the quantiser a value for every step


_SIZE_SETTINGS = {
    "published": _SizeSettings(
        most_channels=41,
        generator_rate=3e-4,
        predictor_rate=3e-5,
        batch_size=4,
        calibration_windows=2,
    ),
    "device": _SizeSettings(
        most_channels=4,
        generator_rate=3e-3,
        predictor_rate=1e-3,
        batch_size=16,
        calibration_windows=64,
    ),
}


class GptOptions(Options):
    label: str = label_option("seizure", "the event to predict or detect")
    task: Literal["prediction", "detection"] = Field(
        "prediction", description="prediction: a seizure within 30 s; detection: one under way"
    )
    start: Literal["generator", "scratch"] = Field(
        "generator", description="the predictor's first weights: generator or scratch"
    )
    generator_epochs: int | None = Field(
        None, ge=1, le=100_000, description="as --epochs, if left out"
    )
    window_seconds: int = Field(
        Prediction.window_seconds,
        ge=6,
        le=60,
        description=f"how much the predictor sees; for detection, {Detection.window_seconds}",
    )

    @model_validator(mode="before")
    @classmethod
    def _window_of_task(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("task") == "detection":
            return {"window_seconds": Detection.window_seconds, **given}
        return given


class EegGpt(Recipe[GptOptions]):
    name = "eeg-gpt"
    summary = "A GPT that generates EEG, and from it a predictor or detector of seizures"
    device = "scalp"
    options_type = GptOptions
    score_is_probability = True

    def montage(self, recorded: Sequence[str]) -> tuple[str, ...]:
        return first_channels(recorded, _SIZE_SETTINGS[self.options.size].most_channels)

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        seconds = self.options.window_seconds
        # No stage yet, since the generator needs the windows' size in microvolts.
        return Pipeline.model_validate(
            {
                "input": spec.Input(device="scalp", channels=channels),
                "filter": self._task.filters,
                "window": spec.Windowing(seconds=seconds, hop_seconds=seconds / 2),
            }
        )

    def truth(self, data: Dataset) -> Array:
        return np.concatenate([self._task.truth(recording) for recording in data.recordings])

    def variants(self) -> dict[str, dict[str, Any]]:
        other = "scratch" if self.options.start == "generator" else "generator"
        return {other: {"start": other}}

    def fit(self, data: Dataset) -> Trained:
        task, truth = self._task, self.truth(data)
        task.require_examples(data, truth)
        live, usual_deviation_uv = _live_signals(data)
        unit_uv = task.unit_uv(usual_deviation_uv)
        scaling = task.scaling(unit_uv, clipped=False)
        scaled = data.extended(Detector(data.detector.pipeline.followed_by(scaling)))
        windows = as_tensor(scaled.real(scaling.title))

        predictor = Predictor(SHAPES[self.options.size], *windows.shape[1:])
        results: dict[str, Any] = {}
        files = {}
        if self.options.start == "generator":
            rows = live[torch.randperm(len(live))[:_MOST_SIGNALS].numpy()]
            signals = windows.flatten(0, 1).numpy()[rows]
            stored, results = self._train_generator(signals, round(data.detector.rate_hz), unit_uv)
            predictor.start_from(stored.generator)
            files[storage.FILE] = stored.to_bytes()
        windows.clamp_(-CLIP, CLIP)
        judged = truth != UNKNOWN
        losses = self._train_predictor(predictor, windows[judged], as_classes(truth[judged]))
        results.update(first_loss=losses[0], last_loss=losses[-1])

        pipeline = data.detector.pipeline.followed_by(
            task.scaling(unit_uv),
            spec.NetworkStage(),
            spec.Score(index=1),
            spec.Threshold(name="decision", value=0.5),
            task.events(),
        )
        sample = calibration_sample(windows.numpy(), self.options.seed)
        count = min(_SIZE_SETTINGS[self.options.size].calibration_windows, len(sample))
        calibration = [sample[torch.randperm(len(sample))[:count].numpy()]]
        network = to_onnx(task.network(predictor), calibration)
        return Trained(network, pipeline, calibration, results, files)

    @property
    def _task(self) -> Prediction | Detection:
        return TASKS[self.options.task](self.options.label)

    @property
    def _epochs(self) -> int:
        return self.options.epochs or 20

    def _train_generator(
        self, signals: Array, rate_hz: int, unit_uv: float
    ) -> tuple[storage.Stored, dict[str, Any]]:
        """`signals` are scaled, but not yet clipped."""
        lines_hz = find_lines(signals.clip(-CLIP, CLIP), rate_hz)
        cleaned = as_tensor(notch(signals, lines_hz, rate_hz))

        generator = Generator(SHAPES[self.options.size])
        losses = generator.fit(
            cleaned,
            epochs=self.options.generator_epochs or self._epochs,
            crops=min(_CROPS, signals.size // generator.crop_samples),
            learning_rate=_SIZE_SETTINGS[self.options.size].generator_rate,
        )
        summary = Summary.of(rounded(cleaned).numpy(), rate_hz)
        return storage.Stored(self.options.size, generator, unit_uv, summary), {
            "notched_hz": ", ".join(f"{hz:g}" for hz in lines_hz) or "none",
            "generator_first_loss": losses[0],
            "generator_last_loss": losses[-1],
        }

    def _train_predictor(self, predictor: Predictor, windows: Tensor, truth: Tensor) -> list[float]:
        plan, task = _SIZE_SETTINGS[self.options.size], self._task
        weights = class_weights(truth, 2)
        weights /= weights[truth].mean()

        def loss(batch: Tensor, wanted: Tensor) -> Tensor:
            logits = predictor.logits(task.varied(batch))
            each = nn.functional.cross_entropy(logits, wanted, reduction="none")
            return (each * weights[wanted]).mean()

        optimiser = torch.optim.AdamW(predictor.parameters(), lr=plan.predictor_rate, fused=True)
        steps = self._epochs * math.ceil(len(windows) / plan.batch_size)
        return fit_module(
            predictor,
            loss,
            [windows, truth],
            optimiser=optimiser,
            epochs=self._epochs,
            batch_size=plan.batch_size,
            schedule=CosineAnnealingLR(optimiser, steps),
        )


def _live_signals(data: Dataset) -> tuple[Array, float]:
    """The places, among all windows' channels, of those that aren't flat; and their median SD."""
    deviations = np.concatenate(
        [item.table.real(data.detector, "window").std(axis=2) for item in data.recordings]
    ).ravel()
    live = np.flatnonzero(deviations > data.detector.device.uv_per_count)
    if not len(live):
        raise InputError("Every training window is flat; check the channels and their unit.")
    return live, float(np.median(deviations[live]))
