"""The quality stage, and the suppression stage of stored pipelines, on simulated signals."""

import numpy as np
import pytest

from implantc.pipeline._commands import SeizureEnd, Skip
from implantc.pipeline._stages.amplitude import Amplitude
from implantc.pipeline._stages.arm import Arm
from implantc.pipeline._stages.quality import Quality
from implantc.pipeline._stages.score import Score
from implantc.pipeline._stages.suppression import Suppression
from implantc.pipeline._stages.threshold import Threshold
from support.detectors import RATE_HZ
from support.stages import events_of, subq_detector
from support.waves import active, quiet, tone, white


def alarm(anomalous=True, **settings):
    return subq_detector(
        Quality(),
        Amplitude(),
        Score(),
        Threshold(name="anomaly", value=-1 if anomalous else 1e6),
        Arm(),
        Suppression(**settings),
    )


def after_a_seizure(*script, in_float=False, **settings):
    whole = (active(21), SeizureEnd(), *script, active(30))
    return events_of(alarm(**settings), *whole, in_float=in_float)


def pges(events):
    return [event for event in events if event.label == "pges"]


@pytest.mark.parametrize("in_float", [False, True])
@pytest.mark.parametrize("seconds", [12, 47, 93])
def test_onset_and_end_are_found_to_about_a_second(seconds, in_float):
    (event,) = after_a_seizure(quiet(seconds), in_float=in_float)
    assert event.onset_s == pytest.approx(21, abs=1)
    assert event.onset_s + event.duration_s == pytest.approx(21 + seconds, abs=1)


def test_the_alarm_rises_at_onset_at_50_s_and_at_80_s_while_it_goes_on():
    (event,) = after_a_seizure(quiet(100))
    for alarm_s, due_s in zip(event.alarms_s, (5, 50, 80), strict=True):
        assert 0 <= alarm_s - 21 - due_s < 4


def test_suppression_with_no_seizure_before_it_is_not_pges():
    assert not events_of(alarm(), active(21), quiet(60), active(20))


def test_suppression_that_begins_too_late_is_not_pges():
    assert pges(after_a_seizure(active(25), quiet(30)))
    assert not after_a_seizure(active(40), quiet(30))


def test_suppression_on_one_channel_is_not_generalised():
    assert not after_a_seizure(quiet(40) * [1, 15])


def test_shallow_suppression_counts_only_if_it_is_anomalous():
    shallow = tone(40, 9, 5)
    assert pges(after_a_seizure(shallow, anomalous=True))
    assert not after_a_seizure(shallow, anomalous=False)


@pytest.mark.parametrize(
    "artefact",
    [white(6, 40), tone(6, 1, 200), np.zeros((6 * RATE_HZ, 2))],
    ids=["muscle", "movement", "dropout"],
)
def test_it_rides_through_a_short_artefact(artefact):
    (event,) = pges(after_a_seizure(quiet(25), artefact, quiet(29)))
    assert event.duration_s == pytest.approx(60, abs=2)


@pytest.mark.parametrize("phase_s", [0, 0.6, 1.2, 1.8, 2.4])
def test_it_rides_through_a_gap_that_leaves_time_to_refill_the_window(phase_s):
    (event,) = pges(after_a_seizure(quiet(25 + phase_s), Skip(4 * RATE_HZ), quiet(31)))
    assert event.duration_s == pytest.approx(60 + phase_s, abs=2)


@pytest.mark.parametrize("ride_seconds", [1, 10])
def test_quiet_before_a_long_gap_is_not_the_onset_of_quiet_after_it(ride_seconds):
    script = quiet(7), Skip(3600 * RATE_HZ), SeizureEnd(), quiet(30)
    (event,) = pges(after_a_seizure(*script, ride_seconds=ride_seconds, confirm_seconds=(8,)))
    assert event.onset_s == pytest.approx(3628, abs=3)


def test_dips_in_a_slow_recovery_do_not_prolong_it():
    recovery = [part for _ in range(4) for part in (quiet(1, rms_uv=8), tone(1, 9, 3.5))]
    (event,) = after_a_seizure(quiet(40, rms_uv=1), *recovery)
    assert event.duration_s == pytest.approx(40, abs=1)


def test_suppression_that_grows_shallower_goes_on():
    (event,) = after_a_seizure(quiet(30, rms_uv=0.8), quiet(30, rms_uv=2.8))
    assert event.duration_s == pytest.approx(60, abs=1)


def test_it_sees_through_breathing():
    (event,) = after_a_seizure(quiet(60) + tone(60, 0.3, 30))
    assert event.duration_s == pytest.approx(60, abs=2)


def test_one_dead_lead_leaves_the_other_to_judge():
    events = after_a_seizure(quiet(40) * [1, 0])
    assert {event.label for event in events} == {"pges", "dead_lead"}


@pytest.mark.parametrize(
    ("fault", "label"),
    [
        (np.zeros((40 * RATE_HZ, 2)), "dead_lead"),
        (np.full((40 * RATE_HZ, 2), 62.5), "dead_lead"),
        (white(40, 0.8), "dead_lead"),
        (tone(40, 43, 0.8), "dead_lead"),
        (np.full((40 * RATE_HZ, 2), -4000), "saturated_lead"),
        (tone(40, 50, 300) + quiet(40), "disconnected_lead"),
        (tone(40, 60, 40) + white(40, 0.5), "disconnected_lead"),
        (Skip(40 * RATE_HZ), "lost_packets"),
    ],
)
def test_a_faulty_lead_is_its_own_event_and_never_pges(fault, label):
    (event,) = after_a_seizure(fault)
    assert event.label == label
    assert event.onset_s == pytest.approx(21, abs=1)
    assert event.duration_s == pytest.approx(40, abs=1.5)


def test_hum_over_a_live_signal_is_no_fault():
    assert not events_of(alarm(), active(60) + tone(60, 50, 40))
