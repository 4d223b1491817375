"""The figures of one trial: one method, on some recordings of one patient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d
from sklearn.metrics import average_precision_score, roc_auc_score

from implantc.core._face import Array
from implantc.train._classifier import UNKNOWN
from implantc.train._data import Played

_BINS = 10
_TOLERANCE_S = 10  # an alarm this near to an event only misplaces its edge
_LONGEST_ALARM_S = 60  # a longer one counts again, or an alarm that never stopped would score well


@dataclass(frozen=True)
class Verdicts:
    """What a method said of one recording's windows."""

    scores: Array
    decisions: Array
    is_probability: bool = False
    sets: Array | None = None  # conformal, with a bit for each class


@dataclass(frozen=True)
class Trial:
    figures: dict[str, float]  # only those that are defined on its windows
    delays_s: list[float] = field(default_factory=list)  # of the events that it found
    # For each band of probability: the windows, their summed probability, and the positive ones.
    reliability: Array | None = None
    alarm_delays_s: list[float] = field(default_factory=list)  # of the finished alarm


def measure(
    recordings: Sequence[Played],
    truths: Sequence[Array],
    verdicts: Sequence[Verdicts],
    *,
    label: str,
    hop_s: float,
) -> Trial:
    judged = np.concatenate(truths) != UNKNOWN
    truth = np.concatenate(truths)[judged] == 1
    if not len(truth):
        return Trial({})
    scores = np.concatenate([item.scores for item in verdicts])[judged]
    decisions = np.concatenate([item.decisions for item in verdicts])[judged] != 0
    figures = window_figures(truth, scores, decisions)

    all_sets = [item.sets for item in verdicts if item.sets is not None]
    if all_sets:
        sets = np.concatenate(all_sets)[judged].astype(np.int64)
        figures["coverage"] = float((sets >> truth & 1).mean())
        figures["set_size"] = float(np.bitwise_count(sets).mean())

    delays: list[float | None] = []
    false_alarms = 0
    for recording, known, said in zip(recordings, truths, verdicts, strict=True):
        delays += event_delays(recording, known, said.decisions != 0, label, hop_s)
        false_alarms += count_false_alarms(recording, known, said.decisions != 0, hop_s)
    found = [delay for delay in delays if delay is not None]
    if delays:
        figures["events_found"] = len(found) / len(delays)
    if not truth.all():
        figures["false_alarms_per_hour"] = false_alarms * 3600 / float((~truth).sum() * hop_s)

    if not verdicts[0].is_probability:
        return Trial(figures, found)
    figures["brier"] = float(np.mean((scores - truth) ** 2))
    return Trial(figures, found, reliability(truth, scores))


def window_figures(truth: Array, scores: Array, decisions: Array) -> dict[str, float]:
    hits, rejections = (truth & decisions).sum(), (~truth & ~decisions).sum()
    ratios = {
        # Without a positive window F1 could only be 0 or undefined, whatever the method did.
        "f1": (2 * hits, truth.sum() + decisions.sum() if truth.any() else 0),
        "recall": (hits, truth.sum()),
        "specificity": (rejections, (~truth).sum()),
        "ppv": (hits, decisions.sum() if truth.any() else 0),
        "npv": (rejections, (~decisions).sum()),
        "accuracy": (hits + rejections, len(truth)),
        "prevalence": (truth.sum(), len(truth)),
    }
    figures = {name: float(part / whole) for name, (part, whole) in ratios.items() if whole}
    if truth.any() and not truth.all():
        figures["auc"] = float(roc_auc_score(truth, scores))
        figures["auprc"] = float(average_precision_score(truth, scores))
    return figures


def reliability(truth: Array, probabilities: Array) -> Array:
    bins = np.clip((probabilities * _BINS).astype(int), 0, _BINS - 1)
    return np.stack([np.bincount(bins, values, _BINS) for values in (None, probabilities, truth)])


def calibration_error(table: Array) -> float:
    """The mean distance between the probability given and the share that was positive."""
    return float(np.abs(table[1] - table[2]).sum() / table[0].sum())


def event_delays(
    recording: Played, truth: Array, decisions: Array, label: str, hop_s: float
) -> list[float | None]:
    """For each run of positive windows, from its onset to the end of the first that was flagged."""
    delays: list[float | None] = []
    onsets = [event.onset_s for event in recording.labelled(label)]
    for start, end in _runs(truth == 1, recording):
        centre = float(recording.centres_s[start])
        # A recipe's truth needn't begin where an event does.
        onset = next((time for time in onsets if 0 <= centre - time < hop_s), centre - hop_s / 2)
        flagged = recording.centres_s[start:end][decisions[start:end]]
        delays.append(float(flagged[0]) + recording.window_s / 2 - onset if len(flagged) else None)
    return delays


def count_false_alarms(recording: Played, truth: Array, decisions: Array, hop_s: float) -> int:
    """The runs of flagged negative windows that lie clear of the positive ones."""
    reach = math.floor(_TOLERANCE_S / hop_s)
    near = maximum_filter1d(truth == 1, 2 * reach + 1)
    runs = _runs(decisions & (truth == 0) & ~near, recording)
    return sum(math.ceil((end - start) * hop_s / _LONGEST_ALARM_S) for start, end in runs)


def _runs(marked: Array, recording: Played) -> list[tuple[int, int]]:
    """The first row of each run, and the row after its last. A gap ends a run."""
    continues = np.zeros(len(marked) + 1, bool)
    continues[1:-1] = marked[1:] & marked[:-1] & (recording.table.timing["restarted"][1:] == 0)
    starts = np.flatnonzero(marked & ~continues[:-1])
    ends = np.flatnonzero(marked & ~continues[1:]) + 1
    return list(zip(starts.tolist(), ends.tolist(), strict=True))
