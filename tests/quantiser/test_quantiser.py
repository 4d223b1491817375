import json
import logging
import weakref

import numpy as np
import pytest

from implantc.core._errors import InputError
from implantc.export._importers import import_model
from implantc.export._ops.reference import walk_graph
from implantc.export._quantiser import examples, quantise
from implantc.export._tflite import write_tflite
from support import zoo, zoo_onnx
from support.graphs import assert_parity
from support.zoo_onnx import model, node


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def three_layers(offset=0.0):
    """The middle layer adds `offset`, and a subtraction after a ReLU takes it away again."""
    nodes = [
        node("MatMul", "x a", "first", name="first"),
        node("Tanh", "first", "bent", name="bend"),
        node("Gemm", "bent b offsets", "raised", name="raise"),
        node("Relu", "raised", "kept", name="keep"),
        node("Sub", "kept offsets", "lowered", name="lower"),
        node("Tanh", "lowered", "again", name="bend_again"),
        node("MatMul", "again c", name="last"),
    ]
    weights = {"a": normal(8, 8, seed=1) / 3, "b": normal(8, 8, seed=2) / 3}
    weights["c"] = normal(8, 16, seed=3) / 3  # an embedding, which decides nothing
    return import_model(model(nodes, {"x": (1, 8)}, offsets=np.full(8, offset), **weights))


def measured(graph, whole, inputs):
    return zoo.decibels(zoo.run_real(graph, [inputs]), zoo.run_real(whole, [inputs]))


def test_a_kind_model_stays_in_int8_and_its_report_is_true():
    graph, inputs = three_layers(), normal(256, 8)
    result = quantise(graph, [inputs])
    report = json.loads(json.dumps(result.report, allow_nan=False))
    assert report["widened"] == []
    assert {layer["dtype"] for layer in report["layers"]} == {"int8"}
    fresh = measured(graph, result.graph, normal(256, 8, seed=5))
    assert report["output_snr_db"] == pytest.approx(fresh, abs=1)
    assert report["worst"] == min(report["layers"], key=lambda layer: layer["snr_db"])["name"]


def test_only_the_guilty_layers_are_widened_and_it_is_said(caplog):
    graph = three_layers(offset=200.0)
    with caplog.at_level(logging.INFO, "implantc"):
        result = quantise(graph, [normal(256, 8)])
    assert "raise" in result.report["widened"]
    assert not {"x", "first", "last"} & set(result.report["widened"])
    assert "widened to int16: raise" in caplog.text
    assert measured(graph, result.graph, normal(256, 8, seed=5)) > 20
    assert_parity(result.graph, zoo.as_integers(result.graph, [normal(8, 8)]))


@pytest.mark.parametrize(("offset", "activations"), [(200.0, "int8"), (1e5, "auto")])
def test_a_shortfall_is_a_loud_warning_that_names_the_worst_layer(offset, activations, caplog):
    report = quantise(three_layers(offset), [normal(64, 8)], activations=activations).report
    assert report["output_snr_db"] < 20
    (warning,) = [record for record in caplog.records if record.levelno == logging.WARNING]
    assert "INACCURATE" in warning.message
    assert f"'{report['worst']}'" in warning.message


def test_int16_can_be_asked_for():
    result = quantise(three_layers(), [normal(64, 8)], activations="int16")
    assert {layer["dtype"] for layer in result.report["layers"]} == {"int16"}
    assert result.graph.inputs[0].dtype == result.graph.outputs[0].dtype == np.int16


def test_a_constant_offset_earns_no_signal():
    graph = import_model(zoo_onnx.dense(normal(4, 8) / 3, np.full(4, 300.0)))
    assert quantise(graph, [normal(64, 8)], activations="int8").report["output_snr_db"] < 10
    assert quantise(graph, [normal(64, 8)]).report["output_snr_db"] > 30


def test_a_few_wild_examples_cost_nothing():
    graph, spoilt = three_layers(), normal(300, 8)
    spoilt[::40, 3] = 1e4
    result = quantise(graph, [spoilt])
    assert (result.report["outliers"], result.report["widened"]) == (8, [])
    clean, fresh = quantise(graph, [normal(300, 8)]), normal(256, 8, seed=5)
    assert measured(graph, result.graph, fresh) > measured(graph, clean.graph, fresh) - 1


def test_a_spike_in_every_long_window_sets_no_int8_range():
    graph, spoilt = import_model(zoo_onnx.dense(normal(4, 500, seed=1))), normal(100, 500)
    spoilt[np.arange(100), np.arange(100) * 5] = 3000
    result = quantise(graph, [spoilt], activations="int8")
    assert measured(graph, result.graph, normal(100, 500, seed=5)) > 28
    # The float model does see the spikes, so the report owns up, and `auto` follows them.
    assert result.report["median_snr_db"] < 5
    assert measured(graph, quantise(graph, [spoilt]).graph, spoilt) > 28


def test_each_output_channel_has_its_own_weight_scale():
    gains = np.array([[1.0], [1e-2], [1e-12], [0.0]])
    graph = import_model(zoo_onnx.dense(normal(4, 8) * gains, np.array([0, 0, 1.0, -1.0])))
    whole = quantise(graph, [normal(64, 8)], activations="int16").graph
    (expected,), (found,) = (zoo.run_real(each, [normal(64, 8)]) for each in (graph, whole))
    assert zoo.decibels([expected[:, 1]], [found[:, 1]]) > 35
    np.testing.assert_allclose(found[:, 2:], expected[:, 2:], atol=1e-3)


def test_features_in_unlike_units_survive_behind_a_scaler():
    units = np.geomspace(1, 500, 8)
    nodes = [node("Div", "x units", "scaled"), node("MatMul", "scaled w")]
    graph = import_model(model(nodes, {"x": (1, 8)}, units=units, w=normal(8, 3)))
    whole = quantise(graph, [normal(256, 8) * units]).graph
    assert measured(graph, whole, normal(256, 8, seed=5) * units) > 24


def test_features_in_unlike_units_survive_without_one():
    units = np.geomspace(1, 500, 8)
    graph = import_model(zoo_onnx.dense(normal(3, 8) / units))
    whole = quantise(graph, [normal(256, 8) * units]).graph
    assert measured(graph, whole, normal(256, 8, seed=5) * units) > 24
    assert_parity(whole, zoo.as_integers(whole, [normal(8, 8) * units]))


@pytest.mark.parametrize("channels_last", [False, True])
def test_a_norm_follows_windows_from_flat_to_very_loud(channels_last):
    def windows(seed):
        loudness = np.random.default_rng(seed).permutation(np.geomspace(0.005, 3, 256))
        loudness[0] = 0
        return (normal(256, 4, 32, seed=seed) * loudness[:, None, None]).astype(np.float32)

    first = node("Conv", "x w", "mixed") if channels_last else node("Identity", "x", "mixed")
    nodes = [first, node("InstanceNormalization", "mixed ones ones", epsilon=1e-8)]
    graph = import_model(model(nodes, {"x": (1, 4, 32)}, w=normal(4, 4, 1), ones=np.ones(4)))
    whole = quantise(graph, [windows(0)]).graph
    assert measured(graph, whole, windows(1)) > 20
    assert_parity(whole, zoo.as_integers(whole, [windows(1)[:8]]))


def test_a_layer_that_the_calibration_never_wakes_still_compiles():
    nodes = [node("Gemm", "x w b", "h"), node("Relu", "h", "dead"), node("Add", "dead x")]
    graph = import_model(model(nodes, {"x": (1, 8)}, w=normal(8, 8), b=np.full(8, -1e3)))
    result = quantise(graph, [normal(64, 8)])
    assert result.report["output_snr_db"] > 30


@pytest.mark.parametrize("op", ["Exp", "Log", "Sqrt", "Reciprocal", "Sin", "Softplus", "Elu"])
def test_any_function_of_one_value_is_exact_in_int8_and_close_in_int16(op):
    graph = import_model(model([node(op, "x")], {"x": (1, 700)}))
    inputs = normal(32, 700)
    inputs = np.exp(inputs / 2) if op in ("Log", "Sqrt", "Reciprocal") else inputs
    narrow = quantise(graph, [inputs], activations="int8").graph
    scaling, step = narrow.inputs[0].quantisation, narrow.outputs[0].quantisation.scale
    middle = np.clip(inputs, *np.quantile(inputs, [0.01, 0.99]))
    on_grid = np.rint(middle / scaling.scale) * scaling.scale
    error = zoo.run_real(narrow, [on_grid])[0] - zoo.run_real(graph, [on_grid])[0]
    assert np.abs(error).max() <= 0.501 * step
    assert measured(graph, quantise(graph, [inputs], activations="int16").graph, inputs) > 45


def test_the_same_model_and_data_give_the_same_bytes_and_leave_the_graph_alone():
    graph = three_layers(offset=200.0)
    before = write_tflite(graph)
    results = [quantise(each, [normal(64, 8)]) for each in (graph, graph, three_layers(200.0))]
    assert len({write_tflite(result.graph) for result in results}) == 1
    assert write_tflite(graph) == before


@pytest.mark.parametrize(
    ("calibration", "complaint"),
    [
        ([normal(20, 5, 2)], r"has the shape \(20, 5, 2\).*\(examples, 2, 5\); put its axes"),
        ([normal(2, 5)], "that is one example"),
        ([normal(20, 7)], "as the model saw them"),
        ([np.float32(1)], r"has the shape \(\)"),
        ([normal(20, 2, 5)] * 2, "2 calibration array"),
        ([np.zeros((20, 2, 5))], "no two examples that differ"),
        ([np.zeros((0, 2, 5))], "no two examples that differ"),
        ([np.full((20, 2, 5), np.nan)], "NaN or infinity, first in example 0"),
        ([normal(20, 2, 5)], "gives NaN or infinity at 'logarithm'"),
    ],
)
def test_bad_calibration_data_is_refused_with_a_remedy(calibration, complaint):
    graph = import_model(model([node("Log", "x", name="logarithm")], {"x": (1, 2, 5)}))
    with pytest.raises(InputError, match=complaint):
        quantise(graph, calibration)


def test_tensors_are_let_go_as_the_graph_runs():
    graph, alive = three_layers(), []
    for _, values in walk_graph(graph, [normal(4, 8)]):
        alive = [*(each for each in alive if each() is not None), weakref.ref(values)]
        assert len(alive) <= 3 < len(graph.nodes)  # the input, and a node's operand and result


def test_large_tensors_are_measured_truly_at_a_sample_of_their_places(monkeypatch):
    monkeypatch.setattr(examples, "_MOST_FOLLOWED", 512)
    nodes = [node("MatMul", "x w", "mixed"), node("Tanh", "mixed")]
    graph = import_model(model(nodes, {"x": (1, 256, 16)}, w=normal(16, 16) / 4))
    # The later steps are louder, so a sample from the start alone would mislead.
    inputs = normal(16, 256, 16) * np.linspace(0.05, 1, 256, dtype=np.float32)[:, None]
    assert examples.followed(inputs).shape == (16, 512)
    result = quantise(graph, [inputs], activations="int8")
    whole = measured(graph, result.graph, inputs)
    assert result.report["output_snr_db"] == pytest.approx(whole, abs=0.5)
