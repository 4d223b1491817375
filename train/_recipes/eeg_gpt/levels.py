"""The generator's vocabulary: 512 levels, evenly spaced over 5 standard deviations each way."""

import torch
from torch import Tensor

CLIP = 5.0  # standard deviations
LEVELS = 512
LEVEL_STEP = 2 * CLIP / (LEVELS - 1)
CENTRES = torch.linspace(-CLIP, CLIP, LEVELS)


def to_levels(samples: Tensor) -> Tensor:
    return ((samples.clamp(-CLIP, CLIP) + CLIP) / LEVEL_STEP).round().long()


def rounded(samples: Tensor) -> Tensor:
    """Each sample as the centre of its level."""
    return CENTRES[to_levels(samples)]
