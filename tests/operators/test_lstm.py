"""The corners of the LSTM's kernels, and of the sigmoid that it shares with other layers."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from implantc.export._ops import lstm
from support.graphs import Builder, assert_parity, quantisation
from support.operator_cases import recurrent

CHECKS = ("-fsanitize=undefined", "-fsanitize-undefined-trap-on-error", "-O1")
BUILDS = [
    ("host", "gcc", "speed"),
    ("m0plus", "gcc", "speed"),
    ("m4", "gcc", "size"),
    ("m4", "clang", "speed"),
    ("m55", "gcc", "speed"),
    ("m55", "clang", "size"),
]


def add_lstm(build, features, units, zero_point=3):
    """Returns its node. The input's scale keeps most gates off their limits."""
    source = build.input((1, 3, features), quantisation(0.03 / features**0.5, zero_point))
    recurrent(build, lstm.LSTM, source, units)
    return build.graph.nodes[-1]


def set_factors(node, source, positions, factors):
    """Rescale each gate's weights, so that its sums are multiplied by that factor."""
    for position, factor in zip(positions, factors, strict=True):
        scale = factor * 2**-12 / node.input(source).quantisation.scale
        node.inputs[position] = replace(node.input(position), quantisation=quantisation(scale))


@functools.cache
def corners():
    build = Builder(0)
    # Every kind of tail, and rows that need loops or are beyond a load's reach.
    for features, units in ((3, 5), (16, 7), (42, 17), (1061, 1)):
        add_lstm(build, features, units)

    # Shifts to the left, none and far to the right, with gates that saturate.
    node = add_lstm(build, 2, 6)
    set_factors(node, 0, lstm.INPUT_WEIGHTS, (0.5, 2.7, 0.25, 1e-9))
    set_factors(node, lstm.HIDDEN, lstm.RECURRENT_WEIGHTS, (0.75, 0.3, 5.0, 200.0))

    # Two gates can't share a halfword: their weights don't fit in it, or their sums in a word.
    node = add_lstm(build, 6, 3)
    node.input(1).data[:, 0], node.input(2).data[:, 0] = -1, -128
    for features in (259, 260):
        node = add_lstm(build, features, 4, zero_point=-128)
        node.input(4).data[...] = 127
        set_factors(node, 0, lstm.INPUT_WEIGHTS, (0.05, 0.05, 0.1, 0.001))
    graph, inputs = build.finish()
    for examples in inputs[-2:]:
        examples[-1] = 127
    return graph, inputs


def test_the_reference_equals_tflite_micro_in_the_corners():
    for output in assert_parity(*corners(), on=()):
        assert len(np.unique(output)) > 8


@pytest.mark.parametrize(("core", "toolchain", "optimize"), BUILDS)
def test_the_c_equals_the_reference_in_the_corners(core, toolchain, optimize):
    building = {"toolchain": toolchain, "flags": CHECKS if core == "host" else ()}
    assert_parity(*corners(), on=(core,), micro=False, optimize=optimize, **building)


def test_sigmoid_and_tanh_are_exact_to_the_ends_of_their_table_and_beyond():
    build = Builder(0, "int16")
    source = build.input((2**16,), quantisation(2**-11))
    for op in ("LOGISTIC", "TANH"):
        build.add(op, [source], scaling=quantisation(2**-15))
    every = np.arange(-(2**15), 2**15).astype(np.int16)
    assert_parity(build.finish()[0], [every[None]], on=("host", "m4", "m55"), toolchain="gcc")
