"""What the encoder learns from: the next window, and optionally the labels."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from implantc.train._classifier import UNKNOWN
from implantc.train._recipes.dactrl.encoder import STEPS, WIDTH, Encoder
from implantc.train._recipes.dactrl.transfer.methods import contrast

_CONTRAST_WEIGHT = 0.2
_TEMPERATURE = 0.2  # of the cosine that tells the classes apart
_RESTARTS = 0.3  # the share of sequences whose history is cut short
# How sequences are varied, in standard deviations of the features.
_NOISE = 0.2  # of each window
_SHIFT = 0.5  # of a whole sequence, as from one patient to another
# Given the changes too, it should lean on those, so the levels are moved further.
_SHIFT_OF_LEVELS, _SHIFT_OF_CHANGES, _GAIN = 1.0, 0.4, 1.0


class Learner(nn.Module):
    """The encoder, with the layers that only training needs."""

    def __init__(
        self, channels: int, features: Sequence[str], *, baseline: bool, supervised: bool
    ) -> None:
        super().__init__()
        shifts = [_SHIFT_OF_LEVELS, _SHIFT_OF_CHANGES] if baseline else [_SHIFT]
        self._shape = (len(shifts), channels, len(features))
        width = len(shifts) * channels * len(features)
        self.encoder = Encoder(width)
        self.next_window = nn.Linear(WIDTH, width)
        self.direction = nn.Parameter(0.1 * torch.randn(WIDTH))
        self._supervised = supervised
        self._shifts = torch.tensor(shifts)[:, None, None]
        self._gains = torch.zeros(self._shape)
        if baseline:
            self._gains[0] = _GAIN * torch.tensor([_moved_by_gain(name) for name in features])

    def loss(self, sequences: Tensor, labels: Tensor) -> Tensor:
        """`labels` are those of every step: 1, 0 or UNKNOWN."""
        sequences, labels = _restarted(sequences, labels)
        sequences = self._varied(sequences)
        embeddings = self.encoder.every_step(sequences + _NOISE * torch.randn_like(sequences))
        predicted, actual = self.next_window(embeddings[:, :-1]), sequences[:, 1:]
        angle = 1 - nn.functional.cosine_similarity(predicted, actual, dim=-1).mean()
        loss = angle + nn.functional.mse_loss(predicted, actual)
        known = labels != UNKNOWN
        if not (self._supervised and known.any()):
            return loss
        last = embeddings[known[:, -1], -1]
        classes = labels[known[:, -1], -1]
        together = contrast(last, last, classes[:, None] == classes)
        # By cosine, as the prototypes will judge.
        cosines = nn.functional.cosine_similarity(embeddings[known], self.direction, dim=-1)
        mistakes = nn.functional.binary_cross_entropy_with_logits(
            cosines / _TEMPERATURE, labels[known].float()
        )
        return loss + _CONTRAST_WEIGHT * together + mistakes

    def _varied(self, sequences: Tensor) -> Tensor:
        count, (inputs, _, features) = len(sequences), self._shape
        values = sequences.reshape(count, STEPS, *self._shape)
        # Which side a channel is on means nothing from one patient to the next.
        values = torch.where(torch.rand(count, 1, 1, 1, 1) < 0.5, values.flip(3), values)
        shift = self._shifts * torch.randn(count, 1, inputs, 1, features)
        gain = self._gains * torch.randn(count, 1, 1, 1, 1)
        return (values + shift + gain).flatten(2)


def _restarted(sequences: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """After a gap the firmware repeats the first window. Unless that happens to every class, the
    encoder learns that recordings begin with background."""
    count = len(sequences)
    oldest = torch.randint(STEPS, (count, 1)) * (torch.rand(count, 1) < _RESTARTS)
    kept = torch.arange(count)[:, None], torch.arange(STEPS).maximum(oldest)
    return sequences[kept], labels[kept]


def _moved_by_gain(feature: str) -> float:
    """Which way a larger signal moves a feature."""
    if feature == "suppression_ratio":
        return -1.0
    return float(feature in ("rms", "variance", "line_length") or feature.endswith("_power"))
