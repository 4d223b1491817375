"""What the other folders may use of sim/, beside its public names. It is not for users."""

from implantc.sim._engines import why_unavailable
from implantc.sim._network_run import save_outputs
from implantc.sim._replay.event_scores import Tally, labelled_spans, score_events
from implantc.sim._replay.marks import seizure_end_marks
from implantc.sim._replay.task import scored_labels
from implantc.sim._targets import (
    CORE_NAMES,
    DEFAULT_TARGET,
    built_in_targets,
    load_target,
    target_text,
)

__all__ = [
    "CORE_NAMES",
    "DEFAULT_TARGET",
    "Tally",
    "built_in_targets",
    "labelled_spans",
    "load_target",
    "save_outputs",
    "score_events",
    "scored_labels",
    "seizure_end_marks",
    "target_text",
    "why_unavailable",
]
