"""A transformer encoder over a whole window, which answers the question of its task."""

import torch
from torch import Tensor, nn

from implantc.train._recipes.eeg_gpt.generator import Generator
from implantc.train._recipes.eeg_gpt.transformer import Shape, Transformer, positions


class Predictor(nn.Module):
    """Takes (windows, channels, samples), and gives the probabilities of no and yes."""

    def __init__(self, shape: Shape, channels: int, samples: int) -> None:
        super().__init__()
        self.projection = nn.Conv1d(channels, shape.width, shape.patch, stride=shape.patch)
        self._positions = positions(samples // shape.patch, shape.width)
        self.transformer = Transformer(shape)
        self.head = nn.Linear(shape.width, 2)

    def start_from(self, generator: Generator) -> None:
        self.transformer.load_state_dict(generator.transformer.state_dict())
        embedding = generator.embedding
        if isinstance(embedding, nn.Linear) and self.projection.bias is not None:
            # The channels are summed, and the sum of independent ones grows as the root.
            share = self.projection.in_channels**-0.5
            with torch.no_grad():
                self.projection.weight.copy_(embedding.weight[:, None] * share)
                self.projection.bias.copy_(embedding.bias)

    def logits(self, windows: Tensor) -> Tensor:
        steps = self.projection(windows).transpose(1, 2) + self._positions
        logits: Tensor = self.head(self.transformer(steps, causal=False).mean(dim=1))
        return logits

    def forward(self, windows: Tensor) -> Tensor:
        return torch.softmax(self.logits(windows), dim=1)
