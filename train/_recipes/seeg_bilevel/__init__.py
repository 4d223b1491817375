"""Clips of stereo-EEG in four classes, by a CNN-LSTM that should suit patients it hasn't seen."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
from pydantic import Field
from sklearn.metrics import average_precision_score, roc_auc_score

from implantc.core._face import Array, log
from implantc.pipeline._face import Pipeline, spec
from implantc.train._classifier import UNKNOWN, as_classes, first_channels, require_both_classes
from implantc.train._data import Dataset
from implantc.train._loop import as_tensor
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import Options, Recipe, Trained, label_option
from implantc.train._recipes.seeg_bilevel import methods
from implantc.train._recipes.seeg_bilevel.network import SHAPES, ClipClassifier
from implantc.train._recipes.seeg_bilevel.self_supervision import SelfSupervision

CLASSES = ("physiological", "pathological", "artefact", "mains")
_METHODS = ("scratch", "pretrain", "bilevel")
_MOST_CHANNELS = 8
# Trained for longer, the device size fits its own patients better and new ones worse.
_EPOCHS = {"published": 50, "device": 20}
_SIGNALS = {
    "published": (5000, spec.Spectrogram(frame=256, hop=128, fft=1024, bins=200)),
    "device": (400, spec.Spectrogram(frame=128, hop=32, fft=128, bins=64)),
}


class SeegOptions(Options):
    label: str = label_option(
        "pathological", "the class to report; outside the four, it is set against all other clips"
    )
    method: Literal["scratch", "pretrain", "bilevel"] = Field(
        "bilevel", description="how to train: scratch, pretrain or bilevel"
    )
    gamma_step: float = Field(0.002, gt=0, le=1, description="the penalty's growth in an epoch")
    ssl_weight: float = Field(
        0.5, ge=0, le=100, description="of the self-supervised losses, in bilevel training"
    )


class SeegBilevel(Recipe[SeegOptions]):
    name = "seeg-bilevel"
    summary = "3 s clips as physiological, pathological, artefact or mains, by a CNN-LSTM"
    device = "ieeg"
    options_type = SeegOptions
    score_is_probability = True

    def montage(self, recorded: Sequence[str]) -> tuple[str, ...]:
        return first_channels(recorded, _MOST_CHANNELS)

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        rate_hz, spectrogram = _SIGNALS[self.options.size]
        return Pipeline(
            input=spec.Input(device="ieeg", channels=channels, rate_hz=rate_hz),
            window=spec.Windowing(seconds=3),
            stage=(spectrogram,),
        )

    def truth(self, data: Dataset) -> Array:
        classes = self._classes(data)
        return np.where(classes == UNKNOWN, UNKNOWN, classes == self._reported)

    def variants(self) -> dict[str, dict[str, Any]]:
        return {method: {"method": method} for method in _METHODS if method != self.options.method}

    def extra_metrics(self, test: Dataset) -> dict[str, float]:
        """Each class against the rest, one channel's clip at a time, averaged over the classes."""
        classes = np.repeat(self._classes(test), test.detector.channels)
        found = test.real("network").reshape(len(classes), -1)[classes != UNKNOWN]
        classes = classes[classes != UNKNOWN]
        pairs = [(classes == index, found[:, index]) for index in np.unique(classes)]
        if len(pairs) < 2:
            return {}
        return {
            "macro_auroc": float(np.mean([roc_auc_score(*pair) for pair in pairs])),
            "macro_auprc": float(np.mean([average_precision_score(*pair) for pair in pairs])),
        }

    def fit(self, data: Dataset) -> Trained:
        label = self.options.label
        data.require_label(label)
        require_both_classes(self.truth(data), f"is wholly '{label}'", "is of another class")
        clips = as_tensor(data.real("spectrogram"))
        model = ClipClassifier(clips.flatten(0, 1), len(self._names), SHAPES[self.options.size])
        losses = self._train(model, data, clips)

        pipeline = data.detector.pipeline.followed_by(
            spec.NetworkStage(),
            spec.Score(index=self._reported),
            spec.Threshold(name="decision", value=0.5),
            spec.Events(label=label),
        )
        calibration = [calibration_sample(clips.flatten(0, 1).numpy(), self.options.seed)]
        results = {
            "classes": ", ".join(self._names),
            "first_loss": losses[0],
            "last_loss": losses[-1],
        }
        return Trained(to_onnx(model, calibration), pipeline, calibration, results)

    @property
    def _names(self) -> tuple[str, ...]:
        return CLASSES if self.options.label in CLASSES else ("other", self.options.label)

    @property
    def _reported(self) -> int:
        return self._names.index(self.options.label)

    def _classes(self, data: Dataset) -> Array:
        """Each clip's index in `_names`. One that straddles an event's edge has none."""
        margin_s = 0.45 * data.recordings[0].window_s
        classes = np.full(len(data), UNKNOWN)
        if self._names != CLASSES:
            classes[~data.touches(self.options.label)] = 0
        for index, name in enumerate(self._names):
            within = [
                recording.near(name, before_s=-margin_s, after_s=-margin_s)
                for recording in data.recordings
            ]
            classes[np.concatenate(within)] = index
        return classes

    def _train(self, model: ClipClassifier, data: Dataset, clips: torch.Tensor) -> list[float]:
        epochs = self.options.epochs or _EPOCHS[self.options.size]
        lengths = [len(recording) for recording in data.recordings]
        tasks = SelfSupervision(model.backbone.width, clips, torch.tensor(lengths))
        labelled = self._labelled(data, clips)
        if self.options.method == "bilevel":
            if len(torch.unique(labelled.patients)) == 1:
                log.warning("One patient has labels, so bilevel training can set none aside.")
            return methods.bilevel(
                model,
                tasks,
                labelled,
                epochs=epochs,
                gamma_step=self.options.gamma_step,
                ssl_weight=self.options.ssl_weight,
            )
        if self.options.method == "pretrain":
            methods.pretrain(model, tasks, len(labelled.clips) // 3 + 1, epochs)
        return methods.supervised(model, labelled, epochs)

    def _labelled(self, data: Dataset, clips: torch.Tensor) -> methods.Labelled:
        """Each channel of each window that has a class."""
        classes = self._classes(data)
        names = data.patients
        patients = np.concatenate(
            [np.full(len(item), names.index(item.patient)) for item in data.recordings]
        )
        rows = classes != UNKNOWN
        return methods.Labelled.of(
            clips[rows].flatten(0, 1),
            as_classes(np.repeat(classes[rows], data.detector.channels)),
            as_classes(np.repeat(patients[rows], data.detector.channels)),
            len(self._names),
        )
