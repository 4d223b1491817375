"""The dactrl recipe, from its encoder to a bundle on every engine."""

import numpy as np
import pytest
from scipy.special import expit

pytest.importorskip("torch")

import torch

from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.pipeline._face import Detector
from implantc.pipeline._prototypes.arithmetic import conformal_sets, raps_scores
from implantc.pipeline._stages.prototypes import Prototypes
from implantc.recordings import ReadOptions, find_recordings
from implantc.train import evaluate, train
from implantc.train._data import load_dataset
from implantc.train._loop import seeded
from implantc.train._recipes import make_recipe
from implantc.train._recipes.dactrl import encoder
from implantc.train._recipes.dactrl.encoder import STEPS, Encoder
from implantc.train._recipes.dactrl.head import (
    Embedded,
    best_temperature,
    conformal_limit,
    limit_for_patients,
    with_best_weight,
)
from implantc.train._recipes.dactrl.inputs import input_stages, sequences_of
from implantc.train._train import front_of
from support.detectors import background, write_recording
from support.few_shot import QUICK_DACTRL, write_cohort, write_slow_waves
from support.recipe_checks import need_every_engine


def test_the_encoder_is_causal_and_its_short_cut_gives_the_last_step():
    with seeded(0), torch.no_grad():
        module, sequences = Encoder(5), torch.randn(3, STEPS, 5)
        steps = module.every_step(sequences)
        assert torch.allclose(module(sequences), steps[:, -1], atol=1e-5)
        sequences[:, 4] += 1
        changed = (module.every_step(sequences) != steps).any(dim=2).all(dim=0)
    assert changed.tolist() == [False] * 4 + [True] * 4


def test_the_temperature_that_made_the_labels_is_found():
    random = np.random.default_rng(0)
    cosines = random.uniform(-1, 1, (20_000, 2))
    truth = random.random(20_000) < expit((cosines[:, 1] - cosines[:, 0]) / 0.3)
    assert best_temperature([(cosines, truth.astype(int))]) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize("coverage", [0.8, 0.9, 0.97])
def test_conformal_sets_cover_new_windows_as_often_as_asked(coverage):
    random = np.random.default_rng(1)
    probabilities = random.dirichlet([1] * 4, 20_000)
    # The truth follows other probabilities than those given, as coverage mustn't rely on them.
    truth = (np.sqrt(probabilities) / random.exponential(size=(20_000, 4))).argmax(axis=1)
    scores = raps_scores(probabilities, 0.01)[np.arange(20_000), truth]
    sets = conformal_sets(probabilities[10_000:], 0.01, conformal_limit(scores[:10_000], coverage))
    assert (sets >> truth[10_000:] & 1).mean() == pytest.approx(coverage, abs=0.015)


def test_too_few_windows_to_calibrate_on_give_full_sets():
    limit = conformal_limit(np.zeros(8), 0.9)
    assert conformal_sets(np.array([[1.0, 0.0]]), 0.01, limit).tolist() == [0b11]


def test_the_limit_covers_the_hardest_patient_who_has_enough_windows():
    easy, hard, brief = np.zeros(1000), np.linspace(0, 1, 101), np.ones(3)
    assert limit_for_patients([easy, hard, brief], 0.9) == pytest.approx(0.91, abs=1e-4)


@pytest.mark.parametrize(("population", "weight"), [((0, 1), 10), ((1, 0), 0)])
def test_the_population_keeps_its_weight_only_where_it_helps(population, weight):
    truths = [np.arange(40) % 2] * 3
    axes = np.eye(64)
    embeddings = axes[np.concatenate(truths)] + np.random.default_rng(0).normal(0, 0.5, (120, 64))
    stage = Prototypes(classes=("a", "b"), population=axes[list(population)].tolist())
    assert with_best_weight(stage, [Embedded(embeddings, truths)], 0).population_weight == weight


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("cohort"))


@pytest.fixture(scope="module")
def bundle(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dactrl")
    train("dactrl", [cohort], folder / "model", epochs=10)
    export(folder / "model", folder / "bundle")
    return folder / "bundle"


def test_training_sees_the_sequences_that_the_firmware_makes(cohort, bundle):
    detector = Bundle.open(bundle).detector()
    sources = find_recordings([cohort / "p0a.edf", cohort / "p1a.edf"])
    front = load_dataset(sources, front_of(make_recipe("dactrl", {}), sources, ReadOptions()))
    stages = input_stages(front, baseline=True)
    own = [stage for stage in detector.pipeline.stage if stage.kind in ("history", "baseline")]
    assert own == stages[1:]
    data = load_dataset(sources, Detector(front.detector.pipeline.followed_by(*stages)))
    played = np.concatenate([data.real("history"), data.real("changes")], axis=-1)
    assert sequences_of(front, baseline=True) == pytest.approx(played, abs=1e-3)


def test_a_new_patient_replays_on_every_engine_while_enrolling_and_fits(cli, bundle, tmp_path):
    engines = need_every_engine()
    recording = write_slow_waves(tmp_path / "new.edf", seed=50)
    done = cli("replay", bundle, recording, "--engines", ",".join(engines), "--enroll", 2, "--json")
    assert done.status == 0, done.err
    for engine in engines:
        parity = done.json["parity"][engine]
        assert (parity["windows"], parity["mismatches"]) == (20, 0), engine
    assert done.json["cost"]["within_budget"]
    (event,) = done.json["events"]
    assert (event["onset_s"], event["duration_s"]) == pytest.approx((50, 50), abs=5)


@pytest.fixture
def one_layer(monkeypatch):
    monkeypatch.setattr(encoder, "_LAYERS", 1)


@pytest.mark.usefixtures("one_layer")
def test_next_window_prediction_alone_learns_from_one_channel(cohort):
    options = {**QUICK_DACTRL, "objective": "next", "reading": ReadOptions(channels=("T8-F8",))}
    result = evaluate("dactrl", [cohort], shots=[0], folds=2, baselines=False, **options)
    assert all(row["f1"] > 0.9 for row in result["results"])


@pytest.mark.usefixtures("one_layer")
def test_the_firmware_holds_only_the_chosen_features_and_the_gate_waits_for_a_mark(
    cli, cohort, bundle, tmp_path
):
    summary = train("dactrl", [cohort], tmp_path / "model", gate=True, **QUICK_DACTRL)
    assert summary["results"]["last_loss"] < summary["results"]["first_loss"]
    export(tmp_path / "model", tmp_path / "few")
    holding = [
        any((path / "firmware/src").glob("*_regularity.c")) for path in (bundle, tmp_path / "few")
    ]
    assert holding == [True, False]

    microvolts = background(100)
    microvolts[len(microvolts) // 2 :] += 60 * np.sin(2 * np.pi * np.arange(10_350) / 207)[:, None]
    recording = write_recording(tmp_path / "new.edf", microvolts, [(20, 30, "seizure")])
    replay = ("replay", tmp_path / "few", recording, "--engines", "reference", "--json")
    assert [len(cli(*replay, *more).json["events"]) for more in ([], ["--seizure-marks"])] == [0, 1]


def test_three_channels_are_refused(cli, cohort, tmp_path):
    done = cli("train", "dactrl", cohort, "--channels", "T8-F8,T8-F8,Fp2-F8", "-o", tmp_path / "m")
    assert (done.status, "takes 1 or 2 channels" in done.err) == (2, True)
