"""The stages of the PGES alarm, armed by a mark, on simulated signals whose truth is known."""

import numpy as np
import pytest
from scipy import signal

from implantc.pipeline._commands import SeizureEnd, Skip
from implantc.pipeline._detector import Detector
from implantc.pipeline._stages.arm import Arm
from implantc.pipeline._stages.background import Background
from implantc.pipeline._stages.level import Level
from implantc.pipeline._stages.postictal import Postictal
from implantc.pipeline._stages.quality import Quality
from support.detectors import RATE_HZ, background
from support.stages import events_of, results_of, subq_detector
from support.waves import active, flat, quiet, tone, under, white

ONSET_S = 61


def alarm(**device):
    quality = Quality(hum_uv=100, beside_hum_uv=5, tells_faint=True)
    stages = quality, Level(), Background(), Arm(marks_by_clock=True), Postictal()
    pipeline = subq_detector(*stages).pipeline.bridged(20)
    return Detector(pipeline.model_copy(update={"input": pipeline.input.model_copy(update=device)}))


def after_a_seizure(*script, in_float=False):
    return events_of(alarm(), active(ONSET_S), SeizureEnd(), *script, active(40), in_float=in_float)


def named(label, events):
    return [event for event in events if event.label == label]


def pges_after_a_seizure(*script):
    return named("pges", after_a_seizure(*script))


def gap(seconds):
    return Skip(round(seconds * RATE_HZ))


@pytest.mark.parametrize("in_float", [False, True])
@pytest.mark.parametrize("seconds", [12, 47, 93])
def test_onset_and_end_are_found_to_about_a_second(seconds, in_float):
    (event,) = after_a_seizure(quiet(seconds), in_float=in_float)
    assert event.onset_s == pytest.approx(ONSET_S, abs=1)
    assert event.onset_s + event.duration_s == pytest.approx(ONSET_S + seconds, abs=1)


def test_the_alarm_rises_at_onset_at_50_s_and_at_80_s_while_it_goes_on():
    (event,) = after_a_seizure(quiet(100))
    for alarm_s, due_s in zip(event.alarms_s, (5, 50, 80), strict=True):
        assert 0 <= alarm_s - ONSET_S - due_s < 4


def test_suppression_with_no_seizure_before_it_is_not_pges():
    assert not events_of(alarm(), active(ONSET_S), quiet(60), active(20))


def test_suppression_that_begins_too_late_is_not_pges():
    assert pges_after_a_seizure(active(25), quiet(30))
    assert not after_a_seizure(active(40), quiet(30))


def test_a_mark_expires_by_the_clock_across_a_gap():
    script = active(ONSET_S), SeizureEnd(), active(20), gap(3600), quiet(40), active(20)
    # The gap hid the end of the time in which PGES may begin, so it can't be ruled out.
    assert named("unverified_pges", events_of(alarm(), *script))
    late = active(ONSET_S), SeizureEnd(), active(35), gap(3600), quiet(40), active(20)
    assert {event.label for event in events_of(alarm(), *late)} == {"lost_packets"}


def test_low_voltage_is_not_pges_in_a_patient_whose_background_is_as_low():
    low = background(ONSET_S, rms_uv=4), SeizureEnd()
    assert not events_of(alarm(), *low, quiet(60, rms_uv=4))
    assert named("pges", events_of(alarm(), *low, quiet(60, rms_uv=1.2)))


@pytest.mark.parametrize(
    "suppression",
    [
        quiet(40, rms_uv=0.4) + tone(40, 50, 1.5),
        quiet(40, rms_uv=7),
        white(40, 1.2),
        quiet(40) + tone(40, 50, 20),
        quiet(40) + tone(40, 60, 20),
        quiet(40) + tone(40, 0.3, 30),
        under("heartbeat", 25, quiet(40)),
        under("breathing", 25, quiet(40)),
        under("stimulation_130", 20, quiet(40)),
        quiet(40)
        + signal.sosfilt(signal.butter(4, 25, "hp", fs=RATE_HZ, output="sos"), white(40, 20).T).T,
    ],
    ids=[
        *("very deep", "shallow", "only noise", "50 Hz", "60 Hz", "slow swell"),
        *("heartbeat", "breathing", "stimulation", "muscle"),
    ],
)
def test_suppression_is_found_whatever_lies_over_it(suppression):
    (event,) = pges_after_a_seizure(suppression)
    assert event.duration_s == pytest.approx(40, abs=3)


@pytest.mark.parametrize(
    "artefact", [white(6, 40), tone(6, 1, 200), flat(6)], ids=["muscle", "movement", "dropout"]
)
def test_it_rides_through_a_short_artefact(artefact):
    (event,) = pges_after_a_seizure(quiet(25), artefact, quiet(29))
    assert event.duration_s == pytest.approx(60, abs=2)


@pytest.mark.parametrize("phase_s", np.arange(0, 2.5, 0.4))
@pytest.mark.parametrize("gap_s", [0.01, 5.5, 10])
def test_a_gap_of_up_to_ten_seconds_keeps_the_event_and_its_levels(gap_s, phase_s):
    events = after_a_seizure(quiet(25 + phase_s), gap(gap_s), quiet(65 - gap_s))
    (event,) = named("pges", events)
    assert event.duration_s == pytest.approx(90 + phase_s, abs=2)
    assert len(event.alarms_s) == 3
    (loss,) = named("lost_packets", events)
    assert loss.onset_s == pytest.approx(ONSET_S + 25 + phase_s, abs=0.02)
    assert loss.duration_s == pytest.approx(gap_s, abs=0.02)


def test_a_frame_lost_in_every_window_is_reported_and_blinds_nothing():
    pieces = [
        item for seed in range(12) for item in (background(4.9, rms_uv=1.5, seed=seed), Skip(1))
    ]
    events = after_a_seizure(*pieces)
    (event,) = named("pges", events)
    assert event.duration_s == pytest.approx(59, abs=2)
    assert named("lost_packets", events)


def test_slow_waves_end_it_though_they_are_smaller_than_the_background():
    (event,) = after_a_seizure(quiet(40), tone(40, 2.5, 8))
    assert event.duration_s == pytest.approx(40, abs=1.5)


def test_dips_in_a_slow_recovery_do_not_prolong_it():
    recovery = [part for _ in range(4) for part in (quiet(1, rms_uv=8), tone(1, 9, 3.5))]
    (event,) = after_a_seizure(quiet(40, rms_uv=1), *recovery)
    # A level spans a second, so the first dip can't be told from the event. The other three can.
    assert event.duration_s == pytest.approx(40, abs=2.5)


def test_suppression_that_grows_shallower_goes_on():
    (event,) = after_a_seizure(quiet(30, rms_uv=0.8), quiet(30, rms_uv=2.8))
    assert event.duration_s == pytest.approx(60, abs=1)


def test_one_dead_lead_leaves_the_other_to_judge():
    events = after_a_seizure(quiet(40) * [1, 0])
    assert {event.label for event in events} == {"pges", "dead_lead"}


def test_suppression_on_one_channel_is_not_generalised_and_not_ruled_out():
    assert [event.label for event in after_a_seizure(quiet(40) * [1, 17])] == ["unverified_pges"]


@pytest.mark.parametrize(
    ("fault", "label"),
    [
        (flat(40), "dead_lead"),
        (flat(40, 62.5), "dead_lead"),
        (flat(40, -4000), "saturated_lead"),
        (tone(40, 50, 300) + quiet(40), "disconnected_lead"),
        (gap(40), "lost_packets"),
    ],
)
def test_leads_that_fail_just_after_a_seizure_raise_an_alarm_that_says_so(fault, label):
    events = after_a_seizure(fault)
    assert {event.label for event in events} == {label, "unverified_pges"}
    (doubt,) = named("unverified_pges", events)
    assert doubt.onset_s == pytest.approx(ONSET_S, abs=3)
    # Even while no frame arrives.
    assert doubt.alarms_s[0] < ONSET_S + 21
    assert {event.label for event in events_of(alarm(), active(ONSET_S), fault, active(20))} == {
        label
    }


def test_a_lead_that_gave_only_noise_before_the_seizure_says_nothing_of_the_brain():
    events = events_of(alarm(), active(60), white(40, 1.2), SeizureEnd(), white(40, 1.2))
    assert {event.label for event in events} == {"dead_lead", "unverified_pges"}


def test_hum_over_a_live_signal_is_no_fault():
    assert not events_of(alarm(), active(60) + tone(60, 50, 400))


@pytest.mark.parametrize("bits", [12, 14, 16])
def test_a_converter_saturates_at_its_own_rail(bits):
    rail_uv = (2 ** (bits - 1) - 1) / 10
    labels = [
        {event.label for event in events_of(alarm(adc_bits=bits), active(10), clipped, active(10))}
        for clipped in (
            tone(10, 2, 3 * limit).clip(-limit, limit) for limit in (rail_uv, rail_uv / 2)
        )
    ]
    assert labels == [{"saturated_lead"}, set()]


def test_times_at_a_fractional_rate_do_not_drift():
    results = results_of(alarm(rate_hz=207.03), active(600))
    assert np.abs(results["end_frame"] / 207.03 - (5 + 2.5 * np.arange(len(results)))).max() < 0.01


@pytest.mark.parametrize(("hz", "gain"), [(0.25, 0), (4, 1), (6, 1), (25, 0), (60, 0)])
def test_the_level_hears_the_brains_band_and_little_else(hz, gain):
    detector = subq_detector(Level())
    levels = detector.ports["level"].real(results_of(detector, tone(30, hz, 100))["level"])
    # A sine's median magnitude is its root mean square, and the level is scaled for noise.
    assert np.median(levels) / (1.4826 * 70.7) == pytest.approx(gain, abs=0.2 if gain else 0.05)


def test_the_background_is_hardly_moved_by_a_seizure_or_by_artefact_at_the_start():
    def learned(*script):
        return results_of(alarm(), *script)["background"][-1].astype(float)

    calm = learned(active(120))
    assert learned(active(120), 8 * active(100)) == pytest.approx(calm, rel=0.1)
    assert learned(20 * active(30), active(120)) == pytest.approx(calm, rel=0.15)
