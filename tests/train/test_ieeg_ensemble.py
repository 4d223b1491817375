"""The ieeg-ensemble recipe, from its forest to a bundle on every engine."""

import numpy as np
import pytest

pytest.importorskip("torch")

import onnxruntime
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score

from implantc.core import InputError
from implantc.export._compiled.network import GraphNetwork
from implantc.pipeline._pipeline import load_pipeline
from implantc.recordings import ReadOptions
from implantc.train import train
from implantc.train._loop import as_tensor, seeded
from implantc.train._model_files import to_onnx
from implantc.train._recipe import Trained
from implantc.train._recipes import ieeg_ensemble, make_recipe
from implantc.train._recipes.ieeg_ensemble.encoders import WIDTHS, Classifier, ForestInput
from implantc.train._recipes.ieeg_ensemble.forest import append_forest, fit_forest, gini_importance
from implantc.train._recipes.ieeg_ensemble.inputs import examples
from implantc.train._train import fit
from support import recipe_checks as check
from support.detectors import RATE_HZ, background, write_recording
from support.tools import real_data

NAME = "ieeg-ensemble"
ONE_CHANNEL = ReadOptions(channels=("T8-F8",))


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Patients of different amplitudes, whose seizures are rhythms of different rates."""
    folder = tmp_path_factory.mktemp("ieeg")
    times = np.arange(60 * RATE_HZ)[:, None] / RATE_HZ
    for seed, (gain, hz) in enumerate([(1, 14), (3, 17), (2, 20), (1.5, 16)]):
        rhythm = 25 * np.sin(2 * np.pi * hz * times) * (times >= 35)
        microvolts = gain * (background(60, seed=seed) + rhythm)
        write_recording(folder / f"p{seed}.edf", microvolts, [(35, 25, "seizure")])
    files = sorted(folder.glob("*.edf"))
    return files[:3], files[3:]


@pytest.fixture(scope="module")
def model(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ensemble") / "model"
    train(NAME, cohort[0], folder, epochs=15)
    return folder


def unseen_auc(model, files, **options):
    recipe, data = check.load(NAME, files, **options)
    return roc_auc_score(recipe.truth(data), check.through(model, data).real("score"))


def noisy_classes():
    features = np.random.default_rng(0).standard_normal((1500, 6)).astype(np.float32)
    return features, features[:, 1] + features[:, 4] ** 2 + 0.5 * features[:, 5][::-1] > 1


def in_integers(compiled, values):
    (source,), (result,) = compiled.inputs.values(), compiled.outputs.values()
    limits = np.iinfo(source.dtype)
    steps = np.clip(np.round(values / source.scale) + source.zero_point, limits.min, limits.max)
    return result.real(compiled.run_integer([steps])[0]).ravel()


def test_it_finds_the_seizures_of_a_patient_that_it_has_not_seen(model, cohort):
    assert unseen_auc(model, cohort[1]) > 0.9


def test_it_is_bit_exact_on_every_engine_and_fits_the_chip(model, cohort):
    check.assert_bit_exact_and_within_budget(model, cohort[1][0], seconds=6)


def test_the_forest_agrees_with_scikit_learn_in_onnx_and_in_integers():
    features, truth = noisy_classes()
    forest = fit_forest(features[:1000], truth[:1000], seed=0)
    network = append_forest(to_onnx(ForestInput([(torch.nn.Identity(), [0])]), [features]), forest)
    wanted = forest.predict_proba(features[1000:])[:, 1]

    session = onnxruntime.InferenceSession(network)
    in_onnx = [session.run(None, {"input_0": row[None]})[0].item() for row in features[1000:]]
    assert in_onnx == pytest.approx(wanted, abs=1e-6)

    compiled = GraphNetwork(Trained(network, None, [features[:1000]]).compile().graph)
    found = in_integers(compiled, features[1000:])
    assert np.abs(found - wanted).mean() < 0.005
    assert np.abs(found - wanted).max() < 0.04  # a value within a step of one tree's threshold


def test_the_forest_makes_no_split_that_a_saturated_int8_feature_cannot_pass():
    values = as_tensor(np.random.default_rng(0).standard_normal((600, 16)))
    network = Classifier("emc", 16, WIDTHS["device"]).eval()
    torch.nn.init.constant_(network.encoder[-2].bias, 3)  # so that most features are nearly 1
    ranked = network.encoder(values)[:, 0].detach()
    truth = ranked > ranked.quantile(0.2)
    forest = fit_forest(network.learned_features(values).numpy(), truth.numpy(), seed=0)
    onnx = append_forest(to_onnx(ForestInput([(network.encoder, [0])]), [values.numpy()]), forest)

    compiled = GraphNetwork(Trained(onnx, None, [values.numpy()]).compile().graph)
    wanted = forest.predict_proba(network.encoder(values).detach())[:, 1]
    assert np.abs(in_integers(compiled, values.numpy()) - wanted).mean() < 0.01


def test_gini_importance_is_that_of_scikit_learn_for_a_tree_grown_by_gini():
    forest = RandomForestClassifier(1, max_depth=5, random_state=0).fit(*noisy_classes())
    assert gini_importance(forest) == pytest.approx(forest.feature_importances_)


def test_keeping_a_few_features_still_finds_seizures(cohort, tmp_path):
    train(NAME, cohort[0], tmp_path / "model", epochs=3, keep=3)
    results = check.results_of(tmp_path / "model")
    assert results["best_features"].split(", ") == list(results["gini_importance"])[:3]
    assert unseen_auc(tmp_path / "model", cohort[1], keep=3) > 0.9


@pytest.mark.parametrize(
    ("kept", "stages"),
    [
        ([25, 30], ["features", "scaled_features"]),
        ([9, 12, 27], ["waveform", "features", "scaled_features"]),
        ([2], ["spectrum", "scaled_spectrum"]),
        ([30, 46, 49], ["features", "scaled_features", "long_change", "short_change"]),
        ([48], ["features", "scaled_features", "long_change", "short_change"]),
    ],
)
def test_the_pipeline_drops_all_that_the_kept_features_do_not_need(
    cohort, tmp_path, monkeypatch, kept, stages
):
    # The columns are 8 of FDBB, 8 of TDBB, 8 of EMC, 16 engineered features, and their trends.
    monkeypatch.setattr(ieeg_ensemble, "gini_importance", lambda _: np.isin(range(56), kept) * 1.0)
    forests = []

    def remembering(features, *rest):
        forests.append((features, fit_forest(features, *rest)))
        return forests[-1][1]

    monkeypatch.setattr(ieeg_ensemble, "fit_forest", remembering)
    files, model = cohort[0][:1], tmp_path / "model"
    train(NAME, files, model, epochs=1, keep=len(kept), reading=ONE_CHANNEL)

    pipeline = load_pipeline(model / "pipeline.toml")
    assert [stage.title for stage in pipeline.stage[: len(stages) + 1]] == [*stages, "network"]
    for stage in pipeline.stage:
        if stage.title == "features":
            assert len(stage.only) == len({(index - 24) % 16 for index in kept if index >= 24})
    _, data = check.load(NAME, files, channels=("T8-F8",), keep=len(kept))
    features, forest = forests[-1]
    scores = check.through(model, data).real("score").ravel()
    assert np.abs(scores - forest.predict_proba(features)[:, 1]).mean() < 0.05


def test_the_onset_task_counts_only_the_first_15_seconds(tmp_path):
    events = [(10, 40, "seizure"), (60, 5, "seizure")]
    write_recording(tmp_path / "a.edf", background(80), events)
    recipe, data = check.load(NAME, [tmp_path / "a.edf"], task="onset", keep=1)
    positive_s = data.recordings[0].centres_s[recipe.truth(data) == 1]
    assert positive_s.tolist() == [*np.arange(10, 25, 0.5), *np.arange(60, 65, 0.5)]


def test_only_the_trend_tells_an_onset_from_the_rest_of_a_steady_seizure(tmp_path):
    """The seizures begin at different times, so the time since the file's start is no help."""
    files = []
    for seed, onset_s in enumerate([20, 45, 30, 55]):
        microvolts = background(onset_s + 45, seed=seed)
        microvolts[onset_s * RATE_HZ :] *= 4
        events = [(onset_s, 45, "seizure")]
        files.append(write_recording(tmp_path / f"p{seed}.edf", microvolts, events))
    recipe, data = check.load(NAME, files, channels=("T8-F8",), task="onset")
    training, test = data.without(data.patients[-1:]), data.only(data.patients[-1:])
    ictal = test.inside("seizure")
    found = {}
    for trend in (True, False):
        trained = fit(make_recipe(NAME, {"task": "onset", "epochs": 1, "trend": trend}), training)
        scores = test.extended(trained.compile().detector()).real("score")
        found[trend] = roc_auc_score(recipe.truth(test)[ictal], scores[ictal])
    assert found[True] > 0.9
    assert found[False] < 0.7


@pytest.mark.parametrize("kind", ["fdbb", "tdbb", "emc"])
def test_each_network_learns_by_itself(kind):
    truth = torch.arange(1024) % 2.0
    values = torch.randn(1024, 400) + truth[:, None] * torch.sin(torch.arange(400) / 2)
    network = Classifier(kind, 400, WIDTHS["device"])
    network.fit((values[:768], truth[:768]), (values[768:896], truth[768:896]), epochs=6)
    assert roc_auc_score(truth[896:], network(values[896:]).detach()) > 0.9


def waveforms(files, **options):
    """What the recipe gives TDBB, and the truth of each row."""
    recipe, data = check.load(NAME, files, classifier="tdbb", **options)
    return examples(data, "waveform"), as_tensor(recipe._channel_truth(data))


def fitted(kind, training, validation, epochs):
    with seeded(0):
        network = Classifier(kind, training[0].shape[1], WIDTHS["device"])
        network.fit(training, validation, epochs)
    return network


def auc_of(network, values, truth):
    return roc_auc_score(truth, network(values).detach())


def test_the_waveform_network_can_overfit_a_small_real_sample():
    values, truth = waveforms([real_data("chbmit-2ch", "chb01_03.edf")], mains_hz=60)
    sample = values[::2], truth[::2]
    assert auc_of(fitted("tdbb", sample, sample, epochs=60), *sample) > 0.99


def test_the_waveform_network_sees_amplitude_and_not_an_offset(tmp_path):
    sets = []
    for seed, offset_uv in enumerate([0, 1500]):
        microvolts = background(60, seed=seed)
        microvolts[30 * RATE_HZ :] *= 3
        events = [(30, 30, "seizure")]
        sets.append(
            waveforms([write_recording(tmp_path / "a.edf", microvolts + offset_uv, events)])
        )
    assert auc_of(fitted("tdbb", sets[0], sets[0], epochs=15), *sets[1]) > 0.95


def test_a_shift_in_the_validation_patients_does_not_keep_an_untrained_network():
    """Their cross-entropy is lowest after the first epoch, before much has been learned."""
    truth = torch.arange(512) % 2.0
    values = as_tensor(np.random.default_rng(0).standard_normal((512, 16)))
    values[:, 0] += 3 * truth - 1.5
    values[128:, 0] += 10
    training, validation = (values[:128], truth[:128]), (values[128:], truth[128:])
    assert auc_of(fitted("emc", training, validation, epochs=40), *training) > 0.95


def test_keep_needs_the_forest(cohort, tmp_path):
    with pytest.raises(InputError, match="keep chooses the forest's features"):
        train(NAME, cohort[0], tmp_path / "model", keep=3, classifier="emc")
