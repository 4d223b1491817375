"""The two subcutaneous recipes, trained briefly on simulated patients and tried on others."""

import json
import shutil

import numpy as np
import pytest
from sklearn.metrics import precision_recall_curve

from implantc.export import export
from implantc.recordings import ReadOptions, synthesise
from implantc.sim import profile, replay
from implantc.train import train
from implantc.train._thresholds import best_f1_threshold
from support.detectors import write_recording
from support.recipe_checks import need_every_engine
from support.tools import real_data


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subq")
    synthesise("subq", folder / "training", patients=4, minutes=8, seed=0)
    synthesise("subq", folder / "unseen", patients=4, seed=1)
    return folder


def build(work, recipe, epochs):
    train(recipe, [work / "training"], work / f"{recipe}-model", epochs=epochs)
    export(work / f"{recipe}-model", work / recipe)
    return work / recipe


@pytest.fixture(scope="module")
def vae(work):
    return build(work, "subq-vae", 20)


@pytest.fixture(scope="module")
def alarm(work):
    return build(work, "subq-pges", 15)


@pytest.fixture(scope="module")
def shipped(work):
    export("subq-pges", work / "shipped")
    return work / "shipped"


def test_the_vae_learns_and_its_folder_holds_no_pickle(work, vae):
    folder = work / "subq-vae-model"
    results = json.loads((folder / "model.json").read_text())["training"]["results"]
    assert results["last_loss"] < results["first_loss"]
    names = sorted(file.name for file in folder.iterdir())
    assert names == [".implantc", "calibration.npy", "model.json", "model.onnx", "pipeline.toml"]
    assert np.load(folder / "calibration.npy", allow_pickle=False).shape[1:] == (14,)


def test_the_vae_finds_most_pges_of_unseen_patients(work, vae):
    score = replay(vae, [work / "unseen"], engines=["host"])["scores"]["pges"]
    assert score["found"] >= 0.7 * score["labelled"] > 0


@pytest.mark.parametrize("model", ["alarm", "shipped"])
def test_the_alarm_finds_and_times_pges_of_unseen_patients(request, work, model):
    score = replay(request.getfixturevalue(model), [work / "unseen"], engines=["host"])["scores"][
        "pges"
    ]
    assert score["found"] == score["labelled"] > 4
    assert score["false_alarms"] == 0
    assert score["median_delay_s"] <= 10
    assert score["mean_duration_error_s"] <= 5


def test_the_alarm_fits_the_smallest_chip_and_stays_under_50_microwatts(shipped):
    assert profile(shipped, target="stm32u073")["within_budget"]
    cost = profile(shipped, target="stm32u575")
    assert cost["power_uw"] < 50
    assert cost["worst_cycles"] <= 400_000


def test_a_hop_of_the_vae_takes_under_500_000_cycles(vae):
    assert profile(vae)["worst_cycles"] < 500_000


@pytest.mark.parametrize("recipe", ["vae", "shipped"])
def test_five_engines_agree_on_a_real_seizure(request, recipe):
    engines = need_every_engine()
    recording = real_data("siena", "PN03-2_ictal.edf")
    result = replay(request.getfixturevalue(recipe), [recording], engines=engines)
    assert result["failures"] == []
    assert [found["windows"] for found in result["parity"].values()] == [51] * 5


def test_real_operations_hold_no_pges_and_their_flat_gaps_are_a_dead_lead(shipped):
    reading = ReadOptions(channels=["EEG", "EEG"])
    result = replay(shipped, [real_data("anaesthesia")], engines=["host"], reading=reading)
    assert result["seconds"] > 16 * 3600
    assert [event for event in result["events"] if event["label"].endswith("pges")] == []
    first = [event for event in result["events"] if event["recording"] == "case01.edf"]
    # The monitor stops for about 12 s at each of these times.
    for gap_s in (546, 1156, 1768, 2690, 3299):
        near = [event for event in first if -3 < event["onset_s"] - gap_s < 12]
        assert {event["label"] for event in near} == {"dead_lead"}


@pytest.mark.parametrize(
    ("name", "onset_s", "end_s"), [("chb09_19_5299.edf", 133, 166), ("chb05_16_2317.edf", 167, 190)]
)
def test_real_suppression_is_found_and_timed(shipped, name, onset_s, end_s):
    reading = ReadOptions(channels=["C3-P3", "C4-P4"])
    result = replay(shipped, [real_data("chbmit-spliced", name)], engines=["host"], reading=reading)
    (event,) = (event for event in result["events"] if event["label"] == "pges")
    assert event["onset_s"] == pytest.approx(onset_s, abs=5)
    assert event["duration_s"] == pytest.approx(end_s - onset_s, abs=10)


def test_a_name_that_is_neither_a_path_nor_shipped_lists_what_is(cli, tmp_path):
    outcome = cli("export", "subq-pgse", "-o", tmp_path / "bundle")
    assert outcome.status == 2
    assert "comes with implantc: subq-pges" in outcome.err


def test_the_same_seed_gives_the_same_model(tmp_path):
    recordings = [write_recording(tmp_path / f"{seed}.edf", seed=seed) for seed in range(2)]
    for name, seed in (("one", 5), ("two", 5), ("other", 6)):
        train("subq-vae", recordings, tmp_path / name, epochs=1, seed=seed)
    one, two, other = (
        (tmp_path / name / "model.onnx").read_bytes() for name in ("one", "two", "other")
    )
    assert one == two != other


@pytest.mark.parametrize("seed", range(5))
def test_the_chosen_threshold_has_scikit_learns_best_f1(seed):
    random = np.random.default_rng(seed)
    positive = random.random(300) < 0.2
    scores = np.round(random.standard_normal(300) + 1.5 * positive, 1)
    threshold, f1 = best_f1_threshold(scores, positive)
    precision, recall, _ = precision_recall_curve(positive, scores)
    assert f1 == pytest.approx(np.max(2 * precision * recall / (precision + recall + 1e-12)))
    flagged = scores > threshold
    assert 2 * (flagged & positive).sum() / (flagged.sum() + positive.sum()) == pytest.approx(f1)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["subq-pgse"], "did you mean 'subq-pges'"),
        (["subq-pges"], "No window of the training recordings is labelled 'seizure'"),
        (["subq-vae", "--set", "mains=60"], "did you mean 'mains_hz'"),
        (["subq-vae", "--set", "mains_hz=55"], "50 or 60"),
        (["subq-vae", "--epochs", "0"], "'epochs' is 0"),
    ],
)
def test_a_bad_training_run_gets_a_sentence(cli, tmp_path, arguments, complaint):
    recording = write_recording(tmp_path / "night.edf")
    outcome = cli("train", *arguments, recording, "-o", tmp_path / "model")
    assert outcome.status == 2
    assert complaint in outcome.err
    assert not (tmp_path / "model").exists()


def test_a_model_folder_that_lost_a_file_says_which(cli, work, vae, tmp_path):
    copy = shutil.copytree(work / "subq-vae-model", tmp_path / "copy")
    (copy / "calibration.npy").unlink()
    assert "lost its calibration.npy" in cli("export", copy, "-o", tmp_path / "bundle").err
