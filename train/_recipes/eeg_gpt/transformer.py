"""The transformer that the generator and the predictor share, and its two sizes."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

# A block's keys and values for the steps so far, so that sampling needn't compute them again.
Memory = list[Tensor]
# Longer inputs attend in parts. All the weights of 7,500 steps would take 225 MB in int8.
_QUERIES_AT_ONCE = 250


@dataclass(frozen=True)
class Shape:
    blocks: int
    width: int
    heads: int
    feed_forward: int
    patch: int  # samples in a step
    context: int  # steps that the generator sees


SHAPES = {
    "published": Shape(blocks=4, width=128, heads=4, feed_forward=512, patch=1, context=512),
    "device": Shape(blocks=2, width=32, heads=2, feed_forward=64, patch=50, context=20),
}


class Transformer(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(_Block(shape) for _ in range(shape.blocks))
        self.norm = nn.LayerNorm(shape.width)

    def forward(
        self, steps: Tensor, *, causal: bool, memories: list[Memory] | None = None
    ) -> Tensor:
        """Once `memories` hold earlier steps, give it one step at a time."""
        for index, block in enumerate(self.blocks):
            steps = block(steps, causal, memories[index] if memories else None)
        result: Tensor = self.norm(steps)
        return result


class _Block(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        width = shape.width
        self._heads = (shape.heads, width // shape.heads)
        self.attention_norm = nn.LayerNorm(width)
        self.projections = nn.ModuleList(nn.Linear(width, width) for _ in range(3))
        self.attention_out = nn.Linear(width, width)
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, shape.feed_forward),
            nn.ReLU(),
            nn.Linear(shape.feed_forward, width),
        )

    def forward(self, steps: Tensor, causal: bool, memory: Memory | None) -> Tensor:
        normed = self.attention_norm(steps)
        query, key, value = (
            projection(normed).reshape(*steps.shape[:2], *self._heads).transpose(1, 2)
            for projection in self.projections
        )
        if memory:
            key, value = torch.cat([memory[0], key], 2), torch.cat([memory[1], value], 2)
            causal = False  # the one new step may see them all
        if memory is not None:
            memory[:] = key, value
        attend = nn.functional.scaled_dot_product_attention
        if causal or query.shape[2] <= _QUERIES_AT_ONCE:
            seen = attend(query, key, value, is_causal=causal)
        else:
            parts = torch.split(query, _QUERIES_AT_ONCE, dim=2)
            seen = torch.cat([attend(part, key, value) for part in parts], dim=2)
        steps = steps + self.attention_out(seen.transpose(1, 2).reshape(steps.shape))
        result: Tensor = steps + self.feed_forward(steps)
        return result


def positions(steps: int, width: int) -> Tensor:
    """Sinusoids, which unlike learned positions carry over to the predictor's longer input."""
    angles = torch.arange(steps)[:, None] * 10_000 ** (-torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], dim=2).flatten(1) / 4
