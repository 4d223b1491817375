"""Stages that sleep: what they give meanwhile, how they wake, and what that saves."""

import numpy as np
import pytest

from implantc.core import InputError
from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.pipeline import _commands as say
from implantc.pipeline._detector import Detector
from implantc.pipeline._playback import stream_for
from implantc.pipeline._session import NumpySession
from implantc.pipeline._sleep import Sleep
from implantc.pipeline._stages.amplitude import Amplitude
from implantc.pipeline._stages.arm import Arm
from implantc.pipeline._stages.history import History
from implantc.pipeline._stages.score import Score
from implantc.recordings import find_recordings, synthesise
from implantc.sim import Firmware, profile, replay
from implantc.sim._replay.parity import Comparison
from support.bundles import reply_of
from support.detectors import RATE_HZ, background, eventful_signal, to_counts
from support.few_shot import SLEEPING, enrolling_bundle, write_slow_waves
from support.stages import results_of, subq_detector


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return enrolling_bundle(tmp_path_factory.mktemp("sleeping"), SLEEPING)


def seconds(count, seed=0):
    return to_counts(background(count, seed=seed))


@pytest.mark.parametrize(("engine", "seed"), [("host", 0), ("host", 1), ("sim", 2)])
def test_sleeping_and_waking_give_the_references_bits(bundle, engine, seed):
    random, commands = np.random.default_rng(seed), [say.SelfTest()]
    for stretch in eventful_signal(seed):
        between = [say.SeizureEnd(), say.Skip(300), say.Wake(2), say.Enroll(0), say.EnrollReset()]
        commands += [say.Push(stretch), between[random.integers(len(between))], say.Save()]
    reply, comparison = reply_of(bundle, engine, commands), Comparison("the script", RATE_HZ)
    comparison.add(reply_of(bundle, "reference", commands), reply)
    assert comparison.parity.first is None
    assert all(0.1 < share < 0.9 for share in reply.results["awake"].mean(axis=0))


def sleeping(**table):
    stages = Arm(seconds=5, marks_by_clock=True), Amplitude(), Score(), History(windows=3)
    sleep = Sleep(**{"first": "amplitude", "last": "history", **table})
    return Detector(subq_detector(*stages).pipeline.model_copy(update={"sleep": (sleep,)}))


@pytest.mark.parametrize("in_float", [False, True])
def test_stages_give_zeros_until_they_are_woken_and_then_start_afresh(in_float):
    script = background(15), say.SeizureEnd(), background(12.6, seed=1)
    results = results_of(sleeping(wake=("arm",)), *script, in_float=in_float)
    assert results["awake"].ravel().tolist() == [1, 0, 0, 0, 0, 1, 1, 0, 0, 0]
    assert not results["history"][1:5].any()
    first, second = results["score"][5:7].ravel()
    assert results["history"][6].ravel().tolist() == [first, first, second]


def test_stages_that_run_on_every_few_windows_hold_their_results_and_their_history():
    results = results_of(sleeping(every=3, results="hold"), background(22))
    assert results["awake"].ravel().tolist() == [1, 0, 0, 1, 0, 0, 1]
    scores = results["score"].ravel().tolist()
    assert scores[:3] == [scores[0]] * 3 != scores[3:6]
    assert results["history"][6].ravel().tolist() == scores[::3]


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"wake": ("amr",)}, "did you mean 'arm'"),
        ({"wake": ("score",)}, "isn't one decision"),
        ({"every": 2, "first": "arm"}, "'arm' keeps time"),
        ({"every": 2, "first": "history", "last": "score"}, "swap them"),
    ],
)
def test_a_bad_table_gets_a_sentence(table, complaint):
    with pytest.raises(InputError, match=complaint):
        sleeping(**table)


def test_day_zero_wakes_it_for_a_baseline_and_a_slept_window_is_not_enrolled(bundle):
    firmware = Firmware(bundle)
    awake = [result["awake"][0] for result in firmware.push(seconds(30))]
    assert awake == [1] * 3 + [0] * 27
    with pytest.raises(InputError, match="no window to enrol"):
        firmware.enroll("background")
    firmware.seizure_end()
    assert firmware.push(seconds(20, seed=1))[-1]["prototypes_shots"] == 3
    firmware.wake(1)
    firmware.push(seconds(1))
    firmware.enroll("background")


def test_the_cost_is_given_asleep_and_awake_and_the_latency_is_that_awake(bundle, tmp_path):
    cost = profile(bundle)
    assert cost["asleep_cycles"] < cost["awake_cycles"] <= cost["worst_cycles"]
    assert cost["asleep_cycles"] <= cost["cycles"] < 0.6 * cost["worst_cycles"]
    recording = write_slow_waves(tmp_path / "waves.edf", seed=0)
    result = replay(bundle, [recording], engines=["reference", "sim"], enroll=1)
    assert result["passed"]
    # It is kept awake until the second class has its example, at 50 s.
    assert 0.5 < result["awake_share"] == pytest.approx(result["cost"]["awake_share"])


def test_the_shipped_alarm_decides_asleep_just_as_it_would_awake(tmp_path):
    export("subq-pges", tmp_path / "bundle")
    asleep = Bundle.open(tmp_path / "bundle").detector()
    awake = Detector(asleep.pipeline.model_copy(update={"sleep": ()}), asleep.context.network)
    synthesise("subq", tmp_path / "cohort", patients=1, minutes=6)
    stream = stream_for(asleep, find_recordings([tmp_path / "cohort"])[0].open())
    pushes = [say.Push(chunk.samples) for chunk in stream]
    slept, watched = (NumpySession(detector).send(pushes).results for detector in (asleep, awake))
    assert 0 < slept["awake"].mean() < 0.6
    assert watched["pges_active"].any()
    for name in ("seizure_possible", "seizure_sure", "arm", "pges"):
        assert np.array_equal(slept[name], watched[name])
