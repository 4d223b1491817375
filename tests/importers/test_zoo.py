"""Models as users write them: equal to their source in float, 20 dB in integers, and bit-exact."""

import numpy as np
import pytest

from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from implantc.sim._engines import run_network
from support import zoo, zoo_keras, zoo_torch
from support.graphs import assert_parity
from support.tools import need_module, need_program
from support.zoo_styles import STYLES

# Compiling takes seconds for each engine, so these stop at TFLite Micro and the host.
HOST_ONLY = {
    *("bidirectional_gru", "handwritten_gpt", "shallow_convnet", "squeeze_excite_resnet"),
    *("recurrent", "lstm_autoencoder", "images", "vae"),
}


def check_bundle(name, model, shapes, run, folder):
    export(model, folder / "bundle", calibrate=zoo.signals(shapes, 128, seed=0), name="zoo")
    bundle = Bundle.open(folder / "bundle")
    graph, fresh = bundle.compiled.graph, zoo.signals(shapes, 64, seed=1)
    expected = run(model, fresh)
    zoo.assert_same_in_float(bundle.compiled.float_graph, fresh, expected)
    assert zoo.decibels(expected, zoo.run_real(graph, fresh)) >= 20
    assert all(tensor.dtype.kind == "i" for tensor in graph.tensors())

    need_module("tflite_micro")
    engines = ["tflm", "host"]
    if name not in HOST_ONLY:
        need_program("qemu-system-arm")
        engines += ["sim", "qemu"]
    loud = [np.concatenate([x[:3], 50 * x[:1]]) for x in fresh]
    integers = zoo.as_integers(graph, loud)
    reference = run_network(bundle, integers, engine="reference")
    for engine in engines:
        outputs = run_network(bundle, integers, engine=engine)
        for found, wanted in zip(outputs, reference, strict=True):
            np.testing.assert_array_equal(found, wanted, engine)


@pytest.mark.parametrize("name", zoo_torch.MODELS)
def test_a_torch_model_reaches_20_db_and_parity(name, tmp_path):
    make, shapes = zoo_torch.MODELS[name]
    check_bundle(name, zoo_torch.build(make), shapes, zoo_torch.run, tmp_path)


@pytest.mark.parametrize("name", zoo_keras.MODELS)
def test_a_keras_model_reaches_20_db_and_parity(name, tmp_path):
    model = zoo_keras.build(zoo_keras.MODELS[name])
    check_bundle(name, model, zoo_keras.shapes(model), zoo_keras.run, tmp_path)


@pytest.mark.parametrize("name", STYLES)
def test_another_style_reaches_20_db_and_equals_tflite_micro_in_both_widths(name):
    make, shapes = STYLES[name]
    model, fresh = zoo_torch.build(make), zoo.signals(shapes, 32, seed=1)
    graph = import_model(model, example_inputs=zoo.signals(shapes, 1, seed=2))
    expected = zoo_torch.run(model, fresh)
    zoo.assert_same_in_float(graph, fresh, expected)
    for activations in ("auto", "int16"):
        whole = quantise(graph, zoo.signals(shapes, 96, seed=0), activations=activations).graph
        assert zoo.decibels(expected, zoo.run_real(whole, fresh)) >= 20
        loud = [np.concatenate([x[:2], 50 * x[:1]]) for x in fresh]
        assert_parity(whole, zoo.as_integers(whole, loud), on=())
