"""The three ways to train the clip classifier. Each returns its epochs' losses."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from implantc.train._classifier import class_weights
from implantc.train._loop import fit_module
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
    weights: Tensor

    @classmethod
    def of(cls, clips: Tensor, classes: Tensor, count: int) -> "Labelled":
        return cls(clips, classes, class_weights(classes, count))

    def loss(self, logits: Tensor, rows: Tensor) -> Tensor:
        return nn.functional.cross_entropy(logits, self.classes[rows], weight=self.weights)

    def draw(self, count: int) -> Tensor:
        return torch.randint(len(self.clips), (count,))


def supervised(model: ClipClassifier, data: Labelled, epochs: int) -> list[float]:
    return fit_module(
        model,
        lambda rows: data.loss(model.head(model.backbone(data.clips[rows])), rows),
        [torch.arange(len(data.clips))],
        optimiser=torch.optim.Adam(model.parameters(), lr=_UPPER_RATE),
        epochs=epochs,
        batch_size=_BATCH,
    )


def pretrain(
    model: ClipClassifier, tasks: SelfSupervision, clips_an_epoch: int, epochs: int
) -> list[float]:
    both = nn.ModuleList([model.backbone, tasks])
    return fit_module(
        both,
        lambda rows: tasks.loss(model.backbone, len(rows), reconstruct=True),
        [torch.arange(clips_an_epoch)],
        optimiser=torch.optim.Adam(both.parameters(), lr=_UPPER_RATE),
        epochs=epochs,
        batch_size=_BATCH,
    )


def bilevel(
    model: ClipClassifier,
    tasks: SelfSupervision,
    training: Labelled,
    validation: Labelled,
    *,
    epochs: int,
    gamma_step: float,
    ssl_weight: float,
) -> list[float]:
    penalty = Penalty(model.head)
    batches = math.ceil(len(training.clips) / _BATCH)
    steps = itertools.count()

    def loss(rows: Tensor) -> Tensor:
        gamma = min(gamma_step * (1 + next(steps) // batches), _MOST_GAMMA)
        others = validation.draw(len(rows))
        clips = torch.cat([training.clips[rows], validation.clips[others]])
        features, other_features = model.backbone(clips).chunk(2)
        upper = validation.loss(model.head(other_features), others)
        upper = upper + ssl_weight * tasks.loss(
            model.backbone, len(rows) // 2 + 1, reconstruct=False
        )

        def lower(head: Head, values: Tensor) -> Tensor:
            return training.loss(head(values), rows)

        return penalty.loss(gamma, upper, lower, model.head, features)

    groups = [
        {"params": [*model.parameters(), *tasks.parameters()], "lr": _UPPER_RATE},
        {"params": list(penalty.parameters()), "lr": _LOWER_RATE},
    ]
    return fit_module(
        nn.ModuleList([model, tasks, penalty]),
        loss,
        [torch.arange(len(training.clips))],
        optimiser=torch.optim.Adam(groups),
        epochs=epochs,
        batch_size=_BATCH,
    )
