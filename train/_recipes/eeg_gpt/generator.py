"""A GPT over one channel's samples, each cut to one of 512 levels."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import CosineAnnealingLR

from implantc.train._loop import fit_module
from implantc.train._recipes.eeg_gpt.heads import RECENT, Head, LevelHead, SpectrumHead, WeightHead
from implantc.train._recipes.eeg_gpt.levels import CENTRES, LEVELS, rounded, to_levels
from implantc.train._recipes.eeg_gpt.transformer import Memory, Shape, Transformer, positions

_BATCH = 8


class Generator(nn.Module):
    def __init__(
        self, shape: Shape, patch_head: type[SpectrumHead | WeightHead] = SpectrumHead
    ) -> None:
        super().__init__()
        self.shape = shape
        self.transformer = Transformer(shape)
        self._positions = positions(shape.context, shape.width)
        self.embedding: nn.Embedding | nn.Linear
        self.head: Head
        if shape.patch == 1:
            self.embedding = nn.Embedding(LEVELS, shape.width)
            self.head = LevelHead(shape.width)
            # Neighbouring levels start alike, or each would have to be learned alone.
            with torch.no_grad():
                self.embedding.weight.copy_(4 * positions(LEVELS, shape.width))
        else:
            self.embedding = nn.Linear(shape.patch, shape.width)
            self.head = patch_head(shape.width)

    @property
    def crop_samples(self) -> int:
        """The length of a training example: a context, and one more step to predict."""
        return (self.shape.context + 1) * self.shape.patch

    def logits(self, samples: Tensor) -> Tensor:
        """For each sample after the first step, given those before it."""
        return self.head.logits(*self._rules_and_recent(samples)).flatten(1, 2)

    def loss(self, samples: Tensor) -> Tensor:
        patch = self.shape.patch
        samples = rounded(samples)
        wanted = samples[:, patch:].reshape(len(samples), -1, patch)
        return self.head.loss(*self._rules_and_recent(samples), wanted)

    def fit(self, signals: Tensor, *, epochs: int, crops: int, learning_rate: float) -> list[float]:
        """Each row of `signals` is a stretch of one channel. An epoch is `crops` random pieces."""
        pieces = signals.unfold(1, self.crop_samples, 1)

        def draw(count: int) -> Tensor:
            rows, starts = (torch.randint(size, (count,)) for size in pieces.shape[:2])
            return pieces[rows, starts]

        if isinstance(self.head, SpectrumHead):
            self.head.start_from(signals)
        optimiser = torch.optim.AdamW(self.parameters(), lr=learning_rate, fused=True)
        return fit_module(
            self,
            lambda rows: self.loss(draw(len(rows))),
            [torch.arange(crops)],
            optimiser=optimiser,
            epochs=epochs,
            batch_size=_BATCH,
            schedule=CosineAnnealingLR(optimiser, epochs * math.ceil(crops / _BATCH)),
        )

    @torch.no_grad()
    def sample(self, signals: int, *, temperature: float, top_k: int) -> Iterator[Tensor]:
        """Endless samples, starting from silence: a value for each signal at a time."""
        patch, context = self.shape.patch, self.shape.context
        half = context // 2
        past = torch.zeros(signals, max(half * patch, RECENT))
        while True:
            # When the context is full it starts again from its latter half.
            memories: list[Memory] = [[] for _ in self.transformer.blocks]
            state = self._states(past[:, -half * patch :], memories)[:, -1]
            for step in range(half, context):
                rule = self.head(state)
                for _ in range(patch):
                    logits = self.head.logits(rule, past[:, -RECENT:])
                    drawn = CENTRES[draw_levels(logits, temperature, top_k)]
                    past = torch.cat([past[:, 1:], drawn[:, None]], dim=1)
                    yield drawn
                state = self._states(past[:, -patch:], memories, first=step)[:, -1]

    def _rules_and_recent(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        """For the samples after the first step, by signal, step and place in the step."""
        patch = self.shape.patch
        rules = self.head(self._states(samples[:, :-patch]))
        before = nn.functional.pad(samples, (RECENT, 0)).unfold(1, RECENT, 1)[:, patch:-1]
        return rules[:, :, None], before.reshape(len(samples), -1, patch, RECENT)

    def _states(
        self, samples: Tensor, memories: list[Memory] | None = None, *, first: int = 0
    ) -> Tensor:
        patch = self.shape.patch
        tokens = to_levels(samples) if patch == 1 else samples.reshape(len(samples), -1, patch)
        steps = self.embedding(tokens) + self._positions[first : first + tokens.shape[1]]
        states: Tensor = self.transformer(steps, causal=True, memories=memories)
        return states


def draw_levels(logits: Tensor, temperature: float, top_k: int) -> Tensor:
    levels = None
    if top_k < LEVELS:
        logits, levels = logits.topk(top_k)
    chosen = torch.multinomial(torch.softmax(logits / temperature, dim=1), 1)
    return (chosen if levels is None else levels.gather(1, chosen))[:, 0]
