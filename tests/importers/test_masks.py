"""A large term is a mask only if it is proved to be one, or is one on the calibration data."""

import numpy as np
import pytest
import torch
from torch import nn

from implantc.export._importers import confirm_import, import_model
from implantc.export._quantiser import quantise
from support import zoo, zoo_onnx, zoo_torch
from support.graphs import assert_parity
from support.zoo_torch import Forward

pytestmark = pytest.mark.filterwarnings("ignore")
(SCORES,) = zoo.signals([(4, 8)], 128, seed=0)


def check(forward, inputs, **parts):
    """As an ONNX file, so that no second exporter can come to the rescue."""
    module = zoo_torch.build(lambda: Forward(forward, **parts))
    graph = confirm_import(import_model(zoo_onnx.traced(module, [x[:1] for x in inputs])), inputs)
    expected = zoo_torch.run(module, inputs)
    assert zoo.decibels(expected, zoo.run_real(graph, inputs)) > 50
    found = zoo.run_real(quantise(graph, inputs).graph, inputs)
    assert zoo.decibels(expected, found) > 24
    return expected[0], found[0].reshape(expected[0].shape)


def test_a_change_of_units_before_a_softmax_is_no_mask():
    def forward(m, volts):
        microvolts = volts * 1e6
        return (microvolts + m.dense(microvolts).relu()).softmax(-1)

    expected, found = check(forward, [SCORES * 2e-6], dense=nn.Linear(8, 8))
    assert (expected.argmax(-1) == found.argmax(-1)).mean() > 0.97


def test_scores_too_large_for_an_int16_softmax_still_find_their_maximum():
    module, inputs = Forward(lambda m, x: (x * 1e6).softmax(-1)), [SCORES]
    graph = quantise(import_model(module, example_inputs=SCORES[:1]), inputs, activations="int16")
    assert zoo.decibels(zoo_torch.run(module, inputs), zoo.run_real(graph.graph, inputs)) > 24
    assert_parity(graph.graph, zoo.as_integers(graph.graph, [SCORES[:4]]))


def test_a_large_fill_that_no_softmax_reads_keeps_its_value():
    _, found = check(lambda m, x: x.masked_fill(x < -1e4, -1e4) / 1e4, [SCORES * 8e3])
    assert found.min() == pytest.approx(-1, abs=0.03)


@pytest.mark.parametrize("depth", [-1e4, -1e9])
@pytest.mark.parametrize("form", ["added", "filled"])
def test_a_mask_of_zeros_and_ones_in_float_is_known_by_the_data(form, depth):
    shown = np.random.default_rng(0).integers(0, 2, SCORES.shape).astype(np.float32)
    shown[:, 0] = 0  # a row that is all masked
    forms = {
        "added": lambda m, x, shown: (x + (1 - shown) * depth).softmax(-1),
        "filled": lambda m, x, shown: x.masked_fill(shown == 0, depth).softmax(-1),
    }
    check(forms[form], [SCORES, shown])


def test_scores_that_are_large_enough_to_show_through_a_mask_do():
    hidden = torch.arange(8) % 2 * -1e4
    module = Forward(lambda m, x: (x + hidden).softmax(-1))
    inputs = [SCORES + 1e4 * (np.arange(8) % 2).astype(np.float32)]
    graph = confirm_import(import_model(zoo_onnx.traced(module, [inputs[0][:1]])), inputs)
    assert zoo.decibels(zoo_torch.run(module, inputs), zoo.run_real(graph, inputs)) > 50
