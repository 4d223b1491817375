"""What the predictor is asked: whether a seizure is coming, or whether one is under way."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from implantc.core._face import Array
from implantc.pipeline._face import spec
from implantc.train._classifier import UNKNOWN, require_both_classes
from implantc.train._data import Dataset, Played
from implantc.train._recipes.eeg_gpt.levels import CLIP

_HORIZON_S = 30


@dataclass(frozen=True)
class Prediction:
    """The published task, in which each channel of each window is z-scored."""

    label: str
    window_seconds: ClassVar[int] = 30
    filters: ClassVar[tuple[dict[str, Any], ...]] = ()

    def truth(self, recording: Played) -> Array:
        ends_s = recording.centres_s + recording.window_s / 2
        # Where the recording stops within the horizon, nobody knows what came next.
        truth = np.where(ends_s + _HORIZON_S <= recording.duration_s, 0, UNKNOWN)
        events = [event for event in recording.events if event.label == self.label]
        for event in events:
            truth[(ends_s <= event.onset_s) & (event.onset_s <= ends_s + _HORIZON_S)] = 1
        # A window that holds some of a seizure would detect it, not predict it.
        for event in events:
            starts_before_end = ends_s - recording.window_s < event.onset_s + event.duration_s
            truth[starts_before_end & (ends_s > event.onset_s)] = UNKNOWN
        return truth

    def require_examples(self, data: Dataset, truth: Array) -> None:
        soon = f"in the {_HORIZON_S} s before a '{self.label}'"
        require_both_classes(truth, f"ends {soon}", f"is known not to end {soon}")

    def unit_uv(self, usual_deviation_uv: float) -> float:
        """The voltage that 1 stands for in a usual window, once it is scaled."""
        return usual_deviation_uv

    def scaling(self, unit_uv: float, *, clipped: bool = True) -> spec.Stage:
        return spec.ZScore(clip=CLIP) if clipped else spec.ZScore()

    def varied(self, windows: Tensor) -> Tensor:
        return windows

    def network(self, predictor: nn.Module) -> nn.Module:
        return predictor

    def events(self) -> spec.Events:
        return spec.Events(label="preictal")


@dataclass(frozen=True)
class Detection:
    """All windows have one scale, since a z-score would hide how large a seizure is."""

    label: str
    window_seconds: ClassVar[int] = 6
    # Without a z-score, nothing else takes off an electrode's offset.
    filters: ClassVar[tuple[dict[str, Any], ...]] = (
        {"kind": "highpass", "low_hz": 0.5, "order": 2},
    )

    def truth(self, recording: Played) -> Array:
        return recording.inside(self.label).astype(int)

    def require_examples(self, data: Dataset, truth: Array) -> None:
        data.require_label(self.label)
        require_both_classes(truth, f"is in a '{self.label}'", f"is outside a '{self.label}'")

    def unit_uv(self, usual_deviation_uv: float) -> float:
        """Larger than the usual window, so that most seizures aren't clipped."""
        return 2 * usual_deviation_uv

    def scaling(self, unit_uv: float, *, clipped: bool = True) -> spec.Stage:
        """This stage can't clip, so the network does."""
        return spec.Scale(offset=(0,), spread=(unit_uv,))

    def varied(self, windows: Tensor) -> Tensor:
        """Shifted in time, with channels upside down at random, or it would learn them by heart."""
        signs = 2 * torch.randint(2, (*windows.shape[:2], 1)) - 1
        return signs * windows.roll(int(torch.randint(windows.shape[2], ())), dims=2)

    def network(self, predictor: nn.Module) -> nn.Module:
        return nn.Sequential(nn.Hardtanh(-CLIP, CLIP), predictor)

    def events(self) -> spec.Events:
        return spec.Events(label=self.label, min_seconds=6)


TASKS: dict[str, type[Prediction | Detection]] = {"prediction": Prediction, "detection": Detection}
