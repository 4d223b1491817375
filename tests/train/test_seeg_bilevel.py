"""The seeg-bilevel recipe, from its losses to a bundle on every engine."""

import numpy as np
import pytest

pytest.importorskip("torch")

import torch

from implantc.core import InputError
from implantc.pipeline._detector import Detector
from implantc.train import evaluate, train
from implantc.train._loop import seeded
from implantc.train._recipes import make_recipe
from implantc.train._recipes.seeg_bilevel import methods
from implantc.train._recipes.seeg_bilevel.network import SHAPES, ClipClassifier
from implantc.train._recipes.seeg_bilevel.self_supervision import SelfSupervision, swap_context
from support import recipe_checks as check
from support.detectors import RATE_HZ, background, write_recording

NAME = "seeg-bilevel"
TONES_HZ = {"physiological": 10, "pathological": 25, "artefact": 80, "mains": 50}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Each class is a tone, which takes few steps to learn."""
    folder = tmp_path_factory.mktemp("clips")
    times = np.arange(24 * RATE_HZ)[:, None] / RATE_HZ
    tones = np.concatenate([20 * np.sin(2 * np.pi * hz * times) for hz in TONES_HZ.values()])
    events = [(24 * index, 24, name) for index, name in enumerate(TONES_HZ)]
    for seed in range(3):
        signal = background(96, seed=seed) + tones
        write_recording(folder / f"p{seed}.edf", signal, events)
    return sorted(folder.glob("*.edf"))


@pytest.fixture(scope="module")
def model(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeg") / "model"
    train(NAME, cohort[:2], folder, epochs=25)
    return folder


def test_bilevel_training_tells_the_four_classes_apart_in_a_new_patient(model, cohort):
    recipe, data = check.load(NAME, cohort[2:])
    assert recipe.extra_metrics(check.through(model, data))["macro_auroc"] > 0.9


def test_it_is_bit_exact_on_every_engine_and_fits_the_chip(model, cohort):
    check.assert_bit_exact_and_within_budget(model, cohort[2], seconds=30)


def test_evaluate_compares_the_three_ways_and_the_other_two_learn_as_well(cohort):
    result = evaluate(NAME, cohort[:2], epochs=12, baselines=False)
    rows = {row["method"]: row for row in result["results"]}
    assert set(rows) == {"float", "int8", "scratch", "pretrain"}
    for method in ("scratch", "pretrain"):
        assert rows[method]["macro_auroc"] > 0.8
        assert rows[method]["macro_auprc"] > 0.6


def test_bilevel_training_validates_on_each_patient_in_turn_and_never_on_both_sides(monkeypatch):
    dealt, halves = [], methods.Labelled.halves

    def watching(data):
        dealt.append(halves(data))
        return dealt[-1]

    monkeypatch.setattr(methods.Labelled, "halves", watching)
    with seeded(0):
        clips, rows = torch.randn(16, 16, 12), torch.arange(16)
        network = ClipClassifier(clips, 2, SHAPES["device"])
        tasks = SelfSupervision(network.backbone.width, clips[:, None], torch.tensor([16]))
        data = methods.Labelled.of(clips, rows % 2, rows // 4, 2)
        methods.bilevel(network, tasks, data, epochs=8, gamma_step=0.002, ssl_weight=0.5)
    sides = [[set(half.patients.tolist()) for half in pair] for pair in dealt]
    assert all(training ^ validation == {0, 1, 2, 3} for training, validation in sides)
    assert set().union(*(validation for _, validation in sides)) == {0, 1, 2, 3}


def test_a_clip_across_the_edge_of_a_label_is_not_judged(tmp_path):
    write_recording(tmp_path / "a.edf", background(18), [(4, 8, "seizure"), (12, 3, "mains")])
    recipe, data = check.load(NAME, [tmp_path / "a.edf"], label="seizure")
    assert recipe.truth(data).tolist() == [0, -1, 1, 1, 0, 0]
    assert make_recipe(NAME, {"label": "mains"}).truth(data).tolist() == [-1, -1, -1, -1, 1, -1]


def test_the_published_size_has_the_authors_input_and_dense_layer():
    front = Detector(make_recipe(NAME, {"size": "published"}).front(("D1",)))
    assert front.ports["spectrogram"].shape == (1, 200, 116)
    network = ClipClassifier(torch.randn(2, 200, 116), 4, SHAPES["published"])
    assert network.backbone.dense.weight.numel() == 5_939_200
    assert network(torch.randn(3, 200, 116)).shape == (3, 4)


def test_swapping_exchanges_the_outer_thirds_of_the_clips_that_it_names():
    with seeded(0):
        clips, swapped = swap_context(torch.arange(7.0).expand(40, 1, 7))
    assert clips[swapped].unique(dim=0).tolist() == [[[5, 6, 2, 3, 4, 0, 1]]]
    assert clips[~swapped].unique(dim=0).tolist() == [[[0, 1, 2, 3, 4, 5, 6]]]


@pytest.mark.parametrize("channels", [1, 3])
def test_a_partner_is_called_the_same_just_when_it_shares_recording_and_channel(channels):
    lengths = torch.tensor([5, 7])
    recordings = torch.arange(2).repeat_interleave(lengths)
    identities = 10 * recordings[:, None] + torch.arange(channels)
    tasks = SelfSupervision(4, identities[:, :, None, None], lengths)
    with seeded(0):
        windows, chosen = torch.randint(12, (200,)), torch.randint(channels, (200,))
        partners, same = tasks.partners(windows, chosen)
    assert torch.equal(partners.flatten() == identities[windows, chosen], same)
    assert 0.3 < same.float().mean() < 0.9


def test_the_self_supervised_losses_fall_without_labels():
    with seeded(0):
        clips = torch.randn(64, 2, 16, 12) + torch.linspace(-2, 2, 12)
        clips[:, 1, :8] += 3
        network = ClipClassifier(clips.flatten(0, 1), 4, SHAPES["device"])
        tasks = SelfSupervision(network.backbone.width, clips, torch.tensor([64]))
        losses = methods.pretrain(network, tasks, clips_an_epoch=320, epochs=6)
    assert losses[-1] < 0.6 * losses[0]


def test_recordings_without_the_classes_are_refused_with_the_labels_that_they_have(tmp_path):
    write_recording(tmp_path / "a.edf", background(18), [(4, 8, "seizure")])
    with pytest.raises(InputError, match="give --label one of seizure"):
        train(NAME, [tmp_path / "a.edf"], tmp_path / "model")
