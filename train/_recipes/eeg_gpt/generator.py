"""A GPT over one channel's samples, each cut to one of 512 levels."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

from implantc.train._loop import fit_module
from implantc.train._recipes.eeg_gpt.transformer import Memory, Shape, Transformer, positions

CLIP = 5.0  # standard deviations
LEVELS = 512
_LEVEL_STEP = 2 * CLIP / (LEVELS - 1)
_CENTRES = torch.linspace(-CLIP, CLIP, LEVELS)
_RECENT = 32  # samples that the head of a patched generator reads; at most a patch
_BATCH = 8


def to_levels(samples: Tensor) -> Tensor:
    return ((samples.clamp(-CLIP, CLIP) + CLIP) / _LEVEL_STEP).round().long()


def rounded(samples: Tensor) -> Tensor:
    """Each sample as the centre of its level."""
    return _CENTRES[to_levels(samples)]


class Generator(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self.transformer = Transformer(shape)
        self._positions = positions(shape.context, shape.width)
        self.embedding: nn.Embedding | nn.Linear
        self.head: _LevelHead | _PatchHead
        if shape.patch == 1:
            self.embedding = nn.Embedding(LEVELS, shape.width)
            self.head = _LevelHead(shape.width)
            # Neighbouring levels start alike, or each would have to be learned alone.
            with torch.no_grad():
                self.embedding.weight.copy_(4 * positions(LEVELS, shape.width))
        else:
            self.embedding = nn.Linear(shape.patch, shape.width)
            self.head = _PatchHead(shape.width)

    @property
    def crop_samples(self) -> int:
        """The length of a training example: a context, and one more step to predict."""
        return (self.shape.context + 1) * self.shape.patch

    def logits(self, samples: Tensor, places: Tensor) -> Tensor:
        """For the samples at these places, all after the first step, given those before each."""
        patch = self.shape.patch
        states = self._states(samples[:, :-patch])[:, places // patch - 1]
        before = nn.functional.pad(samples, (_RECENT, 0)).unfold(1, _RECENT, 1)
        found: Tensor = self.head(states, before[:, places])
        return found

    def loss(self, samples: Tensor) -> Tensor:
        """Cross-entropy on the levels, plus the squared error of the waveform that they imply."""
        levels = to_levels(samples)
        # Scoring every sample of a patch would cost far more than the transformer does.
        stride = max(self.shape.patch // 8, 1)
        places = torch.arange(self.shape.patch, samples.shape[1], stride)
        chances = self.logits(_CENTRES[levels], places).log_softmax(dim=2)
        wanted = levels[:, places]
        cross_entropy = nn.functional.nll_loss(chances.flatten(0, 1), wanted.flatten())
        return cross_entropy + nn.functional.mse_loss(chances.exp() @ _CENTRES, _CENTRES[wanted])

    def fit(self, signals: Tensor, *, epochs: int, crops: int, learning_rate: float) -> list[float]:
        """Each row of `signals` is a stretch of one channel. An epoch is `crops` random pieces."""
        pieces = signals.unfold(1, self.crop_samples, 1)

        def draw(count: int) -> Tensor:
            rows, starts = (torch.randint(size, (count,)) for size in pieces.shape[:2])
            return pieces[rows, starts]

        if isinstance(self.head, _PatchHead):
            self.head.start_from(rounded(draw(256)))
        return fit_module(
            self,
            lambda rows: self.loss(draw(len(rows))),
            [torch.arange(crops)],
            optimiser=torch.optim.AdamW(self.parameters(), lr=learning_rate),
            epochs=epochs,
            batch_size=_BATCH,
        )

    @torch.no_grad()
    def sample(self, signals: int, *, temperature: float, top_k: int) -> Iterator[Tensor]:
        """Endless samples, starting from silence: a value for each signal at a time."""
        patch, context = self.shape.patch, self.shape.context
        half = context // 2
        past = torch.zeros(signals, max(half * patch, _RECENT))
        while True:
            # When the context is full it starts again from its latter half.
            memories: list[Memory] = [[] for _ in self.transformer.blocks]
            state = self._states(past[:, -half * patch :], memories)[:, -1]
            for step in range(half, context):
                for _ in range(patch):
                    logits = self.head(state, past[:, -_RECENT:])
                    drawn = _CENTRES[draw_levels(logits, temperature, top_k)]
                    past = torch.cat([past[:, 1:], drawn[:, None]], dim=1)
                    yield drawn
                state = self._states(past[:, -patch:], memories, first=step)[:, -1]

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


class _LevelHead(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.levels = nn.Linear(width, LEVELS)

    def forward(self, states: Tensor, recent: Tensor) -> Tensor:
        logits: Tensor = self.levels(states)
        return logits


class _PatchHead(nn.Module):
    """A state spans a patch, so it gives the rule by which each sample follows the recent ones.

    The rule is a linear prediction and its spread, and the logits are a bell curve around it.
    """

    usual: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("usual", torch.zeros(_RECENT + 1))
        self.change = nn.Linear(width, _RECENT)
        nn.init.zeros_(self.change.weight)
        nn.init.zeros_(self.change.bias)

    def start_from(self, samples: Tensor) -> None:
        """Least squares finds the average rule, which gradient descent would be slow to."""
        rows = samples.unfold(1, _RECENT + 1, 4).flatten(0, 1).double()
        before, after = rows[:, :-1], rows[:, -1]
        products = before.T @ before + 1e-6 * torch.eye(_RECENT)
        weights = torch.linalg.solve(products, before.T @ after)
        spread = (before @ weights - after).std().clamp(min=_LEVEL_STEP)
        self.usual = torch.cat([weights, spread.log()[None]]).float()

    def forward(self, states: Tensor, recent: Tensor) -> Tensor:
        change = self.change(states)
        # Changes weigh differences, so they can't make the rule drift away at 0 Hz.
        mean = recent @ self.usual[:-1] + (recent.diff() * change[..., :-1]).sum(-1) / 16
        spread = (self.usual[-1] + change[..., -1]).exp() + _LEVEL_STEP / 8
        distance = (_CENTRES - mean.clamp(-CLIP, CLIP)[..., None]) / spread[..., None]
        # Its tails fall only exponentially, so that one wild sample can't swamp the loss.
        logits: Tensor = -2 * (1 + distance**2).sqrt()
        return logits.clamp(min=-60)  # below this, probabilities are denormal, and slow
