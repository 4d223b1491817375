"""Scalp transfer: each loss does its own job, and no test patient leaks in by the scalp."""

import functools

import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from sklearn.metrics import roc_auc_score
from torch import nn

from implantc.core import InputError
from implantc.train import train
from implantc.train._evaluation.subjects import find_subjects, make_folds
from implantc.train._loop import fit_module, seeded
from implantc.train._recipes import make_recipe
from implantc.train._recipes.dactrl.transfer.domains import (
    Domain,
    Domains,
    load_scalp,
    make_domains,
)
from implantc.train._recipes.dactrl.transfer.methods import METHODS, contrast, covariance_distance
from implantc.train._train import fit
from support import recipe_checks as check
from support.few_shot import write_cohort, write_slow_waves

FEATURES = ["rms", "zero_crossings", "line_length"]
COUNT = 512


@functools.cache
def toy_domains():
    """Two classes. The scalp sees the same moments as depth, but stretched and shifted."""
    with seeded(0):
        labels = torch.arange(COUNT) % 2
        depth = torch.randn(COUNT, 1, 4) + 2 * labels[:, None, None] * torch.tensor([1, 0, 0, 0])
    scalp = depth * torch.tensor([1, 3, 0.3, 1]) + torch.tensor([0, 0, 0, 4])
    pairs = torch.arange(COUNT)[:, None].expand(-1, 2)
    return Domains(Domain(depth, labels[:, None]), Domain(scalp, labels[:, None]), pairs)


def before_and_after(name, measure, epochs=25):
    domains = toy_domains()
    with seeded(0):
        encoder = nn.Sequential(nn.Flatten(), nn.Linear(4, 8), nn.LayerNorm(8, bias=False))
        encoder[2].weight.requires_grad_(False)
        method = METHODS[name](encoder, lambda values, labels: torch.tensor(0.0), domains)
        before = measure(method, domains.depth.values, domains.scalp.values).item()
        fit_module(
            method,
            method.loss,
            [domains.depth.values, domains.depth.labels],
            optimiser=torch.optim.Adam(method.parameters(), lr=5e-3, betas=(0.5, 0.99)),
            epochs=epochs,
            batch_size=64,
        )
        return before, measure(method, domains.depth.values, domains.scalp.values).item()


def mean_gap(first, second):
    return (first.mean(dim=0) - second.mean(dim=0)).norm()


def mismatched(first, second):
    """The share of rows whose nearest in the other set isn't their own."""
    unit = nn.functional.normalize
    return ((unit(first) @ unit(second).T).argmax(dim=1) != torch.arange(len(first))).float().mean()


def class_gap_across_domains(method, depth, scalp):
    deep, shallow = method.encoder(depth), method.encoder(scalp)
    return mean_gap(deep[::2], shallow[::2]) / mean_gap(deep[::2], shallow[1::2])


def views_told_apart(method, depth, scalp):
    views = [method.encoder(scalp[:64] + 0.2 * torch.randn(64, 1, 4)) for _ in range(2)]
    return mismatched(*map(method.projection, views))


MEASURES = {
    "cyclegan": lambda m, depth, scalp: mean_gap(m.to_depth(scalp), depth),
    "supcon": class_gap_across_domains,
    "paired": lambda m, depth, scalp: mismatched(m.encoder(depth), m.scalp_encoder(scalp)),
    "dann": lambda m, depth, scalp: mean_gap(m.encoder(depth), m.encoder(scalp)),
    "coral": lambda m, depth, scalp: covariance_distance(m.encoder(depth), m.encoder(scalp)),
    "simclr": views_told_apart,
}


@pytest.mark.parametrize("name", METHODS)
def test_each_method_closes_the_gap_that_it_is_for(name):
    before, after = before_and_after(name, MEASURES[name])
    assert after < 0.6 * before


def test_the_contrastive_loss_is_cross_entropy_when_each_anchor_has_one_match():
    first, second = nn.functional.normalize(torch.randn(2, 6, 5), dim=2)
    wanted = nn.functional.cross_entropy(first @ second.T / 0.1, torch.arange(6))
    assert torch.isclose(contrast(first, second, torch.eye(6, dtype=torch.bool)), wanted)
    assert contrast(first, first, torch.eye(6, dtype=torch.bool)) == 0


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("depth"), patients=3)


@pytest.fixture(scope="module")
def scalp(tmp_path_factory):
    return write_slow_waves(tmp_path_factory.mktemp("scalp") / "other.edf", seed=99, gain=3)


@pytest.fixture(scope="module")
def depth(cohort):
    return check.load("dactrl", [cohort], features=FEATURES)[1]


def latest_features(data):
    return data.real("features").reshape(len(data), 1, -1), data.inside("pges")[:, None]


def test_inverting_turns_over_just_the_features_that_move_the_other_way(depth, scalp):
    recorded = load_scalp([scalp], (), depth)
    plain, turned = (
        make_domains(depth, recorded, latest_features, invert=invert) for invert in (False, True)
    )
    names = depth.detector.ports["features"].names
    signs = torch.tensor([1 if name == "line_length" else -1 for name in names] * 2)
    assert torch.equal(turned.scalp.values, plain.scalp.values * signs)
    assert torch.equal(turned.depth.values, plain.depth.values)
    assert len(plain.pairs) == 0


def test_a_patient_left_out_of_training_is_left_out_of_the_scalp_data(depth, cohort):
    training = depth.without(["p1"])
    assert load_scalp([cohort], (), training).patients == ["p0", "p2"]


def test_a_test_patient_is_left_out_even_if_no_training_patient_has_scalp(depth, cohort, scalp):
    subjects = find_subjects(make_recipe("dactrl", {}), depth)
    training = make_folds(subjects, None, seed=0)[1].training_data
    own = cohort / "only-p1.csv"
    own.write_text("file,patient\np1a.edf,p1\n")
    assert load_scalp([own, scalp], (), training).patients == ["other"]
    with pytest.raises(InputError, match="all of p1, left out here"):
        load_scalp([own], (), training)


def test_simultaneous_recordings_are_paired_window_by_window(depth, cohort):
    recorded = load_scalp([cohort], (), depth)
    pairs = make_domains(depth, recorded, latest_features, invert=False).pairs
    assert np.array_equal(pairs, np.arange(len(depth))[:, None].repeat(2, axis=1))


def test_dactrl_learns_with_transfer_and_the_scalp_data_changes_it(depth, scalp):
    options = {"features": FEATURES, "epochs": 3, "scalp": [scalp], "transfer": "cyclegan"}
    recipe, training, test = (
        make_recipe("dactrl", options),
        depth.without(["p2"]),
        depth.only(["p2"]),
    )
    trained = fit(recipe, training)
    scores = test.extended(trained.compile().detector()).real("score")
    assert roc_auc_score(recipe.truth(test), scores) > 0.9
    assert (
        fit(make_recipe("dactrl", options | {"invert": True}), training).network != trained.network
    )
    assert recipe.variants() == {"no transfer": {"transfer": None}}


def test_with_scalp_data_and_no_method_all_six_are_compared(scalp):
    assert list(make_recipe("dactrl", {"scalp": scalp}).variants()) == list(METHODS)


@pytest.mark.parametrize(
    ("channels", "message"), [(None, "give --scalp DATA"), (["T8-F8"], "name 2 with")]
)
def test_missing_scalp_data_or_channels_are_refused(cohort, scalp, tmp_path, channels, message):
    given = {"scalp": [scalp], "scalp_channels": channels} if channels else {}
    with pytest.raises(InputError, match=message):
        train("dactrl", [cohort], tmp_path / "model", features=FEATURES, transfer="dann", **given)
