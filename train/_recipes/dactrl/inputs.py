"""The stages between the features and the network, and what they give it."""

import numpy as np

from implantc.core._face import Array, log
from implantc.pipeline._face import Detector, history_rows, spec
from implantc.train._data import Dataset
from implantc.train._recipes.dactrl.encoder import STEPS

_BASELINE_SECONDS = 300
_BASELINE_LIMIT = 0.5  # in standard deviations, so that a seizure moves the baseline little


def input_stages(data: Dataset, *, baseline: bool) -> list[spec.Stage]:
    """The features, standardised on `data`; and with `baseline`, their change from it too."""
    scale = spec.Scale().fitted([data.detector.ports["features"]], [data.real("features")])
    stages = [scale, spec.History(windows=STEPS)]
    if baseline:
        stages += [
            spec.Baseline(
                inputs=("scale",),
                seconds=_BASELINE_SECONDS,
                limit=_BASELINE_LIMIT,
                quality="quality",
            ),
            spec.History(name="changes", windows=STEPS),
        ]
    return stages


def network_inputs(stages: list[spec.Stage]) -> tuple[str, ...]:
    return tuple(stage.title for stage in stages if isinstance(stage, spec.History))


def sequences_of(data: Dataset, *, baseline: bool) -> Array:
    """For every window: steps, by the network's inputs side by side."""
    stages = input_stages(data, baseline=baseline)
    played = data.extended(Detector(data.detector.pipeline.followed_by(*stages), source="dactrl"))
    parts = [played.real(name).astype(np.float32) for name in network_inputs(stages)]
    return np.concatenate(parts, axis=-1)


def at_each_step(values: Array, data: Dataset) -> Array:
    """From a value for each window to one for each step of its sequence."""
    restarted = np.concatenate([item.table.timing["restarted"] for item in data.recordings])
    return values[history_rows(restarted, STEPS)]


def can_learn_baseline(data: Dataset, truth: Array, label: str) -> bool:
    """Not from clips that begin in their event, where the event itself would be the baseline."""
    counts = [len(item) for item in data.recordings]
    starts = np.cumsum([0, *counts[:-1]])
    in_event = (truth != 0) | data.inside("seizure")
    cut_short = np.repeat(in_event[starts], counts)
    if cut_short[truth == 1].mean() <= 0.5:
        return True
    log.info(
        f"Most windows of '{label}' are in recordings with no background before them, so the "
        "model won't compare a window with the patient's baseline."
    )
    return False
