"""The three ways to train the clip classifier. Each returns its epochs' losses."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import CosineAnnealingLR

from implantc.train._classifier import class_weights
from implantc.train._loop import Loss, fit_module
from implantc.train._recipes.seeg_bilevel.bilevel import Head, Penalty
from implantc.train._recipes.seeg_bilevel.network import ClipClassifier
from implantc.train._recipes.seeg_bilevel.self_supervision import SelfSupervision

_BATCH = 16
_UPPER_RATE = 1e-3
_LOWER_RATE = 1e-4
_MOST_GAMMA = 0.9  # at 1 the upper loss would be gone


@dataclass(frozen=True)
class Labelled:
    clips: Tensor
    classes: Tensor
    patients: Tensor  # a number for each clip
    weights: Tensor

    @classmethod
    def of(cls, clips: Tensor, classes: Tensor, patients: Tensor, count: int) -> "Labelled":
        return cls(clips, classes, patients, class_weights(classes, count))

    def halves(self) -> tuple["Labelled", "Labelled"]:
        """The patients in two groups, at random. A lone patient is in both."""
        patients = torch.unique(self.patients)
        if len(patients) == 1:
            return self, self
        first = torch.isin(self.patients, patients[torch.randperm(len(patients))[::2]])
        return self._only(first), self._only(~first)

    def loss(self, logits: Tensor, rows: Tensor) -> Tensor:
        return nn.functional.cross_entropy(logits, self.classes[rows], weight=self.weights)

    def draw(self, count: int) -> Tensor:
        return torch.randint(len(self.clips), (count,))

    def _only(self, rows: Tensor) -> "Labelled":
        return self.of(self.clips[rows], self.classes[rows], self.patients[rows], len(self.weights))


def supervised(model: ClipClassifier, data: Labelled, epochs: int) -> list[float]:
    def loss(rows: Tensor) -> Tensor:
        return data.loss(model.head(model.backbone(data.clips[rows])), rows)

    return _fit({model: _UPPER_RATE}, loss, len(data.clips), epochs)


def pretrain(
    model: ClipClassifier, tasks: SelfSupervision, clips_an_epoch: int, epochs: int
) -> list[float]:
    def loss(rows: Tensor) -> Tensor:
        return tasks.loss(model.backbone, len(rows), reconstruct=True)

    return _fit({model.backbone: _UPPER_RATE, tasks: _UPPER_RATE}, loss, clips_an_epoch, epochs)


def bilevel(
    model: ClipClassifier,
    tasks: SelfSupervision,
    data: Labelled,
    *,
    epochs: int,
    gamma_step: float,
    ssl_weight: float,
) -> list[float]:
    penalty = Penalty(model.head)
    clips_an_epoch = math.ceil(len(data.clips) / 2)  # as a step takes a batch from each half

    def plan() -> Iterator[tuple[float, Labelled, Labelled]]:
        for epoch in range(1, epochs + 1):
            # While gamma is small, nearly all is learned from the validation half. So the
            # patients are dealt anew, or the others' labels would go to waste.
            settings = (min(gamma_step * epoch, _MOST_GAMMA), *data.halves())
            yield from itertools.repeat(settings, math.ceil(clips_an_epoch / _BATCH))

    steps = plan()

    def loss(batch: Tensor) -> Tensor:
        gamma, training, validation = next(steps)
        rows, others = training.draw(len(batch)), validation.draw(len(batch))
        clips = torch.cat([training.clips[rows], validation.clips[others]])
        features, other_features = model.backbone(clips).chunk(2)
        upper = validation.loss(model.head(other_features), others)
        upper = upper + ssl_weight * tasks.loss(
            model.backbone, len(rows) // 2 + 1, reconstruct=False
        )

        def lower(head: Head, values: Tensor) -> Tensor:
            return training.loss(head(values), rows)

        return penalty.loss(gamma, upper, lower, model.head, features)

    rates = {model: _UPPER_RATE, tasks: _UPPER_RATE, penalty: _LOWER_RATE}
    return _fit(rates, loss, clips_an_epoch, epochs)


def _fit(rates: dict[nn.Module, float], loss: Loss, clips: int, epochs: int) -> list[float]:
    """Each module's rate falls to zero, so that the last few batches don't decide the result."""
    groups = [{"params": list(part.parameters()), "lr": rate} for part, rate in rates.items()]
    optimiser = torch.optim.Adam(groups)
    return fit_module(
        nn.ModuleList(rates),
        loss,
        [torch.arange(clips)],
        optimiser=optimiser,
        epochs=epochs,
        batch_size=_BATCH,
        schedule=CosineAnnealingLR(optimiser, epochs * math.ceil(clips / _BATCH)),
    )
