"""The figures, the episodes and the statistics, against worked examples and scikit-learn."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as oracle

pytest.importorskip("torch")

from implantc.recordings import Event
from implantc.train._data import Played
from implantc.train._episodes import draw_episodes, rows_of
from implantc.train._evaluation.metrics import Verdicts, calibration_error, measure, reliability
from implantc.train._evaluation.summary import bootstrap_interval, paired_p


def windows(text):
    return np.array([-1 if letter == "." else int(letter) for letter in text])


def measured(truth, decisions, *, events=(), restarts=(), **verdict):
    """On one recording of 5 s windows."""
    restarted = np.isin(np.arange(len(truth)), restarts)
    recording = Played(
        source=None,
        events=events,
        simulated=True,
        duration_s=5 * len(truth),
        centres_s=2.5 + 5 * np.arange(len(truth)),
        window_s=5,
        table=SimpleNamespace(timing={"restarted": restarted}),
    )
    said = Verdicts(**{"scores": decisions, "decisions": decisions, **verdict})
    return measure([recording], [truth], [said], label="pges", hop_s=5)


def test_window_figures_agree_with_scikit_learn_on_the_judged_windows():
    random = np.random.default_rng(0)
    truth = random.integers(-1, 2, 300)
    scores = random.beta(1 + (truth == 1), 1.5)
    figures = measured(truth, scores > 0.5, scores=scores, is_probability=True).figures
    known, scores = truth[truth >= 0], scores[truth >= 0]
    expected = {
        "f1": oracle.f1_score(known, scores > 0.5),
        "ppv": oracle.precision_score(known, scores > 0.5),
        "npv": oracle.precision_score(known, scores > 0.5, pos_label=0),
        "recall": oracle.recall_score(known, scores > 0.5),
        "specificity": oracle.recall_score(known, scores > 0.5, pos_label=0),
        "accuracy": oracle.accuracy_score(known, scores > 0.5),
        "brier": oracle.brier_score_loss(known, scores),
        "auc": oracle.roc_auc_score(known, scores),
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_delay_runs_from_the_labelled_onset_to_the_end_of_the_first_flagged_window():
    trial = measured(windows("00111001100"), windows("10011100001"), events=[Event(11, 14, "pges")])
    assert trial.delays_s == [20 - 11]
    assert trial.figures["events_found"] == 0.5


@pytest.mark.parametrize(
    ("truth", "decisions", "alarms"),
    [
        ("000110000", "011111100", 0),
        ("000110000", "100111110", 2),
        ("0" * 25, "1" * 25, 3),
    ],
)
def test_false_alarms_forgive_an_events_edges_and_count_again_each_minute(truth, decisions, alarms):
    figures = measured(windows(truth), windows(decisions)).figures
    assert figures["false_alarms_per_hour"] == alarms * 3600 / (5 * truth.count("0"))


def test_a_gap_splits_a_false_alarm_and_unjudged_windows_raise_none():
    figures = measured(windows("00000..0"), windows("11110110"), restarts=[2]).figures
    assert figures["false_alarms_per_hour"] == 2 * 3600 / 30
    assert figures.keys().isdisjoint({"f1", "auc", "recall", "events_found"})


def test_coverage_is_the_share_of_sets_that_hold_the_truth():
    figures = measured(windows("0011"), windows("0101"), sets=np.array([1, 2, 3, 2])).figures
    assert (figures["coverage"], figures["set_size"]) == (0.75, 1.25)


def test_calibration_error_weighs_each_band_by_its_windows():
    table = reliability(windows("00011"), np.array([0.05, 0.05, 0.95, 0.95, 1.0]))
    assert calibration_error(table) == pytest.approx((0.1 + 0.9) / 5)


def test_the_interval_agrees_with_scipy():
    values = np.random.default_rng(1).beta(8, 2, 15)
    expected = stats.bootstrap([values], np.mean, method="percentile").confidence_interval
    assert bootstrap_interval(values, 0) == pytest.approx(list(expected), abs=0.01)
    assert bootstrap_interval([0.5], 0) is None


def test_wilcoxon_pairs_by_patient():
    first = dict(zip("abcdef", [0.1, 0.3, 0.5, 0.7, 0.9, 0.2], strict=True))
    second = {name: first[name] * 1.05 for name in "edcba"}
    assert paired_p(first, second) == 2 / 2**5
    assert paired_p(first, first) == 1


@pytest.mark.parametrize("seed", range(30))
def test_examples_are_of_their_class_and_never_from_a_scored_recording(seed):
    random = np.random.default_rng(seed)
    kinds = [(-1, 0, 1), (0, 1), (0,), (1,), (-1,)]
    truths = [random.choice(kinds[index], 12) for index in random.integers(5, size=4)]
    truths += [windows("0011"), windows("0101")]
    owners = np.repeat(np.arange(len(truths)), [len(truth) for truth in truths])
    episodes = draw_episodes(truths, seed)
    assert len(episodes) == sum((truth == 1).any() for truth in truths)
    for episode, (value, shots) in itertools.product(episodes, [(0, 2), (1, 2), (0, 99), (1, 99)]):
        rows = episode.examples(shots)[value]
        assert 1 <= len(set(rows)) == len(rows) <= shots
        assert set(np.concatenate(truths)[rows]) == {value}
        assert set(owners[rows]).isdisjoint(owners[rows_of(truths, episode.scored)])


def test_a_patient_with_one_recording_has_no_episode():
    assert draw_episodes([windows("0011")], 0) == []
    assert draw_episodes([windows("00"), windows("11")], 0) == []
