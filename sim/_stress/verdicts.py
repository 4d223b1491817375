"""Sums the trials of one dose, and says whether the detector broke under it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from implantc.core._face import Array, counted
from implantc.pipeline._face import Detector
from implantc.sim._replay.event_scores import Span, Tally, labelled_spans, score_events
from implantc.sim._replay.task import scored_labels
from implantc.sim._stress.trials import Played, Trial, verdict_field

# It has broken when it is this much worse than on the recordings as they are.
MOST_LOST_SHARE = 0.1  # of its events, or of its windows; and of windows whose result changes
MOST_MORE_ALARMS_A_DAY = 1.0
MOST_MORE_DURATION_ERROR_S = 5.0


def tally_of(labels: Sequence[str], recordings: Sequence[Played], index: int) -> Tally:
    """The score of each recording's trial at `index`, over all the labels."""
    tally = Tally()
    for recording in recordings:
        for label in labels:
            events = recording.trials[index].events
            tally.absorb(score_events(label, _truth(recording, label), events, recording.seconds))
    # Each label's tally counted the time once.
    tally.seconds = sum(recording.seconds for recording in recordings)
    return tally


def measure(detector: Detector, recordings: Sequence[Played], index: int) -> dict[str, Any]:
    """The figures of each recording's trial at `index`. Trial 0 is the undisturbed one."""
    labels = scored_labels(detector)
    silent = warnings = 0
    for recording in recordings:
        trial = recording.trials[index]
        warned = [event for event in trial.events if event.label not in labels]
        warnings += len(warned)
        for label in labels:
            unwarned = [
                (start, end)
                for start, end in _truth(recording, label)
                if not any(e.onset_s < end and e.onset_s + e.duration_s > start for e in warned)
            ]
            unexcused = score_events(label, unwarned, trial.events, recording.seconds)
            silent += unexcused.labelled - unexcused.found
    summary = tally_of(labels, recordings, index).summary("")
    windows, undisturbed = (
        sum(item.trials[at].windows for item in recordings) for at in (index, 0)
    )
    return {
        **{key: summary[key] for key in ("labelled", "found", "missed", "false_alarms")},
        "missed_in_silence": silent,
        "false_alarms_per_day": summary["false_alarms_per_day"],
        "mean_duration_error_s": summary["mean_duration_error_s"],
        "warnings": warnings,
        "lost_window_share": max(1 - windows / undisturbed, 0),
        "changed_window_share": None if labels else _changed_share(detector, recordings, index),
    }


def reasons_broken(result: dict[str, Any], clean: dict[str, Any]) -> list[str]:
    """How a dose's figures are worse than the undisturbed ones. Empty if the detector held."""
    reasons = []
    lost = clean["found"] - result["found"]
    if lost > MOST_LOST_SHARE * clean["found"]:
        reasons.append(f"loses {counted(lost, 'event')}")
    if result["false_alarms_per_day"] - clean["false_alarms_per_day"] > max(
        MOST_MORE_ALARMS_A_DAY, MOST_LOST_SHARE * clean["false_alarms_per_day"]
    ):
        reasons.append(
            f"adds {counted(result['false_alarms'] - clean['false_alarms'], 'false alarm')}"
        )
    error = result["mean_duration_error_s"] or 0
    if error > (clean["mean_duration_error_s"] or 0) + MOST_MORE_DURATION_ERROR_S:
        reasons.append(f"mistimes by {error:.0f} s")
    if result["lost_window_share"] > MOST_LOST_SHARE:
        reasons.append(f"loses {result['lost_window_share']:.0%} of its windows")
    if (result["changed_window_share"] or 0) > MOST_LOST_SHARE:
        reasons.append(f"changes {result['changed_window_share']:.0%} of its results")
    return reasons


def _truth(recording: Played, label: str) -> list[Span]:
    """Without labels, the detector is held to what it found in the recording as it is."""
    if recording.labels is not None:
        return labelled_spans(recording.labels, label, recording.seconds)
    events = [event for event in recording.trials[0].events if event.label == label]
    return [(event.onset_s, event.onset_s + event.duration_s) for event in events]


def _changed_share(detector: Detector, recordings: Sequence[Played], index: int) -> float | None:
    size = detector.ports[verdict_field(detector)].size
    pairs = [_paired(item.trials[0], item.trials[index], size) for item in recordings]
    before, after = (np.concatenate(side) for side in zip(*pairs, strict=True))
    if not len(before):
        return None
    if size > 1:
        return float(np.mean(before.argmax(axis=1) != after.argmax(axis=1)))
    # A decision flips, and a score moves by a good part of its usual spread.
    return float(np.mean(np.abs(after - before) > before.std() / 2))


def _paired(clean: Trial, trial: Trial, size: int) -> tuple[Array, Array]:
    """Each of the trial's results, beside that of the undisturbed window nearest in time."""
    nearest = np.searchsorted((clean.ends_s[1:] + clean.ends_s[:-1]) / 2, trial.ends_s)
    return clean.outputs.reshape(-1, size)[nearest], trial.outputs.reshape(-1, size)
