"""The work that the matrix writers avoid, and the choices that keep flash and RAM down."""

import re
from dataclasses import replace

import numpy as np
import pytest

from implantc.export._codegen import write_network
from implantc.export._kernels.matrix.constant_channels import with_tame_scales
from implantc.export._kernels.matrix.dsp_kernels import dsp_kernels
from implantc.export._kernels.matrix.filter_nodes import convolution_of
from implantc.export._ops.reference import run_graph
from implantc.export._passes.dead_channels import drop_dead_channels
from implantc.export._requantise import requantise
from support.matrix_layers import MatrixBuilder


def c_of(build, optimize="speed"):
    return write_network(build.graph(), optimize=optimize).files["src/icc_net.c"]


@pytest.mark.parametrize("seed", range(12))
def test_pruning_channels_leaves_the_outputs_unchanged(seed):
    build = MatrixBuilder(seed)
    style = {
        "activation": "RELU" if seed % 2 else "NONE",
        "zero_point": -128 if seed % 2 else None,
        "padding": "SAME" if seed % 3 else "VALID",
    }
    x = build.conv(build.input((1, 7, 7, 3)), 24, (1, 1), dead=0.5, **style)
    middle = build.depthwise(x, (3, 3), dead=0.2, **style)
    build.conv(middle, 8, (2, 2), dead=0.2, unused=0.4, **style)
    graph = build.graph()
    inputs = [build.rng.integers(-128, 128, (4, 1, 7, 7, 3))]
    before = run_graph(graph, inputs)[graph.outputs[0]]

    drop_dead_channels(graph)

    assert middle.shape[-1] < 24
    assert np.array_equal(run_graph(graph, inputs)[graph.outputs[0]], before)


def test_a_bias_with_a_leading_axis_is_pruned_like_any_other():
    build = MatrixBuilder(0)
    build.dense(build.dense(build.input((1, 8)), 16, dead=0.7), 4)
    plain = c_of(build)
    bias = build.nodes[0].input(2)
    bias.shape, bias.data = (1, 16), bias.data[None]
    assert "int8[1, 16]" not in plain
    assert c_of(build) == plain


def test_a_tensor_that_is_also_an_output_keeps_its_channels():
    build = MatrixBuilder(0)
    hidden = build.dense(build.input((1, 8)), 16, dead=0.7)
    build.dense(hidden, 4)
    graph = build.graph()
    graph.outputs.append(hidden)
    drop_dead_channels(graph)
    assert hidden.shape == (1, 16)


@pytest.mark.parametrize("level", [-9, -1, 0, 1, 30])
def test_a_nearly_dead_filter_keeps_its_threshold_and_its_layer_stays_quick(level):
    build = MatrixBuilder(0)
    build.dense(build.input((1, 1)), 1, zero_point=-70, weights=(3, 3))
    multiplier, shift = 1_500_000_123, -25
    conv = replace(
        convolution_of(build.nodes[0]),
        biases=np.array([round((level + 0.5) * 2 ** (31 - shift) / multiplier)]),
        multipliers=np.array([multiplier]),
        shifts=np.array([shift]),
    )
    tame = with_tame_scales(conv)

    sums = 3 * (np.arange(-128, 128) - conv.input_zero_point)
    expected = requantise(sums + conv.biases, conv.multipliers, conv.shifts)
    assert set(expected) == {level, level + 1}
    assert np.array_equal(requantise(sums + tame.biases, tame.multipliers, tame.shifts), expected)
    assert dsp_kernels(tame)
    assert not dsp_kernels(conv)


def test_steps_that_share_weights_at_different_scales_store_them_once():
    build = MatrixBuilder(0)
    build.recurrence(build.input((1, 32)), steps=8)
    code = c_of(build)
    assert len(re.findall(r"static const uint32_t \w+_table\[", code)) == 2  # DSP and Helium
    assert len(re.findall(r"static const uint8_t \w+_weights\[", code)) == 1
    assert code.count("ICC_NAKED") == 2


def test_a_long_dilated_layer_needs_little_scratch():
    build = MatrixBuilder(0)
    x = build.input((1, 1, 2000, 16))
    y = build.conv(x, 16, (1, 3), dilation=(1, 256))
    code = write_network(build.graph())
    assert "smlad" in code.files["src/icc_net.c"]
    assert code.ram_bytes <= x.nbytes + y.nbytes + 1024


def test_optimising_for_size_uses_the_library_for_varied_layers():
    build = MatrixBuilder(0)
    build.dense(build.depthwise(build.conv(build.input((1, 8, 8, 3)), 8, (3, 3)), (3, 3)), 4)
    assert "__asm__" in c_of(build, "speed")
    assert "__asm__" not in c_of(build, "size")


def test_optimising_for_size_writes_a_kernel_where_that_is_smaller():
    build = MatrixBuilder(0)
    build.dense(build.input((1, 32)), 600, scales="tensor")
    assert "__asm__" in c_of(build, "size")
