"""Export runs the source itself, and refuses a graph that differs from it."""

import logging

import numpy as np
import pytest
import torch
from torch import nn

from implantc.core._errors import InputError
from implantc.export import export
from implantc.export._importers import confirm_import, import_model
from implantc.export._importers.from_onnx import runtime
from implantc.export._importers.lowering import elementwise
from implantc.export._passes import folds
from support import zoo, zoo_onnx, zoo_torch
from support.tools import need_module
from support.zoo_onnx import model, node
from support.zoo_torch import Forward

pytestmark = pytest.mark.filterwarnings("ignore")
SAMPLE = zoo.signals([(6,)], 40, seed=0)


def confirmed(source, sample=SAMPLE):
    return confirm_import(import_model(source, example_inputs=[x[:1] for x in sample]), sample)


def torch_layers():
    layers = {"first": nn.Linear(6, 5), "bend": nn.LeakyReLU(0.3), "last": nn.Linear(5, 2)}
    return Forward(lambda m, x: m.last(m.bend(m.first(x))), **layers)


def keras_layers():
    need_module("keras")
    import keras

    bend = keras.layers.LeakyReLU(0.3, name="bend")
    return keras.Sequential([keras.Input((6,)), keras.layers.Dense(5), bend, keras.layers.Dense(2)])


def float_tflite(folder):
    source = keras_layers()
    import tensorflow as tf

    (folder / "float.tflite").write_bytes(
        tf.lite.TFLiteConverter.from_keras_model(source).convert()
    )
    return folder / "float.tflite"


SOURCES = {
    "torch": lambda _: torch_layers(),
    "onnxruntime": lambda _: zoo_onnx.traced(torch_layers(), [SAMPLE[0][:1]]),
    "Keras": lambda _: keras_layers(),
    "LiteRT": float_tflite,
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_layer_that_is_imported_wrongly_is_named(name, monkeypatch, tmp_path):
    source, right = SOURCES[name](tmp_path), elementwise.leaky_relu
    confirmed(source)
    monkeypatch.setattr(elementwise, "leaky_relu", lambda x, _: right(x, 0.25))
    with pytest.raises(InputError, match=f"differs from what {name} computes, first at '[^']*bend"):
        export(source, tmp_path / "bundle", calibrate=SAMPLE)
    assert not (tmp_path / "bundle").exists()


def test_a_node_that_a_pass_spoils_is_named(monkeypatch):
    nodes = [node("MatMul", "x w", "a"), node("Mul", "a g", "b", name="gain"), node("Tanh", "b")]
    right = folds._scaled
    monkeypatch.setattr(folds, "_scaled", lambda layer, gain: right(layer, 1.2 * gain))
    with pytest.raises(InputError, match="first at 'gain'"):
        confirmed(model(nodes, {"x": (1, 6)}, w=np.eye(6), g=np.arange(1.0, 7)))


def test_a_branch_that_only_one_loud_example_takes_is_refused():
    sample = [np.concatenate([SAMPLE[0]] * 20)]
    sample[0][401] *= 100
    with pytest.raises(InputError, match="choose between results with where"):
        confirmed(Forward(lambda m, x: x / 100 if x.abs().max() > 20 else x.tanh()), sample)


def test_a_where_that_hides_nan_is_refused_with_its_remedy():
    nodes = [node("Log", "x", "a"), node("Greater", "x zero", "b"), node("Where", "b a x")]
    with pytest.raises(InputError, match="clamp what goes into a log or a root"):
        confirmed(model(nodes, {"x": (1, 6)}, zero=0.0))


def test_a_model_that_its_runtime_cannot_run_is_compiled_with_a_loud_warning(monkeypatch, caplog):
    def fail(_):
        raise RuntimeError("no kernel for Relu")

    monkeypatch.setattr(runtime, "_onnxruntime", fail)
    source = model([node("Relu", "x")], {"x": (1, 6)})
    with caplog.at_level(logging.WARNING, "implantc"):
        confirmed(source)
        assert not caplog.text  # ONNX's own evaluator stood in
        monkeypatch.setattr(runtime, "_evaluator", fail)
        confirmed(source)
    assert "ISN'T CHECKED against onnxruntime, which can't run it (no kernel" in caplog.text


class Smoother(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("level", torch.zeros(1, 6))

    def forward(self, x):
        return self.level.lerp_(x, 0.1) + x


class Remembering(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell, self.hidden = nn.GRUCell(6, 3), None

    def forward(self, x):
        self.hidden = self.cell(x, self.hidden)
        return self.hidden


class Settling(nn.Module):
    """Its state shows only after more calls than a trace makes."""

    def __init__(self):
        super().__init__()
        self.calls = 0

    def forward(self, x):
        self.calls += 1
        return x * (2 if self.calls < 20 else 3)


@pytest.mark.parametrize(
    ("kind", "place"), [(Smoother, "level"), (Remembering, "hidden"), (Settling, "calls")]
)
def test_a_module_that_keeps_state_is_refused(kind, place):
    with pytest.raises(InputError, match=f"keeps state .* in '{place}'; .* state as an input"):
        confirmed(kind())


def test_a_module_that_only_caches_is_taken():
    def forward(m, x):
        if not hasattr(m, "ramp"):
            m.ramp = torch.arange(x.shape[1])
        return x * m.ramp

    zoo.assert_same_in_float(confirmed(Forward(forward)), SAMPLE, [SAMPLE[0] * np.arange(6)])


def test_a_weight_that_the_tracer_folds_wrongly_is_compiled():
    weights = {
        "taps": nn.Parameter(torch.randn(6, 4, 1, 3)),
        "mix": nn.Parameter(torch.randn(4, 2)),
    }
    module = Forward(lambda m, x: x @ m.taps.squeeze().mean(-1).mm(m.mix))
    for name, values in weights.items():
        module.register_parameter(name, values)
    zoo.assert_same_in_float(confirmed(module), SAMPLE, zoo_torch.run(module, SAMPLE))
