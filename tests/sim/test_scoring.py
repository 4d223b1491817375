import dataclasses
import tracemalloc

import numpy as np
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from implantc.pipeline._events import DetectedEvent
from implantc.recordings import Event
from implantc.sim._replay.event_scores import labelled_spans, score_events, tolerances_for


def detected(start, end, label="pges"):
    return DetectedEvent(start, end - start, label, (start + 6,))


def random_spans(random, count):
    edges = np.cumsum(random.choice([3, 8, 40, 100, 400, 700], 2 * count)) + 100
    return [tuple(pair) for pair in edges.reshape(-1, 2).tolist()]


@pytest.mark.parametrize("label", ["pges", "seizure"])
@pytest.mark.parametrize("seed", range(20))
def test_scoring_in_groups_equals_timescoring_on_the_whole_recording(label, seed):
    random = np.random.default_rng(seed)
    truths, claims = random_spans(random, 25), random_spans(random, 25)
    before, after, merge, split = dataclasses.astuple(tolerances_for(label))
    whole = EventScoring(
        Annotation(truths, 1, 40_000),
        Annotation(claims, 1, 40_000),
        EventScoring.Parameters(before, after, 0, split, merge),
    )
    tally = score_events(label, truths, [detected(*span, label) for span in claims], 40_000)
    assert (tally.labelled, tally.found, tally.false_alarms) == (whole.refTrue, whole.tp, whole.fp)


def test_an_alarm_that_sticks_on_for_a_month_is_scored_in_little_memory():
    month_s = 30 * 86_400
    tracemalloc.start()
    tally = score_events("pges", [(100, 160)], [detected(0, month_s)], month_s)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (tally.found, tally.false_alarms) == (1, 30 * 24 - 1)
    assert peak < 2**20


def test_a_worked_example():
    events = [detected(102, 150), detected(430, 440), detected(800, 900, "dead_lead")]
    score = score_events("pges", [(100, 160), (400, 420)], events, 43_200).summary("pges")
    assert (score["found"], score["missed"], score["false_alarms"]) == (1, 1, 1)
    assert score["false_alarms_per_day"] == 2
    assert score["median_delay_s"] == 8
    assert score["mean_duration_error_s"] == 12


@pytest.mark.parametrize(
    ("events", "seconds", "wanted"),
    [
        ([(20, 10, "seizure")], 500, [(30, 90)]),
        ([(20, 10, "seizure"), (50, 10, "seizure")], 100, [(30, 50), (60, 100)]),
        ([(20, 10, "seizure")], 31, []),
        ([(20, 10, "seizure"), (35, 5, "post-ictal")], 500, [(35, 40)]),
    ],
)
def test_post_ictal_is_the_minute_after_a_seizure_unless_it_is_labelled(events, seconds, wanted):
    assert labelled_spans([Event(*event) for event in events], "post-ictal", seconds) == wanted


def test_preictal_is_the_half_minute_before_a_seizure():
    events = [Event(20, 5, "seizure"), Event(100, 5, "seizure"), Event(900, 5, "seizure")]
    assert labelled_spans(events, "preictal", 500) == [(0, 20), (70, 100)]
