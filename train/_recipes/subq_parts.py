"""What the two subcutaneous recipes share: their signal path, their scaling and the VAE."""

from typing import Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from implantc.core import InputError
from implantc.core._face import Array
from implantc.pipeline._face import SIGNAL_PATHS, Pipeline, spec
from implantc.train._data import Dataset
from implantc.train._loop import as_tensor, fit_module
from implantc.train._recipe import Options

_LATENT = 2


class SubqOptions(Options):
    mains_hz: Literal[50, 60] = Field(50, description="the frequency of the notch, 50 or 60")
    # At 1 the latent space collapses, and the decoder gives a constant whatever it is shown.
    kl_weight: float = Field(0.02, ge=0, description="the weight of the VAE's KL term")


def subq_front(channels: tuple[str, ...], options: SubqOptions, *stages: spec.Stage) -> Pipeline:
    path = SIGNAL_PATHS["subq14"]
    return path.pipeline(channels, mains_hz=options.mains_hz).with_stages(*stages)


def scale_of_background(data: Dataset, is_background: Array) -> tuple[spec.Scale, Array]:
    """The min-max scaling of the background's features, and a scaled row for each channel."""
    background = data.real("features")[is_background]
    if not len(background):
        raise InputError("The training recordings hold no background; add some without events.")
    scale = spec.Scale(method="minmax").fitted([data.detector.ports["features"]], [background])
    return scale, scale.apply(background).reshape(-1, background.shape[-1])


class Vae(nn.Module):
    """For one channel's features, scaled to lie between 0 and 1."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(width, width), nn.ReLU())
        self.mean = nn.Linear(width, _LATENT)
        self.log_variance = nn.Linear(width, _LATENT)
        self.decoder = nn.Sequential(nn.Linear(_LATENT, width), nn.ReLU(), nn.Linear(width, width))

    def forward(self, features: Tensor) -> Tensor:
        """Decoding the latent mean makes the score repeatable."""
        return torch.sigmoid(self.decoder(self.mean(self.encoder(features))))

    def loss(self, features: Tensor, kl_weight: float) -> Tensor:
        hidden = self.encoder(features)
        mean, log_variance = self.mean(hidden), self.log_variance(hidden)
        latent = mean + torch.randn_like(mean) * torch.exp(log_variance / 2)
        cross_entropy = nn.functional.binary_cross_entropy_with_logits(
            self.decoder(latent), features, reduction="sum"
        )
        divergence: Tensor = (mean**2 + log_variance.exp() - log_variance - 1).sum() / 2
        return (cross_entropy + kl_weight * divergence) / len(features)


def train_vae(
    examples: Array,
    kl_weight: float,
    *,
    epochs: int,
    learning_rate: float = 1e-4,
    batch_size: int = 64,
) -> tuple[Vae, list[float]]:
    """The defaults are the published ones."""
    vae = Vae(examples.shape[1])
    losses = fit_module(
        vae,
        lambda features: vae.loss(features, kl_weight),
        [as_tensor(np.clip(examples, 0, 1))],
        optimiser=torch.optim.Adam(vae.parameters(), lr=learning_rate, fused=True),
        epochs=epochs,
        batch_size=batch_size,
    )
    return vae, losses
