"""Losses that teach the backbone from clips without labels."""

import torch
from torch import Tensor, nn

from implantc.train._recipes.seeg_bilevel.network import Backbone

_SKETCH = (8, 16)  # frames and bins of what reconstruction must rebuild


class SelfSupervision(nn.Module):
    """Its parameters are the heads of the three tasks.

    `clips` is (windows, channels, bins, frames), with each recording's windows together, and
    `lengths` says how many each recording has.
    """

    def __init__(self, width: int, clips: Tensor, lengths: Tensor) -> None:
        super().__init__()
        self.same_channel = nn.Linear(width, 1)
        self.swapped = nn.Linear(width, 1)
        self.decoder = nn.Linear(width, _SKETCH[0] * _SKETCH[1])
        self._clips = clips
        self._lengths = lengths.repeat_interleave(lengths)
        self._starts = (lengths.cumsum(0) - lengths).repeat_interleave(lengths)

    def loss(self, backbone: Backbone, count: int, *, reconstruct: bool) -> Tensor:
        """On `count` random clips."""
        windows = torch.randint(len(self._clips), (count,))
        channels = torch.randint(self._clips.shape[1], (count,))
        clips = self._clips[windows, channels]
        partners, same = self.partners(windows, channels)
        shuffled, swapped = swap_context(clips)
        own, partner, context = backbone(torch.cat([clips, partners, shuffled])).chunk(3)

        cross_entropy = nn.functional.binary_cross_entropy_with_logits
        total = cross_entropy(self.same_channel((own - partner).abs())[:, 0], same.float())
        total = total + cross_entropy(self.swapped(context)[:, 0], swapped.float())
        if reconstruct:
            sketch = nn.functional.adaptive_avg_pool2d(backbone.centred(clips), _SKETCH).flatten(1)
            total = total + nn.functional.mse_loss(self.decoder(own), sketch)
        return total

    def partners(self, windows: Tensor, channels: Tensor) -> tuple[Tensor, Tensor]:
        """For each clip another, half of them from the same channel; and which those are."""
        count, channel_count = len(windows), self._clips.shape[1]
        starts = self._starts[windows]
        others = starts + (torch.rand(count) * self._lengths[windows]).long()
        differ = torch.rand(count) < 0.5
        if channel_count > 1:
            shift = torch.randint(1, channel_count, (count,)) * differ
            return self._clips[others, (channels + shift) % channel_count], ~differ
        # With a single channel, another recording's stands in for a second.
        others = torch.where(differ, torch.randint(len(self._clips), (count,)), others)
        return self._clips[others, 0], self._starts[others] == starts


def swap_context(clips: Tensor) -> tuple[Tensor, Tensor]:
    """The clips, half of them with their first and last thirds exchanged; and which those are."""
    third = clips.shape[-1] // 3
    exchanged = torch.cat([clips[..., -third:], clips[..., third:-third], clips[..., :third]], -1)
    swapped = torch.rand(len(clips)) < 0.5
    return torch.where(swapped[:, None, None], exchanged, clips), swapped
