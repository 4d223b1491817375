"""`implantc evaluate`, and above all that nothing of a test patient leaks into its model."""

import csv
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

pytest.importorskip("torch")

from threadpoolctl import threadpool_info, threadpool_limits

from implantc.core import _workers
from implantc.train import evaluate
from implantc.train._evaluation import baselines, command, trials
from implantc.train._recipes.dactrl import encoder
from support.few_shot import QUICK_DACTRL, write_cohort

BASELINES = {
    *("threshold rule", "nearest mean", "logistic regression", "random forest"),
    *("gradient boosting", "k-NN", "SVM", "always positive"),
}
# Faint, so that no method is perfect and any change to one shows in its figures.
FAINT_UV = 14


def run(folder, shots=(0, 5), **options):
    """The result, and for each fold the patients that it trained on and what it learned."""
    fits, fit = [], trials.fit

    def watched(recipe, data):
        fits.append((data.patients, fit(recipe, data)))
        return fits[-1][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trials, "fit", watched)
        # Small models leak as well as large ones, and are quicker.
        patch.setattr(encoder, "_LAYERS", 1)
        patch.setattr(baselines, "_TREES", 5)
        return evaluate("dactrl", [folder], shots=shots, folds=2, **QUICK_DACTRL, **options), fits


def figures_of(result, patient, shots):
    rows = [row for row in result["results"] if row["shots"] == shots]
    return {row["method"]: row["by_patient"][patient] for row in rows}


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("usual")
    return *run(write_cohort(folder / "data", waves_uv=FAINT_UV), output=folder / "out"), folder


def test_every_method_is_scored_on_the_same_windows_at_every_k(usual):
    result, *_ = usual
    for shots in (0, 5):
        rows = {row["method"]: row for row in result["results"] if row["shots"] == shots}
        assert rows.keys() == {"float", "int8", *BASELINES}
        assert {(row["patients"], row["prevalence"]) for row in rows.values()} == {(4, 0.5)}
        chance = rows["always positive"]
        assert (chance["f1"], chance["auc"], chance["auprc"]) == pytest.approx((2 / 3, 0.5, 0.5))
        assert rows["int8"]["auc"] > 0.7
        assert rows["int8"]["brier"] == pytest.approx(rows["float"]["brier"], abs=0.02)
        assert rows["int8"]["brier"] != rows["float"]["brier"]


def test_only_the_models_have_a_finished_alarm(usual):
    for row in usual[0]["results"]:
        figures = [row[f"alarm_{name}"] for name in ("events_found", "false_per_day")]
        if row["method"] in BASELINES:
            assert figures == [None, None]
        else:
            assert figures[0] == 1 and figures[1] >= 0 and row["alarm_median_delay_s"] < 50


class CopyingPool(ThreadPoolExecutor):
    """Pickles all that passes, as processes do, but needn't wait for them to import torch."""

    def submit(self, *call):
        def work():
            function, *arguments = pickle.loads(pickle.dumps(call))
            return pickle.loads(pickle.dumps(function(*arguments)))

        return super().submit(work)


def test_jobs_change_no_figure(usual, monkeypatch):
    result, _, folder = usual
    asked = []
    monkeypatch.setattr(_workers, "process_pool", lambda jobs: asked.append(jobs) or CopyingPool(1))
    assert run(folder / "data", jobs=3)[0] == result
    assert asked == [3]


def test_a_job_keeps_to_one_thread():
    with threadpool_limits(2):
        pools = command._run(threadpool_info)
    assert {pool["num_threads"] for pool in pools} == {1}


def test_each_patient_is_tested_once_by_a_model_that_never_saw_them(usual):
    result, fits, _ = usual
    everyone = ["p0", "p1", "p2", "p3"]
    assert sorted(name for fold in result["folds"] for name in fold) == everyone
    for tested, (trained_on, _) in zip(result["folds"], fits, strict=True):
        assert sorted(tested + trained_on) == everyone


def test_a_test_patients_signal_reaches_no_model_scaling_calibration_or_baseline(usual, tmp_path):
    before, fits_before, _ = usual
    changed, companion = before["folds"][0]
    loud = {f"{changed}{letter}": {"gain": 9, "seed": 99} for letter in "ab"}
    after, fits_after = run(write_cohort(tmp_path, changes=loud, waves_uv=FAINT_UV))
    (_, old), (_, new) = fits_before[0], fits_after[0]
    assert (old.network, old.pipeline) == (new.network, new.pipeline)
    assert (old.calibration[0] == new.calibration[0]).all()
    for shots in (0, 5):
        assert figures_of(after, companion, shots) == figures_of(before, companion, shots)
    # The fold that does train on them shows that such a change can be seen.
    assert fits_before[1][1].pipeline != fits_after[1][1].pipeline


def test_a_test_patients_labels_reach_nothing_at_k_0_and_only_other_recordings_above(
    usual, tmp_path
):
    before, *_ = usual
    turned, mixed = before["folds"][0]
    changes = {name: {"labelled": "rest"} for name in (f"{turned}a", f"{turned}b", f"{mixed}a")}
    for letter in "ab":
        changes[f"{mixed}{letter}"] = changes.get(f"{mixed}{letter}", {}) | {"waves_uv": 100}
    after, _ = run(write_cohort(tmp_path, changes=changes, waves_uv=FAINT_UV), population_weight=0)
    # The same verdicts against the opposite labels give exactly the opposite figures.
    for method, figures in figures_of(before, turned, 0).items():
        for name in ("auc", "accuracy"):
            assert figures_of(after, turned, 0)[method][name] == pytest.approx(1 - figures[name])
    # Two recordings that contradict each other can only be scored well by cheating.
    for method, figures in figures_of(after, mixed, 5).items():
        assert figures["auc"] <= (0.5 if method == "always positive" else 0.2), method


def test_the_folder_holds_the_tables_and_plots(usual):
    result, _, folder = usual
    assert json.loads((folder / "out/results.json").read_text()) == result
    with (folder / "out/results.csv").open() as file:
        assert [float(row["f1"]) for row in csv.DictReader(file)] == [
            row["f1"] for row in result["results"]
        ]
    plots = {path.stem for path in (folder / "out").glob("*.png")}
    assert plots == {"methods", "patients", "shots", "calibration"}


def test_the_studies_train_again_on_what_they_say(tmp_path):
    studies = {"ablate": ["rms"], "learning_curve": True, "across_groups": True}
    data = write_cohort(tmp_path / "data")
    result, fits = run(data, shots=[0], baselines=False, output=tmp_path / "out", **studies)
    # Two folds each for the results, the ablation and the learning curve.
    ablated, groups = fits[2:4], fits[6:]
    for _, trained in ablated:
        by_feature = trained.calibration[0].reshape(-1, 3).std(axis=0)
        assert (by_feature < 1e-3).tolist() == [name == "rms" for name in features_of(trained)]
    assert [row["without"] for row in result["ablation"]] == ["rms"]
    assert [row["training_patients"] for row in result["learning_curve"]] == [2]
    assert [patients for patients, _ in groups[2::3]] == [["p0", "p2"], ["p1", "p3"]]
    tested = {
        (row["trained_on"], row["tested_on"]): [*row["by_patient"]] for row in result["groups"]
    }
    assert tested == {
        (trained_on, tested_on): patients
        for trained_on in ("ANT", "CeM")
        for tested_on, patients in [("ANT", ["p0", "p2"]), ("CeM", ["p1", "p3"])]
    }
    for name in ("ablation", "learning_curve", "groups"):
        assert (tmp_path / f"out/{name}.png").is_file()


def features_of(trained):
    return trained.compile().detector().ports["features"].names


def test_a_recipe_that_cannot_enrol_is_evaluated_at_k_0(cli, tmp_path):
    done = cli("evaluate", "subq-vae", write_cohort(tmp_path, patients=3), "--epochs", 1)
    assert done.status == 0, done.err
    assert "3 patients, 6 recordings" in done.out
    rows = [line.split() for line in done.out.splitlines() if line.startswith("int8")]
    assert [shots for _, shots, *_ in rows] == ["0", "0", "0"]  # once in each table


def test_one_patients_recordings_are_left_out_in_turn(cli, tmp_path):
    data = write_cohort(tmp_path, patients=1)
    done = cli("evaluate", "subq-vae", data, "--epochs", 1, "--no-baselines", "--json")
    assert len(done.json["folds"]) == 2
    assert "say nothing about other patients" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--shots", "0,ten"], "isn't a list of whole numbers"),
        (["--shots", "-1"], "greater than or equal to 0"),
        (["--folds", "1"], "greater than or equal to 2"),
        (["--jobs", "0"], "greater than or equal to 1"),
        (["--label", "seizure"], "give --label one of pges"),
        (["--ablate", "rns"], "did you mean 'rms'"),
        (["--set", "shots=3"], "isn't an option of a recipe"),
        (["--across-groups"], "at least two groups"),
    ],
)
def test_bad_options_are_refused_before_any_training(cli, tmp_path, monkeypatch, options, message):
    monkeypatch.setattr(trials, "fit", None)
    data = write_cohort(tmp_path, patients=1)
    done = cli("evaluate", "dactrl", data, "--set", "features=rms", *options)
    assert (done.status, message in done.err) == (2, True), done.err
