"""The small stages, each against a worked example or its float definition."""

import numpy as np
import pytest
from scipy import stats

from implantc.pipeline._events import EventState
from implantc.pipeline._stage import Port, StageError
from implantc.pipeline._stages.amplitude import Amplitude
from implantc.pipeline._stages.arm import Arm
from implantc.pipeline._stages.baseline import Baseline
from implantc.pipeline._stages.events import Events
from implantc.pipeline._stages.gate import Gate
from implantc.pipeline._stages.history import History
from implantc.pipeline._stages.prototypes import Prototypes
from implantc.pipeline._stages.reconstruction_error import ReconstructionError
from implantc.pipeline._stages.scale import Scale
from implantc.pipeline._stages.score import Score
from implantc.pipeline._stages.threshold import Threshold
from implantc.pipeline._stages.vote import Vote
from implantc.pipeline._stages.zscore import ZScore
from support.detectors import RATE_HZ, background
from support.stages import CONTEXT, results_of, subq_detector, timing

ONE = Port((1,))


def decide(stage, *patterns, restarts=(0,)):
    """Run a stage on rows of decisions, written as digits."""
    inputs = [np.array(list(pattern), np.int32)[:, None] for pattern in patterns]
    step = stage.bind(CONTEXT, [ONE] * len(inputs))
    return step.run_integer(timing(len(patterns[0]), restarts=restarts), inputs)[0].ravel()


def digits(values):
    return "".join(str(int(value)) for value in values)


@pytest.mark.parametrize(
    ("stage", "ports"),
    [
        (Scale(offset=(1, -2, 3), spread=(0.5, 20, 3)), [Port((2, 3), scale=2**-16)]),
        (Score(index=2, minus=0, combine="mean"), [Port((2, 3), scale=0.1, zero_point=7)]),
        (Score(index=1, combine="max"), [Port((2, 3), scale=0.1, zero_point=7)]),
        (Baseline(seconds=30, limit=0.4), [Port((2, 3), scale=2**-16)]),
        (
            ReconstructionError(),
            [Port((2, 3), scale=2**-16), Port((2, 3), scale=2**-16, zero_point=9, span=65_535)],
        ),
    ],
)
def test_the_integer_form_follows_the_float_definition(stage, ports):
    random = np.random.default_rng(0)
    inputs = [random.integers(-60_000, 60_000, (200, *port.shape), np.int32) for port in ports]
    reals = [port.real(values) for port, values in zip(ports, inputs, strict=True)]
    step = stage.bind(CONTEXT, ports)
    integers = step.outputs[""].real(step.run_integer(timing(200), inputs)[0])
    floats = stage.bind(CONTEXT, ports).run_float(timing(200), reals)[0]
    assert np.abs(integers.ravel() - floats.ravel()).max() < 0.002 * floats.std()


@pytest.mark.parametrize("direction", ["above", "below"])
@pytest.mark.parametrize("past_a_step", [0, 0.02, 0.07])
def test_a_threshold_decides_on_integers_as_on_their_real_values(direction, past_a_step):
    port = Port((1,), scale=0.1, zero_point=-3)
    scores = np.arange(-100, 100)
    reals = port.real(scores)
    for value in reals + past_a_step:
        step = Threshold(value=value, direction=direction).bind(CONTEXT, [port])
        expected = reals > value if direction == "above" else reals < value
        assert np.array_equal(step.run_integer(timing(200), [scores])[0], expected)
        assert np.array_equal(step.run_float(timing(200), [reals])[0], expected)


@pytest.mark.parametrize("output", ["", "_cosine"])
def test_a_mean_of_many_windows_probabilities_does_not_saturate(output):
    detector = subq_detector(
        Amplitude(),
        Prototypes(classes=("a", "b"), population=((-1,) * 10, (1,) * 10)),
        History(windows=12, inputs=(f"prototypes{output}",)),
        Score(),
    )
    scores = detector.ports["score"].real(results_of(detector, background(20))["score"])
    assert scores == pytest.approx(1, abs=0.05)


def test_a_baseline_that_rounding_would_hold_still_is_refused():
    with pytest.raises(StageError, match=r"120 windows, .* under 0\.47"):
        Baseline(limit=1).bind(CONTEXT, [Port((1,), scale=1 / 256)])


def test_z_scores_are_scipys_and_a_flat_channel_gives_zeros():
    microvolts = background(10) * [1, 0]
    detector = subq_detector(ZScore(), filters=())
    results = results_of(detector, microvolts)
    scores = detector.ports["zscore"].real(results["zscore"])
    assert np.allclose(scores[:, 0], stats.zscore(results["window"][:, 0], axis=1), atol=1e-3)
    assert not scores[:, 1].any()


def test_the_vote_mends_stray_decisions():
    assert digits(decide(Vote(seconds=10), "0100011011100")) == "0000001111110"


def test_history_repeats_the_first_window_after_a_gap():
    rows = decide(History(windows=3), "12345", restarts=(0, 3)).reshape(-1, 3)
    assert [digits(row) for row in rows] == ["111", "112", "123", "444", "445"]


def test_a_run_lasts_its_number_of_hops_and_its_level_rises():
    reports = decide(Events(label="x", min_seconds=4, alarm_seconds=(9,)), "0100111100")
    assert digits(reports["state"]) == "0000012230"
    assert digits(reports["level"]) == "0000000110"
    last = reports[reports["state"] == EventState.ENDED][0]
    assert last["frames"] / RATE_HZ == pytest.approx(10, abs=0.01)
    assert last["onset_frame"] / RATE_HZ == pytest.approx(11.25, abs=0.01)


def test_a_gap_ends_a_run():
    assert digits(decide(Events(label="x"), "11111", restarts=(0, 2))["state"]) == "12312"


def test_only_a_lasting_seizure_arms_and_the_surer_level_wins():
    stage = Arm(inputs=("a", "b"), seconds=4, slack_seconds=2, seizure_seconds=5)
    lenient, sure = "1001111110000", "0001100000000"
    assert digits(decide(stage, lenient, sure)) == "0000222111100"


def test_a_mark_arms_for_thirty_seconds():
    step = Arm().bind(CONTEXT, [])
    windows = timing(20)
    assert not step.run_integer(windows[:3], [])[0].any()
    step.seizure_end(2070)
    assert digits(step.run_integer(windows[3:], [])[0]) == "1" * 13 + "0" * 4


def test_the_gate_passes_a_run_that_began_armed_and_no_faulty_window():
    decision, armed, usable = "1101111101", "0001000000", "1111101111"
    assert digits(decide(Gate(arm="a", quality="q"), decision, armed, usable)) == "0001101100"
