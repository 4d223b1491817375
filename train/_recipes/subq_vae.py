"""PGES on two subcutaneous channels, as an anomaly that a VAE of background can't rebuild."""

from typing import Any

import numpy as np

from implantc.core._face import Array, log
from implantc.pipeline._face import Pipeline, spec
from implantc.train._data import Dataset
from implantc.train._model_files import calibration_sample, to_onnx
from implantc.train._recipe import Recipe, Trained
from implantc.train._recipes.subq_parts import (
    SubqOptions,
    scale_of_background,
    subq_front,
    train_vae,
)
from implantc.train._thresholds import best_f1_threshold

_BACKGROUND_QUANTILE = 0.99


class SubqVae(Recipe[SubqOptions]):
    name = "subq-vae"
    summary = "PGES on two subcutaneous channels, by a VAE's reconstruction error, as published"
    device = "subq"
    options_type = SubqOptions

    def front(self, channels: tuple[str, ...]) -> Pipeline:
        return subq_front(channels, self.options, spec.Features(set="subq14"))

    def fit(self, data: Dataset) -> Trained:
        training, validation = data.split(self.options.seed)
        scale, examples = scale_of_background(training, self._is_background(training))
        vae, losses = train_vae(examples, self.options.kl_weight, epochs=self.options.epochs or 100)

        scoring = data.detector.pipeline.followed_by(
            scale,
            spec.NetworkStage(),
            spec.ReconstructionError(name="score", inputs=("scale", "network")),
        )
        calibration = [calibration_sample(examples, self.options.seed)]
        results = {"first_loss": losses[0], "last_loss": losses[-1]}
        trained = Trained(to_onnx(vae, calibration), scoring, calibration, results)

        choice = self._choose_threshold(validation.extended(trained.compile().detector()))
        pipeline = scoring.followed_by(
            spec.Threshold(name="decision", value=choice["threshold"]),
            spec.Vote(seconds=10),
            spec.Events(label=self.options.label, alarm_seconds=(50, 80)),
        )
        return trained.with_pipeline(pipeline, **choice)

    def _is_background(self, data: Dataset) -> Array:
        return ~(data.touches("seizure") | data.touches(self.options.label))

    def _choose_threshold(self, validation: Dataset) -> dict[str, Any]:
        scores = validation.real("score").ravel()
        positive = validation.inside(self.options.label)
        background = self._is_background(validation)
        if positive.any():
            judged = positive | background
            threshold, f1 = best_f1_threshold(scores[judged], positive[judged])
            return {"threshold": threshold, "validation_f1": f1}
        log.info(
            f"No validation patient has '{self.options.label}' labelled, so the threshold is set "
            f"at the {_BACKGROUND_QUANTILE} quantile of their background."
        )
        ordinary = scores[background] if background.any() else scores
        return {"threshold": float(np.quantile(ordinary, _BACKGROUND_QUANTILE))}
