"""Fourier transforms of a fixed size are linear, so they compile."""

import pytest
import torch

from implantc.export._compiled.summary import summarise
from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from support import zoo, zoo_torch
from support.zoo_onnx import assert_equals_onnxruntime, model, node
from support.zoo_torch import Forward

pytestmark = pytest.mark.filterwarnings("ignore")
INPUTS = zoo.signals([(3, 56)], 64, seed=0)


def imported(forward):
    module = Forward(lambda m, x: forward(x))
    graph, expected = (
        import_model(module, example_inputs=INPUTS[0][:1]),
        zoo_torch.run(module, INPUTS),
    )
    zoo.assert_same_in_float(graph, INPUTS, expected)
    assert zoo.decibels(expected, zoo.run_real(quantise(graph, INPUTS).graph, INPUTS)) > 24
    return graph


@pytest.mark.parametrize("length", [56, 64], ids=["circular", "padded"])
def test_a_fixed_filter_done_by_fft_costs_only_its_taps(length):
    taps = torch.tensor([[1.0, -2, 0.5, 3, 1], [2, 1, 0, -1, 0.5]])[:, None, None]

    def bank(x):
        spectra = torch.fft.rfft(x, length) * torch.fft.rfft(taps, length)
        return torch.fft.irfft(spectra, length).transpose(0, 1)

    assert sum(row.multiplies for row in summarise(imported(bank))) == 2 * 3 * length * 5


def test_the_size_of_a_short_time_transform_equals_torch():
    window = torch.hann_window(16)
    imported(lambda x: torch.stft(x.flatten(0, 1), 16, 8, window=window, return_complex=True).abs())


def test_a_log_power_spectrum_takes_no_root():
    graph = imported(lambda x: (torch.fft.rfft(x).abs() ** 2 + 1e-3).log().mean(1))
    assert "SQRT" not in zoo.operators(graph)


def test_gains_that_depend_on_the_signal_are_not_taken_for_a_filter():
    nodes = [
        node("DFT", "x", "spectrum", axis=1),
        node("Tanh", "spectrum", "bent"),
        node("Mul", "spectrum bent", "shaped"),
        node("DFT", "shaped", axis=1, inverse=1),
    ]
    assert_equals_onnxruntime(model(nodes, {"x": (1, 16, 1)}), (1, 16, 1))
