"""Quality is that of the ordinary window, which a few loud ones must not hide."""

import logging

import numpy as np
import pytest
import torch
from sklearn import ensemble, pipeline, preprocessing
from torch import nn

from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from implantc.export._quantiser.examples import choose_examples
from implantc.export._quantiser.tokens import keep_tokens_apart
from support import zoo, zoo_onnx
from support.graphs import assert_parity


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def microvolts(count, seed):
    """Most windows are near 15 µV, and one in ten is 30 times that."""
    random = np.random.default_rng(seed)
    loudness = random.lognormal(np.log(15), 0.4, count) * random.choice([1] * 9 + [30], count)
    return noise(count, 2, 128, seed=seed) * loudness[:, None, None].astype(np.float32)


class Applying(nn.Module):
    def __init__(self, function, *layers):
        super().__init__()
        self.function, self.layers = function, nn.ModuleList(layers)

    def forward(self, x):
        return self.function(x, *self.layers)


def quantised(model, examples, **options):
    return quantise(import_model(model, example_inputs=examples[:1]), [examples], **options)


def both(model, result, examples):
    """What torch gives, and what the integers give."""
    exact = model(torch.from_numpy(examples)).detach().numpy().reshape(len(examples), -1)
    return exact, zoo.run_real(result.graph, [examples])[0]


def quiet_decibels(model, result, examples):
    quiet = examples[np.abs(examples).max(axis=(1, 2)) < 400]
    exact, rounded = both(model, result, quiet)
    return zoo.decibels([exact], [rounded])


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelno == logging.WARNING]


def rectifier():
    layers = nn.Conv1d(2, 8, 9, bias=False), nn.ReLU(), nn.AvgPool1d(30), nn.Flatten()
    return nn.Sequential(*layers, nn.Linear(32, 1))


def test_loud_windows_do_not_hide_the_error_on_the_others(caplog):
    model = rectifier()
    narrow = quantised(model, microvolts(400, 0), activations="int8")
    assert quiet_decibels(model, narrow, microvolts(400, 1)) < 15
    assert narrow.report["median_snr_db"] < 20 < narrow.report["output_snr_db"]
    assert "on the median example (short of 20)" in warnings_in(caplog)[0]

    caplog.clear()
    assert quiet_decibels(model, quantised(model, microvolts(400, 0)), microvolts(400, 1)) > 26
    assert warnings_in(caplog) == []


def test_held_out_examples_set_no_range_and_are_judged_unclipped():
    graph, examples = import_model(zoo_onnx.dense(noise(3, 50))), noise(200, 50)
    examples[::7, 3] = 500
    chosen = choose_examples(graph, [examples], None)
    held = chosen.judged.rows[chosen.judged.is_held_out]
    assert len(held) == 50
    assert not np.isin(examples[held, 0], chosen.whole.arrays[0][..., 0]).any()
    np.testing.assert_array_equal(chosen.judged.arrays[0][:, 0], examples[chosen.judged.rows])


def test_a_few_ruined_examples_show_in_the_bad_case_though_the_median_is_fine(caplog):
    graph, examples = import_model(zoo_onnx.dense(noise(16, 500, seed=1))), noise(400, 500)
    ruined = np.arange(5, 400, 10)
    examples[ruined, ruined] = 300  # a spike, which int8 clips
    report = quantise(graph, [examples], activations="int8").report
    assert report["bad_snr_db"] < 3 < 30 < report["median_snr_db"]
    assert report["bad_example"] in ruined
    assert f"on example {report['bad_example']} (short of 10)" in warnings_in(caplog)[0]


def agreement(graph, result, examples):
    exact, rounded = (zoo.run_real(each, [examples])[0] for each in (graph, result.graph))
    return np.mean(exact.argmax(axis=1) == rounded.argmax(axis=1))


def test_auto_widens_for_decisions_that_the_signal_to_noise_would_pass(caplog):
    weights = np.full((2, 12), 100.0)
    weights[0, :4], weights[1, 4:8] = 127, 127
    # The two scores share most of their variation, so small errors swap them.
    graph, examples = import_model(zoo_onnx.dense(weights)), noise(5000, 12) + 3 * noise(5000, 1)
    given, fresh = examples[:1000], examples[1000:]
    narrow = quantise(graph, [given], activations="int8")
    assert narrow.report["median_snr_db"] > 30
    assert agreement(graph, narrow, fresh) < 0.95
    assert narrow.report["agreement"] == pytest.approx(agreement(graph, narrow, fresh), abs=0.05)
    assert "INACCURATE: only" in warnings_in(caplog)[0]
    assert agreement(graph, quantise(graph, [given]), fresh) >= 0.99


def test_auto_says_loudly_when_int16_cannot_agree_either(caplog):
    graph = import_model(zoo_onnx.dense(noise(1, 12) + 1e-5 * noise(2, 12, seed=1)))
    assert quantise(graph, [noise(400, 12)]).report["agreement"] < 0.9
    assert "INACCURATE: only" in warnings_in(caplog)[0]


def test_a_square_keeps_its_range_up_to_its_logarithm(caplog):
    def log_power(x, filters, head):
        power = nn.functional.avg_pool1d(filters(x).square(), 30)
        return head(torch.log(power.clamp(min=1e-6)).flatten(1))

    model = Applying(log_power, nn.Conv1d(2, 8, 9), nn.Linear(32, 2))
    result, fresh = quantised(model, microvolts(400, 0)), microvolts(400, 1)
    assert quiet_decibels(model, result, fresh) > 30
    exact, rounded = both(model, result, fresh)
    assert zoo.decibels([exact], [rounded]) > 30
    assert warnings_in(caplog) == []
    assert_parity(result.graph, zoo.as_integers(result.graph, [fresh[:8]]))


@pytest.mark.parametrize(
    "norm",
    [nn.functional.normalize, lambda x: nn.functional.layer_norm(x, (8,), eps=1e-12)],
    ids=["length", "layer"],
)
def test_one_flat_example_costs_a_norm_nothing(norm):
    model, examples, figures = Applying(norm), noise(200, 8), []
    for row in (examples[5].copy(), 0):
        examples[5] = row
        exact, rounded = both(model, quantised(model, examples), noise(200, 8, seed=1))
        figures.append(zoo.decibels([exact], [rounded]))
    assert figures[1] > max(figures[0] - 2, 25)


def test_a_forest_has_int16_features_behind_a_scaler_too():
    x, fresh = noise(200, 12), noise(2000, 12, seed=2)
    forest = ensemble.RandomForestClassifier(20, max_depth=4, random_state=0)
    model = pipeline.make_pipeline(preprocessing.StandardScaler(), forest)
    result = quantise(import_model(model.fit(x, x[:, :6].sum(axis=1) > 0)), [x])
    assert result.graph.inputs[0].dtype == np.int16
    (votes,) = zoo.run_real(result.graph, [fresh])
    assert np.mean(votes.argmax(axis=1) == model.predict(fresh)) > 0.99


class Tokened(nn.Module):
    """A small transformer whose class token is far fainter than its other rows."""

    def __init__(self, place):
        super().__init__()
        self.place, self.token = place, nn.Parameter(0.002 * torch.randn(1, 1, 16))
        self.mixers = nn.ModuleList(nn.MultiheadAttention(16, 2, batch_first=True) for _ in "ab")
        self.norm, self.head = nn.LayerNorm(16, eps=1e-9), nn.Linear(16, 16)

    def forward(self, x):
        parts = [self.token.expand(len(x), -1, -1), x]
        x = torch.cat(parts[::-1] if self.place else parts, 1)
        for mixer in self.mixers:
            rows = self.norm(x)
            x = x + 0.001 * mixer(rows, rows, rows, need_weights=False)[0]
        return self.head(self.norm(x[:, self.place]))


@pytest.mark.parametrize("place", [0, -1])
def test_a_faint_class_token_is_kept_apart(place):
    model, examples = Tokened(place).eval(), noise(128, 6, 16)
    graph = import_model(model, example_inputs=examples[:1])
    apart = keep_tokens_apart(graph)
    assert apart is not graph
    zoo.assert_same_in_float(apart, [examples], zoo.run_real(graph, [examples]))

    result, fresh = quantise(graph, [examples]), noise(64, 6, 16, seed=1)
    exact, rounded = both(model, result, fresh)
    assert zoo.decibels([exact], [rounded]) > 22
    assert_parity(result.graph, zoo.as_integers(result.graph, [fresh[:4]]), on=())


def test_a_class_token_beside_microvolts_is_not_taken_for_silence():
    model, fresh = Tokened(0).eval(), 15 * noise(64, 6, 16, seed=1)
    examples = 15 * noise(128, 6, 16)
    result = quantise(import_model(model, example_inputs=examples[:1]), [examples])
    exact, rounded = both(model, result, fresh)
    assert zoo.decibels([exact], [rounded]) > 22


def test_state_that_was_given_as_zeros_gets_a_warning_and_its_outputs_scale(caplog):
    x, zeros = noise(200, 2), np.zeros((200, 8), np.float32)
    graph = import_model(nn.GRUCell(2, 8), example_inputs=(x[:1], zeros[:1]))
    whole = quantise(graph, [x, zeros]).graph
    assert "is constant in the calibration data, so it is taken for state" in warnings_in(caplog)[0]
    assert whole.inputs[1].quantisation == whole.outputs[0].quantisation
    state = np.random.default_rng(0).uniform(-0.3, 0.3, zeros.shape)
    assert zoo.decibels(zoo.run_real(graph, [x, state]), zoo.run_real(whole, [x, state])) > 25


def test_any_other_constant_input_gets_a_warning(caplog):
    source = zoo_onnx.model([zoo_onnx.node("Mul", "x gain")], {"x": (1, 4), "gain": (1, 1)})
    quantise(import_model(source), [noise(64, 4), np.ones((64, 1))])
    assert "'gain' is constant in the calibration data, so other values may be" in caplog.text
