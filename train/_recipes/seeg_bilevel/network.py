"""The CNN-LSTM over one channel's spectrogram."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Shape:
    filters: tuple[int, int]
    dense: int
    lstm: int
    # Whether the dense layer takes one pooled frame at a time. Else it takes the whole clip, and
    # the LSTM has a single step.
    by_frame: bool


SHAPES = {
    "published": Shape(filters=(16, 32), dense=128, lstm=64, by_frame=False),
    "device": Shape(filters=(4, 8), dense=32, lstm=32, by_frame=True),
}


class Backbone(nn.Module):
    """From (clips, bins, frames) to (clips, width)."""

    def __init__(self, clips: Tensor, shape: Shape) -> None:
        """`clips` are training clips, of which it keeps each bin's mean."""
        super().__init__()
        bins, frames = clips.shape[1:]
        # The fall of power with frequency is common to all clips, and would hide the rest.
        self._usual = clips.mean(dim=(0, 2))
        self._gain = 1 / max(float((clips - self._usual[:, None]).std()), 1e-3)
        first, second = shape.filters
        self.width = shape.lstm
        self._steps = frames // 4 if shape.by_frame else 1
        # Pooling before the ReLU gives the same values as after, from a quarter of the work.
        self.convolutions = nn.Sequential(
            nn.Conv2d(1, first, 3, padding=1),
            nn.MaxPool2d(2),
            nn.ReLU(),
            nn.Conv2d(first, second, 3, padding=1),
            nn.MaxPool2d(2),
            nn.ReLU(),
        )
        # torch's pooling is several times quicker on a CPU with the channels last.
        self.convolutions.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.dense = nn.Linear(second * (bins // 4) * (frames // 4) // self._steps, shape.dense)
        self.lstm = nn.LSTM(shape.dense, shape.lstm, batch_first=True)

    def forward(self, clips: Tensor) -> Tensor:
        maps = self.convolutions(self.centred(clips).unsqueeze(1))
        steps = maps.permute(0, 2, 3, 1).reshape(-1, self._steps, self.dense.in_features)
        states: Tensor = self.lstm(torch.relu(self.dense(steps)))[0]
        return states.mean(dim=1)

    def centred(self, clips: Tensor) -> Tensor:
        """As (clips, frames, bins), with a mean of 0 in each bin and a deviation of 1 in all."""
        return (clips.transpose(1, 2) - self._usual) * self._gain


class ClipClassifier(nn.Module):
    def __init__(self, clips: Tensor, classes: int, shape: Shape) -> None:
        super().__init__()
        self.backbone = Backbone(clips, shape)
        self.head = nn.Linear(self.backbone.width, classes)

    def forward(self, clips: Tensor) -> Tensor:
        return torch.softmax(self.head(self.backbone(clips)), dim=1)
