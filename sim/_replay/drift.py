"""How far the integer stages stray from their float definition."""

import math
from dataclasses import dataclass, field

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._face import Detector


@dataclass
class StageDrift:
    values: int = 0
    differing: int = 0
    total: float = 0
    squares: float = 0
    error_squares: float = 0

    def snr_db(self) -> float | None:
        """The float values' variation over the error; None if either is nothing."""
        variation = self.squares - self.total**2 / max(self.values, 1)
        if variation <= 0 or self.error_squares <= 0:
            return None
        return 10 * math.log10(variation / self.error_squares)


@dataclass
class Drift:
    stages: dict[str, StageDrift] = field(default_factory=dict)

    def add(self, detector: Detector, integers: Array, floats: Array) -> None:
        for name, port in detector.ports.items():
            if port.dtype.names:
                continue
            wanted = floats[name]
            error = port.real(integers[name]) - wanted
            drift = StageDrift(
                wanted.size,
                int(np.count_nonzero(error)),
                float(wanted.sum()),
                float(np.square(wanted).sum()),
                float(np.square(error).sum()),
            )
            self.absorb(Drift({name: drift}))

    def absorb(self, other: "Drift") -> None:
        for name, drift in other.stages.items():
            mine = self.stages.setdefault(name, StageDrift())
            mine.values += drift.values
            mine.differing += drift.differing
            mine.total += drift.total
            mine.squares += drift.squares
            mine.error_squares += drift.error_squares
