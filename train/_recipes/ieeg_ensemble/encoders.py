"""The three networks: FDBB on the spectrum, TDBB on the waveform, EMC on engineered features."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import torch
from sklearn.metrics import roc_auc_score
from torch import Tensor, nn

from implantc.train._classifier import in_batches
from implantc.train._loop import fit_module

_DROPOUT = {"fdbb": 0.75, "tdbb": 0.9, "emc": 0.4}
_PATIENCE = 10
_LOSS_WEIGHT = 0.01  # beside the AUC, so that it only decides between epochs that rank alike
_CLIP = 16  # in typical deviations
_TANH_STEPS = 128  # from 0 to 1 in int8, which stops one step short of 1
_FLAT = 0.002  # in the waveform's unit of 100 µV


@dataclass(frozen=True)
class Widths:
    dense: tuple[int, ...]
    filters: tuple[int, ...]
    learned: int  # features that each encoder gives


WIDTHS = {
    "published": Widths(dense=(256, 128), filters=(32, 64, 128), learned=32),
    "device": Widths(dense=(64,), filters=(8, 16, 16), learned=8),
}


class Classifier(nn.Module):
    """An encoder for one channel, and the head that all three have in common."""

    def __init__(self, kind: str, inputs: int, widths: Widths) -> None:
        super().__init__()
        if kind == "tdbb":
            body = [
                _Centred(),
                *_convolutions(widths.filters),
                nn.Dropout(_DROPOUT[kind]),
                _MeanOverTime(),
            ]
            found = widths.filters[-1]
        else:
            body = [*_dense([inputs, *widths.dense]), nn.Dropout(_DROPOUT[kind])]
            found = widths.dense[-1]
        self.encoder = nn.Sequential(*body, nn.Linear(found, widths.learned), nn.Tanh())
        self.head = nn.Linear(widths.learned, 1)

    def forward(self, values: Tensor) -> Tensor:
        return torch.sigmoid(self.head(self.encoder(values)))

    def learned_features(self, values: Tensor) -> Tensor:
        """The encoder's outputs, rounded as on the chip.

        Many lie just under 1. A forest that split them there would have branches that the chip
        can never take.
        """
        steps = (in_batches(self.encoder, values) * _TANH_STEPS).round()
        return steps.clamp(max=_TANH_STEPS - 1) / _TANH_STEPS

    def loss(self, values: Tensor, truth: Tensor) -> Tensor:
        logits = self.head(self.encoder(values))[:, 0]
        return nn.functional.binary_cross_entropy_with_logits(logits, truth)

    def fit(self, training: Sequence[Tensor], validation: Sequence[Tensor], epochs: int) -> int:
        """Each set is examples and their truth. Returns how many epochs were run."""
        if isinstance(self.encoder[0], _Centred):
            self.encoder[0].fit(training[0])
        losses = fit_module(
            self,
            self.loss,
            training,
            optimiser=torch.optim.Adam(self.parameters(), lr=2e-3, fused=True),
            epochs=epochs,
            batch_size=128,
            validation=lambda: self._shortfall(*validation),
            patience=_PATIENCE,
        )
        return len(losses)

    def _shortfall(self, values: Tensor, truth: Tensor) -> float:
        """How badly it ranks the examples.

        Cross-entropy alone won't do. Other patients' scores are shifted, so it is often lowest
        for an untrained network, which says 0.5 to everything.
        """
        found = in_batches(self, values)[:, 0]
        loss = nn.functional.binary_cross_entropy(found, truth).item()
        if truth.min() == truth.max():
            return loss
        return 1 - float(roc_auc_score(truth, found)) + _LOSS_WEIGHT * loss


class Trend(nn.Module):
    """A value's short running mean less its long one, from how far the value is above each."""

    def forward(self, long_change: Tensor, short_change: Tensor) -> Tensor:
        return long_change - short_change


class ForestInput(nn.Module):
    """The chosen columns of the learned and engineered features, side by side.

    `parts` has the module for each block of columns, and the places of the inputs that it reads.
    """

    def __init__(
        self, parts: Sequence[tuple[nn.Module, Sequence[int]]], columns: Sequence[int] | None = None
    ) -> None:
        super().__init__()
        self.parts = nn.ModuleList(module for module, _ in parts)
        self._reads = [places for _, places in parts]
        self._columns = None if columns is None else torch.tensor(columns)

    def forward(self, *inputs: Tensor) -> Tensor:
        blocks = [
            part(*(inputs[place] for place in places))
            for part, places in zip(self.parts, self._reads, strict=True)
        ]
        joined = torch.cat(blocks, dim=1) if len(blocks) > 1 else blocks[0]
        return joined if self._columns is None else joined.index_select(1, self._columns)


class _Centred(nn.Module):
    """Takes out each window's mean, and scales all windows alike, so that amplitude still shows."""

    def __init__(self) -> None:
        super().__init__()
        self._gain = 1.0

    def fit(self, windows: Tensor) -> None:
        # The median of those that aren't flat, since artefacts are a hundred times as large.
        deviations = windows.std(dim=1)
        live = deviations[deviations > _FLAT]
        self._gain = 1 / live.median().item() if len(live) else 1.0

    def forward(self, values: Tensor) -> Tensor:
        centred = values - values.mean(dim=1, keepdim=True)
        return (centred * self._gain).clamp(-_CLIP, _CLIP)


class _MeanOverTime(nn.Module):
    def forward(self, values: Tensor) -> Tensor:
        return values.mean(dim=2)


def _dense(widths: Sequence[int]) -> list[nn.Module]:
    return [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.ReLU())]


def _convolutions(filters: Sequence[int]) -> list[nn.Module]:
    layers: list[nn.Module] = [
        nn.Unflatten(1, (1, -1)),
        nn.Conv1d(1, filters[0], 16, stride=4),
        nn.BatchNorm1d(filters[0]),
        nn.ReLU(),
    ]
    for before, after in pairwise(filters):
        layers += [nn.Conv1d(before, after, 5, stride=2), nn.BatchNorm1d(after), nn.ReLU()]
    return layers
