"""What the encoder learns from: the next window, and optionally the labels."""

import torch
from torch import Tensor, nn

from implantc.train._classifier import UNKNOWN
from implantc.train._recipes.dactrl.encoder import STEPS, WIDTH, Encoder
from implantc.train._recipes.dactrl.transfer.methods import contrast

_CONTRAST_WEIGHT = 0.2
# How sequences are varied. The first two are in standard deviations of the features.
_SHIFT = 0.5  # of a whole sequence, as from one patient to another
_NOISE = 0.2  # of each window
_RESTARTS = 0.3  # the share whose history is cut short


class Learner(nn.Module):
    """The encoder, with the layer that only training needs."""

    def __init__(self, channels: int, features: int, *, contrastive: bool) -> None:
        super().__init__()
        self.encoder = Encoder(channels * features)
        self.next_window = nn.Linear(WIDTH, channels * features)
        self._channels = channels
        self._contrastive = contrastive

    def loss(self, sequences: Tensor, labels: Tensor) -> Tensor:
        """`labels` are those of the last step: 1, 0 or UNKNOWN."""
        sequences = self._varied(sequences)
        noisy = sequences + _NOISE * torch.randn_like(sequences)
        embeddings = self.encoder.every_step(noisy)
        predicted, actual = self.next_window(embeddings[:, :-1]), sequences[:, 1:]
        angle = 1 - nn.functional.cosine_similarity(predicted, actual, dim=-1).mean()
        loss = angle + nn.functional.mse_loss(predicted, actual)
        if self._contrastive:
            last = embeddings[:, -1]
            alike = (labels[:, None] == labels) & (labels != UNKNOWN)
            loss = loss + _CONTRAST_WEIGHT * contrast(last, last, alike)
        return loss

    def _varied(self, sequences: Tensor) -> Tensor:
        count = len(sequences)
        # After a gap the firmware repeats the first window. Unless that happens to every class,
        # the encoder learns that recordings begin with background.
        oldest = torch.randint(STEPS, (count, 1)) * (torch.rand(count, 1) < _RESTARTS)
        sequences = sequences[torch.arange(count)[:, None], torch.arange(STEPS).maximum(oldest)]
        # Which side a channel is on means nothing from one patient to the next.
        by_channel = sequences.reshape(count, STEPS, self._channels, -1)
        swapped = torch.where(torch.rand(count, 1, 1, 1) < 0.5, by_channel.flip(2), by_channel)
        shift = _SHIFT * torch.randn(count, 1, 1, by_channel.shape[-1])
        return (swapped + shift).flatten(2)
