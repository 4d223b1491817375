"""A causal transformer over the features of the latest windows."""

import math

import torch
from torch import Tensor, nn

STEPS = 8
WIDTH = 64
_LAYERS = 4
_HEADS = 4
_HIDDEN = 128


class Encoder(nn.Module):
    """From (batch, steps, features) to the last step's embedding."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.projection = nn.Linear(features, WIDTH)
        self.blocks = nn.ModuleList(_Block() for _ in range(_LAYERS))
        self.norm = nn.LayerNorm(WIDTH)

    def forward(self, sequences: Tensor) -> Tensor:
        """The last block works out only the step that is used."""
        hidden = self.projection(sequences)
        for index, block in enumerate(self.blocks, 1):
            hidden = block(hidden, first=STEPS - 1 if index == _LAYERS else 0)
        embedding: Tensor = self.norm(hidden).flatten(1)
        return embedding

    def every_step(self, sequences: Tensor) -> Tensor:
        hidden = self.projection(sequences)
        for block in self.blocks:
            hidden = block(hidden, first=0)
        embeddings: Tensor = self.norm(hidden)
        return embeddings

    def centre_on(self, mean: Tensor) -> None:
        """Take a mean off every embedding, as a common part would squeeze all cosines towards 1."""
        with torch.no_grad():
            self.norm.bias.sub_(mean)


class Joined(nn.Module):
    """The encoder as the pipeline feeds it, with its input in several parts."""

    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        self.encoder = encoder

    def forward(self, *parts: Tensor) -> Tensor:
        embedding: Tensor = self.encoder(torch.cat(parts, dim=2) if parts[1:] else parts[0])
        return embedding


class _Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.attention_norm = nn.LayerNorm(WIDTH)
        self.query = nn.Linear(WIDTH, WIDTH)
        self.key = nn.Linear(WIDTH, WIDTH, bias=False)  # the softmax would cancel a bias
        self.value = nn.Linear(WIDTH, WIDTH)
        self.mix = nn.Linear(WIDTH, WIDTH)
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(WIDTH), nn.Linear(WIDTH, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, WIDTH)
        )
        self.distance_bias: Tensor
        self.register_buffer("distance_bias", _distance_bias(), persistent=False)

    def forward(self, hidden: Tensor, first: int) -> Tensor:
        """The steps from `first` on."""
        normed = self.attention_norm(hidden)
        keys, values = _by_head(self.key(normed)), _by_head(self.value(normed))
        if first:
            hidden, normed = hidden[:, first:], normed[:, first:]
        queries = _by_head(self.query(normed) / math.sqrt(WIDTH // _HEADS))
        weights = (queries @ keys.transpose(2, 3) + self.distance_bias[:, first:]).softmax(dim=-1)
        hidden = hidden + self.mix((weights @ values).transpose(1, 2).flatten(2))
        result: Tensor = hidden + self.feed_forward(hidden)
        return result


def _by_head(values: Tensor) -> Tensor:
    return values.reshape(values.shape[0], -1, _HEADS, WIDTH // _HEADS).transpose(1, 2)


def _distance_bias() -> Tensor:
    """The causal mask, and for each head a penalty that grows with distance (ALiBi).

    A learned position would leave the last step untrained, as no next window follows it.
    """
    steps = torch.arange(STEPS)
    distance = steps[:, None] - steps
    slopes = 0.5 ** torch.arange(_HEADS)
    return (-slopes[:, None, None] * distance).masked_fill(distance < 0, -1e9)
