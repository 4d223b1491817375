"""The time that firmware was seen to take. It stays small however many windows it covers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

_Key = TypeVar("_Key", int, str)
# The histogram keeps this many bits of each count, so a percentile is within 0.1%.
_HISTOGRAM_BITS = 11


@dataclass
class Spread:
    """How a count varies from window to window."""

    histogram: dict[int, int] = field(default_factory=dict)
    least: int | None = None
    most: int | None = None

    @property
    def windows(self) -> int:
        return sum(self.histogram.values())

    def add(self, count: int) -> None:
        dropped = max(0, count.bit_length() - _HISTOGRAM_BITS)
        rounded = count >> dropped << dropped
        self.histogram[rounded] = self.histogram.get(rounded, 0) + 1
        self.least = count if self.least is None else min(self.least, count)
        self.most = max(self.most or 0, count)

    def percentile(self, percent: int) -> int | None:
        """The least count that this share of the windows don't exceed."""
        seen, windows = 0, self.windows
        for count in sorted(self.histogram):
            seen += self.histogram[count]
            if 100 * seen >= percent * windows:
                return max(count, self.least or 0)
        return None

    def joined(self, other: "Spread") -> "Spread":
        ends = [end for end in (self.least, self.most, other.least, other.most) if end is not None]
        histogram = _sum(self.histogram, other.histogram)
        return Spread(histogram, min(ends, default=None), max(ends, default=None))


@dataclass
class Work:
    """Counts are cycles, or instructions on a core with no timing model. Tables hold sums."""

    spread: Spread = field(default_factory=Spread)
    totals: dict[str, int] = field(default_factory=dict)
    stages: dict[str, int] = field(default_factory=dict)
    layers: dict[str, int] = field(default_factory=dict)
    functions: dict[str, int] = field(default_factory=dict)
    hard_signals: dict[str, int] = field(default_factory=dict)  # the worst window of each
    stack_bytes: int | None = None

    @property
    def windows(self) -> int:
        return self.spread.windows

    @property
    def worst(self) -> int | None:
        return max([self.spread.most or 0, *self.hard_signals.values()]) or None

    def mean(self, total: int | None) -> int | None:
        return round(total / self.windows) if total is not None and self.windows else None

    def mean_when(self, kind: str) -> int | None:
        """The cycles of a window that was "awake" or "asleep". None if none was."""
        windows = self.totals.get(f"{kind}_windows")
        return round(self.totals[f"{kind}_cycles"] / windows) if windows else None

    def joined(self, other: "Work") -> "Work":
        stacks = [size for size in (self.stack_bytes, other.stack_bytes) if size is not None]
        return Work(
            self.spread.joined(other.spread),
            _sum(self.totals, other.totals),
            _sum(self.stages, other.stages),
            _sum(self.layers, other.layers),
            _sum(self.functions, other.functions),
            dict(Counter(self.hard_signals) | Counter(other.hard_signals)),
            max(stacks, default=None),
        )


def _sum(first: Mapping[_Key, int], second: Mapping[_Key, int]) -> dict[_Key, int]:
    return {key: first.get(key, 0) + second.get(key, 0) for key in {**first, **second}}
