"""The finished alarm in `evaluate`, against what `replay` says of the same detector."""

import pytest

pytest.importorskip("torch")

from implantc.export._bundle import Bundle
from implantc.pipeline._detector import Detector
from implantc.recordings import ReadOptions, find_recordings
from implantc.sim import replay
from implantc.train._data import load_dataset
from implantc.train._evaluation.alarms import AlarmScorer
from implantc.train._evaluation.metrics import Trial
from support.detectors import PIPELINE, RATE_HZ, background, tiny_bundle, write_recording

# Finds 10 s or more of low amplitude, whatever the network says.
QUIET = (
    PIPELINE[: PIPELINE.index('kind = "reconstruction_error"')]
    + """kind = "amplitude"

[[stage]]
kind = "score"

[[stage]]
kind = "threshold"
name = "decision"
value = 6
direction = "below"
{gating}
[[stage]]
kind = "events"
label = "pges"
min_seconds = 10
{sleep}"""
)
GATING = """
[[stage]]
kind = "arm"

[[stage]]
kind = "gate"
inputs = ["decision"]
arm = "arm"
"""
SLEEP = """
[[sleep]]
first = "features"
last = "decision"
wake = ["decision"]
every = 30
"""


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Four quiet spells: PGES after a seizure, too short a PGES, and two without a label."""
    microvolts = background(240)
    for start_s, end_s in [(40, 65), (110, 117), (140, 175), (200, 222)]:
        microvolts[start_s * RATE_HZ : end_s * RATE_HZ] /= 12
    events = [(20, 20, "seizure"), (40, 25, "PGES"), (110, 7, "PGES")]
    return write_recording(tmp_path_factory.mktemp("alarm") / "a.edf", microvolts, events)


@pytest.mark.parametrize(
    ("gating", "sleep", "marks", "found", "false_alarms"),
    [
        ("", "", False, 0.5, 2),
        (GATING, "", False, 0, 0),
        (GATING, "", True, 0.5, 0),
        ("", SLEEP, False, 0, 1),
    ],
    ids=["plain", "never armed", "armed by a mark", "asleep"],
)
def test_it_is_scored_as_replay_scores_it(
    recording, tmp_path, caplog, gating, sleep, marks, found, false_alarms
):
    bundle = tiny_bundle(tmp_path, pipeline=QUIET.format(gating=gating, sleep=sleep))
    detector = Bundle.open(bundle).detector()
    sources = find_recordings([recording], ReadOptions())
    data = load_dataset(sources, Detector(detector.pipeline.with_stages())).extended(detector)
    scorer = AlarmScorer("pges", marks)
    trial = scorer.added_to(Trial({}), detector, data.recordings)
    expected = {"alarm_events_found": found, "alarm_false_per_day": false_alarms * 86_400 / 240}
    assert trial.figures == expected

    scores = replay(bundle, [recording], engines=["reference"], seizure_marks=marks)["scores"]
    assert (scores["pges"]["sensitivity"], scores["pges"]["false_alarms"]) == (found, false_alarms)
    assert trial.alarm_delays_s == ([scores["pges"]["median_delay_s"]] if found else [])

    scorer.warn_if_never_armed(detector)
    assert ("add --seizure-marks" in caplog.text) == bool(gating and not marks)
