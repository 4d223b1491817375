"""From the transformer's state after one step to the chances of each sample in the next."""

import math

import torch
from torch import Tensor, nn

from implantc.train._recipes.eeg_gpt.levels import CENTRES, CLIP, LEVEL_STEP, LEVELS, to_levels

RECENT = 32  # samples that a linear prediction reads; at most a patch
_SEGMENT = 512  # samples in each piece that a spectrum is averaged over
_BANDS = 16
_KNEE = 0.016  # of the sampling rate. Above it, each band is wider than the last.
_LEAST_LOGIT = -60  # below this, probabilities are denormal, and slow


class Head(nn.Module):
    """Calling it turns each state into a rule, which holds for all the samples of the next step."""

    def logits(self, rules: Tensor, recent: Tensor) -> Tensor:
        """For each level of the sample that follows the `recent` ones."""
        raise NotImplementedError

    def loss(self, rules: Tensor, recent: Tensor, wanted: Tensor) -> Tensor:
        """Cross-entropy on the levels, plus the squared error of the waveform that they imply."""
        chances = self.logits(rules, recent).log_softmax(dim=-1)
        cross_entropy = nn.functional.nll_loss(chances.flatten(0, -2), to_levels(wanted).flatten())
        return cross_entropy + nn.functional.mse_loss(chances.exp() @ CENTRES, wanted)


class LevelHead(Head):
    """For steps of one sample, whose logits are the rule itself."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.levels = nn.Linear(width, LEVELS)

    def forward(self, states: Tensor) -> Tensor:
        rules: Tensor = self.levels(states)
        return rules

    def logits(self, rules: Tensor, recent: Tensor) -> Tensor:
        return rules


class SpectrumHead(Head):
    """A state gives the next patch's spectrum, as a gain in each band on the usual spectrum.

    The rule is the linear prediction, and its spread, that a signal of that spectrum follows. Such
    a rule is always stable, and broad bands can't give it a resonance that the data lack.
    """

    usual: Tensor
    floor: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        frequencies = torch.fft.rfftfreq(_SEGMENT)
        self.register_buffer("usual", torch.ones(len(frequencies)))
        self.register_buffer("floor", torch.full((len(frequencies),), LEVEL_STEP**2 / 12))
        places = torch.log1p(frequencies / _KNEE)
        places *= (_BANDS - 1) / places[-1]
        self._bands = (1 - (places - torch.arange(_BANDS)[:, None]).abs()).clamp(min=0)
        self._lags = (torch.arange(RECENT)[:, None] - torch.arange(RECENT)).abs()
        self.gains = nn.Linear(width, _BANDS)
        nn.init.zeros_(self.gains.weight)
        nn.init.zeros_(self.gains.bias)

    def start_from(self, signals: Tensor) -> None:
        """`signals` aren't yet clipped or rounded. What that will add to them is the floor.

        Clipping comes in rare bursts, which sampling hardly ever reaches. If its power were left to
        the gains, they would learn to keep it for those bursts, and it would be lost.
        """
        clipped = _mean_spectrum(signals.clamp(-CLIP, CLIP))
        self.usual = torch.minimum(clipped, _mean_spectrum(signals))
        self.floor = clipped - self.usual + LEVEL_STEP**2 / 12

    def forward(self, states: Tensor) -> Tensor:
        spectrum = self.usual * (self.gains(states) @ self._bands).exp() + self.floor
        # The Yule-Walker equations, in double because a spectrum may span 60 dB.
        covariances = torch.fft.irfft(spectrum.double())[..., : RECENT + 1]
        weights = torch.linalg.solve(covariances[..., self._lags], covariances[..., 1:])
        variance = covariances[..., :1] - (weights * covariances[..., 1:]).sum(-1, keepdim=True)
        return torch.cat([weights.flip(-1), variance.sqrt()], dim=-1).float()

    def logits(self, rules: Tensor, recent: Tensor) -> Tensor:
        mean, spread = self._bell(rules, recent)
        distance = (CENTRES - mean[..., None]) / spread[..., None]
        return (-(distance**2) / 2).clamp(min=_LEAST_LOGIT)

    def loss(self, rules: Tensor, recent: Tensor, wanted: Tensor) -> Tensor:
        """The area under a bell curve is known, so it needn't be summed over the levels."""
        mean, spread = self._bell(rules, recent)
        squared_error = (wanted - mean) ** 2
        area = math.sqrt(2 * math.pi) * spread / LEVEL_STEP
        cross_entropy = squared_error / (2 * spread**2) + area.log()
        return (cross_entropy + squared_error).mean()

    def _bell(self, rules: Tensor, recent: Tensor) -> tuple[Tensor, Tensor]:
        return (recent * rules[..., :-1]).sum(-1).clamp(-CLIP, CLIP), rules[..., -1]


class WeightHead(Head):
    """That of stored generators of version 1. A state changes a linear prediction's weights."""

    usual: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("usual", torch.zeros(RECENT + 1))
        self.change = nn.Linear(width, RECENT)

    def forward(self, states: Tensor) -> Tensor:
        rules: Tensor = self.change(states)
        return rules

    def logits(self, rules: Tensor, recent: Tensor) -> Tensor:
        mean = recent @ self.usual[:-1] + (recent.diff() * rules[..., :-1]).sum(-1) / 16
        spread = (self.usual[-1] + rules[..., -1]).exp() + LEVEL_STEP / 8
        distance = (CENTRES - mean.clamp(-CLIP, CLIP)[..., None]) / spread[..., None]
        logits: Tensor = -2 * (1 + distance**2).sqrt()
        return logits.clamp(min=_LEAST_LOGIT)


def _mean_spectrum(signals: Tensor) -> Tensor:
    """Scaled so that white noise has its variance at every frequency."""
    window = torch.hann_window(_SEGMENT)
    segments = signals.unfold(1, _SEGMENT, _SEGMENT // 2)
    powers = [torch.fft.rfft(part * window).abs().square().sum(0) for part in segments]
    return torch.stack(powers).mean(0) / (segments.shape[1] * window.square().sum())
