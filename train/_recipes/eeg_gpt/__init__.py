"""A GPT learns to generate EEG, and a predictor of seizures starts from its weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from implantc.core import InputError
from implantc.core._face import Array
from implantc.pipeline._face import Detector, Pipeline, spec
from implantc.train._classifier import (
    UNKNOWN,
    as_classes,
    class_weights,
    first_channels,
    require_both_classes,
)
from implantc.train._data import Dataset, Played
from implantc.train._loop import as_tensor, fit_module
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import Options, Recipe, Trained, label_option
from implantc.train._recipes.eeg_gpt import storage
from implantc.train._recipes.eeg_gpt.generator import CLIP, Generator, rounded
from implantc.train._recipes.eeg_gpt.predictor import Predictor
from implantc.train._recipes.eeg_gpt.signals import Summary, find_lines, notch
from implantc.train._recipes.eeg_gpt.transformer import SHAPES

_HORIZON_S = 30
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
    label: str = label_option("seizure", "the event to predict")
    start: Literal["generator", "scratch"] = Field(
        "generator", description="the predictor's first weights: generator or scratch"
    )
    generator_epochs: int | None = Field(
        None, ge=1, le=100_000, description="as --epochs, if left out"
    )
    window_seconds: int = Field(30, ge=6, le=60, description="how much the predictor sees")


class EegGpt(Recipe[GptOptions]):
    name = "eeg-gpt"
    summary = "A GPT that generates EEG, and from it a predictor of a seizure within 30 s"
    device = "scalp"
    options_type = GptOptions
    score_is_probability = True

    def montage(self, recorded: Sequence[str]) -> tuple[str, ...]:
        return first_channels(recorded, _SIZE_SETTINGS[self.options.size].most_channels)

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        seconds = self.options.window_seconds
        # No stage yet, since the generator needs the windows' size in microvolts.
        return Pipeline(
            input=spec.Input(device="scalp", channels=channels),
            window=spec.Windowing(seconds=seconds, hop_seconds=seconds / 2),
        )

    def truth(self, data: Dataset) -> Array:
        return np.concatenate([self._truth_of(recording) for recording in data.recordings])

    def variants(self) -> dict[str, dict[str, Any]]:
        other = "scratch" if self.options.start == "generator" else "generator"
        return {other: {"start": other}}

    def fit(self, data: Dataset) -> Trained:
        truth = self.truth(data)
        soon = f"in the {_HORIZON_S} s before a '{self.options.label}'"
        require_both_classes(truth, f"ends {soon}", f"is known not to end {soon}")
        front = data.detector.pipeline.followed_by(spec.ZScore(clip=CLIP))
        windows = as_tensor(data.extended(Detector(front)).real("zscore"))

        predictor = Predictor(SHAPES[self.options.size], *windows.shape[1:])
        results: dict[str, Any] = {}
        files = {}
        if self.options.start == "generator":
            stored, results = self._train_generator(data, windows)
            predictor.start_from(stored.generator)
            files[storage.FILE] = stored.to_bytes()
        judged = truth != UNKNOWN
        losses = self._train_predictor(predictor, windows[judged], as_classes(truth[judged]))
        results.update(first_loss=losses[0], last_loss=losses[-1])

        pipeline = front.followed_by(
            spec.NetworkStage(),
            spec.Score(index=1),
            spec.Threshold(name="decision", value=0.5),
            spec.Events(label="preictal"),
        )
        sample = calibration_sample(windows.numpy(), self.options.seed)
        count = min(_SIZE_SETTINGS[self.options.size].calibration_windows, len(sample))
        calibration = [sample[torch.randperm(len(sample))[:count].numpy()]]
        return Trained(to_onnx(predictor, calibration), pipeline, calibration, results, files)

    @property
    def _epochs(self) -> int:
        return self.options.epochs or 20

    def _truth_of(self, recording: Played) -> Array:
        ends_s = recording.centres_s + recording.window_s / 2
        # Where the recording stops within the horizon, nobody knows what came next.
        truth = np.where(ends_s + _HORIZON_S <= recording.duration_s, 0, UNKNOWN)
        events = [event for event in recording.events if event.label == self.options.label]
        for event in events:
            truth[(ends_s <= event.onset_s) & (event.onset_s <= ends_s + _HORIZON_S)] = 1
        # A window that holds some of a seizure would detect it, not predict it.
        for event in events:
            starts_before_end = ends_s - recording.window_s < event.onset_s + event.duration_s
            truth[starts_before_end & (ends_s > event.onset_s)] = UNKNOWN
        return truth

    def _train_generator(
        self, data: Dataset, windows: Tensor
    ) -> tuple[storage.Stored, dict[str, Any]]:
        rate_hz = round(data.detector.rate_hz)
        deviations = np.concatenate(
            [item.table.real(data.detector, "window").std(axis=2) for item in data.recordings]
        ).ravel()
        live = np.flatnonzero(deviations > data.detector.device.uv_per_count)
        if not len(live):
            raise InputError("Every training window is flat; check the channels and their unit.")
        rows = live[torch.randperm(len(live))[:_MOST_SIGNALS].numpy()]
        signals = windows.flatten(0, 1).numpy()[rows]
        lines_hz = find_lines(signals, rate_hz)
        cleaned = rounded(as_tensor(notch(signals, lines_hz, rate_hz)))

        generator = Generator(SHAPES[self.options.size])
        losses = generator.fit(
            cleaned,
            epochs=self.options.generator_epochs or self._epochs,
            crops=min(_CROPS, signals.size // generator.crop_samples),
            learning_rate=_SIZE_SETTINGS[self.options.size].generator_rate,
        )
        deviation_uv = float(np.median(deviations[live]))
        summary = Summary.of(cleaned.numpy(), rate_hz)
        return storage.Stored(self.options.size, generator, deviation_uv, summary), {
            "notched_hz": ", ".join(f"{hz:g}" for hz in lines_hz) or "none",
            "generator_first_loss": losses[0],
            "generator_last_loss": losses[-1],
        }

    def _train_predictor(self, predictor: Predictor, windows: Tensor, truth: Tensor) -> list[float]:
        plan = _SIZE_SETTINGS[self.options.size]
        weights = class_weights(truth, 2)
        weights /= weights[truth].mean()

        def loss(batch: Tensor, wanted: Tensor) -> Tensor:
            each = nn.functional.cross_entropy(predictor.logits(batch), wanted, reduction="none")
            return (each * weights[wanted]).mean()

        return fit_module(
            predictor,
            loss,
            [windows, truth],
            optimiser=torch.optim.AdamW(predictor.parameters(), lr=plan.predictor_rate),
            epochs=self._epochs,
            batch_size=plan.batch_size,
        )
