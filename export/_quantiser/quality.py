"""How close integers come to float: the figures, and the targets that they must meet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.export._quantiser.decisions import Decision
from implantc.export._quantiser.examples import Judged

TARGET_DB = 20.0
TARGET_BAD_DB = 10.0
TARGET_AGREEMENT = 0.99
BAD_SHARE = 0.05  # of the examples are no better than the bad case
MOST_DB = 99.0  # shown for no noise at all, since JSON has no infinity

# For each margin of `Quality`, in dB over its target: where widening starts, and what it aims
# for. New data measures a little worse than the data that chose what to widen.
_START_AND_AIM = {
    "overall": (2, 6),
    "usual": (2, 6),
    "median": (2, 6),
    "bad": (2, 6),
    "changed": (0, 0),
    "expected": (4, 6),
}


@dataclass(frozen=True)
class Figures:
    """Of one output, on some examples."""

    snr_db: float
    usual_snr_db: float  # without the outliers
    median_snr_db: float
    bad_snr_db: float
    bad_example: int
    agreement: float | None


@dataclass(frozen=True)
class Output:
    """A float output on the judged examples, with a row for each."""

    name: str
    exact: Array
    is_bounded: bool
    decision: Decision | None

    def figures(self, rounded: Array, judged: Judged, which: Array) -> Figures:
        each = example_decibels(self.exact, rounded, is_bounded=self.is_bounded)[which]
        bad = np.argsort(each, kind="stable")[int(BAD_SHARE * len(each))]
        usual = which & ~judged.is_outlier
        usual = usual if usual.sum() > 1 else which
        agreement = None
        if self.decision:
            agreement = round(1 - self.decision.changed_share(self.exact[which], rounded[which]), 4)
        return Figures(
            snr_db=self._overall_decibels(rounded, which),
            usual_snr_db=self._overall_decibels(rounded, usual),
            median_snr_db=round(float(np.median(each)), 1),
            bad_snr_db=round(float(each[bad]), 1),
            bad_example=int(judged.rows[which][bad]),
            agreement=agreement,
        )

    def _overall_decibels(self, rounded: Array, which: Array) -> float:
        """The signal is the variation between examples, so a constant offset earns nothing."""
        exact = self.exact[which]
        # A few examples may all lack a rare class, and then they hardly vary.
        signal = (self.exact if self.is_bounded else exact).var(axis=0, dtype=np.float64).mean()
        noise = np.square(rounded[which] - exact, dtype=np.float64).mean()
        return round(float(_decibels(np.array(signal), np.array(noise))), 1)


def example_decibels(exact: Array, rounded: Array, *, is_bounded: bool) -> Array:
    """Each row's error, against its distance from the median row or, if more, the typical one.

    A mean distance would be that of the few loud examples. But a bounded value, such as a
    probability, is never loud, and most examples may share one end of its range.
    """
    distances = np.square(exact - np.median(exact, axis=0), dtype=np.float64).mean(axis=1)
    moved = distances[distances > 0]
    typical = distances.mean()
    if moved.size and not is_bounded:
        typical = max(np.median(moved), np.quantile(moved, 0.9) / 10**4)
    noise = np.square(rounded - exact, dtype=np.float64).mean(axis=1)
    return _decibels(np.maximum(distances, typical), noise)


def _decibels(signal: Array, noise: Array) -> Array:
    with np.errstate(all="ignore"):
        ratio = np.where(noise > 0, signal / noise, np.inf)
        return np.asarray(np.clip(10 * np.log10(ratio), -MOST_DB, MOST_DB))


@dataclass(frozen=True)
class Quality:
    outputs: list[Figures]  # on the held-out examples
    pooled: list[Figures]  # on all that are judged
    margins: dict[str, float]  # in dB over each target: the worst, on those or on all examples

    @classmethod
    def of(cls, outputs: Sequence[Output], rounded: Sequence[Array], judged: Judged) -> "Quality":
        everything = np.ones(len(judged), bool)
        held = judged.is_held_out if judged.is_held_out.any() else everything
        pairs = list(zip(outputs, rounded, strict=True))
        shown = [output.figures(values, judged, held) for output, values in pairs]
        pooled = [output.figures(values, judged, everything) for output, values in pairs]
        both = shown + pooled
        changed = [1 - each.agreement for each in both if each.agreement is not None]
        expected = [o.decision.expected_share(o.exact, values) for o, values in pairs if o.decision]
        margins = {
            "overall": min(each.snr_db for each in both) - TARGET_DB,
            "usual": min(each.usual_snr_db for each in both) - TARGET_DB,
            "median": min(each.median_snr_db for each in both) - TARGET_DB,
            "bad": min(each.bad_snr_db for each in both) - TARGET_BAD_DB,
            "changed": _margin_of_changes(max(changed, default=0)),
            "expected": _margin_of_changes(max(expected, default=0)),
        }
        return cls(shown, pooled, margins)

    @property
    def needs_widening(self) -> bool:
        return any(self.margins[key] < start for key, (start, _) in _START_AND_AIM.items())

    @property
    def shortfall(self) -> float:
        """Below the aims, in dB, all added up."""
        gaps = {key: max(aim - self.margins[key], 0) for key, (_, aim) in _START_AND_AIM.items()}
        # One glitch can sink the overall figure, which mustn't outweigh all other examples.
        return sum(gaps.values()) - max(gaps["overall"] - 12, 0)

    def goals(self) -> dict[str, float]:
        """What to ask of a cheaper network, if this one is the best that can be had."""
        goals = {}
        for key, (_, aim) in _START_AND_AIM.items():
            best = self.margins[key]
            goals[key] = min(aim, max(best - 1, 0) if best >= 0 else best - 1)
        if self.margins["overall"] < 0 <= self.margins["usual"]:
            del goals["overall"]  # outliers are clipped whatever the width
        return goals

    def meets(self, goals: dict[str, float]) -> bool:
        return all(self.margins[key] >= goal for key, goal in goals.items())


def _margin_of_changes(share: float) -> float:
    """Changed decisions go with the size of the error, so 6 dB more halves them."""
    return round(20 * math.log10((1 - TARGET_AGREEMENT) / share), 2) if share > 0 else MOST_DB
