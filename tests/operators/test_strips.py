"""--optimize memory: that strips keep every bit, save RAM, and cost few cycles."""

from collections import Counter

import numpy as np
import pytest

from implantc.export._codegen import network, write_network
from implantc.export._ops.reference import run_graph
from implantc.export._passes import order
from implantc.export._passes.strips.cuts import Cut, axes_to_cut, in_strips
from support import random_networks as networks
from support.graphs import Builder, assert_c_gives, assert_parity, indices


def convolutions(build, steps=512):
    """Three small layers on two channels, and a mean over time."""
    x = build.input((1, 1, steps, 2))
    for channels, taps in ((16, 7), (16, 5), (24, 3)):
        weights = build.weights(x, (channels, 1, taps, x.shape[-1]))
        x = build.add("CONV_2D", [x, *weights], padding="SAME", fused_activation_function="RELU")
    build.dense(build.add("MEAN", [x, indices([1, 2])]), 2)


def attention(build, steps=96):
    x = build.input((1, steps, 16))
    networks.attention(build, networks.layer_norm(build, x, by_product=True), 2, 8)


def cut_at_random(graph, rng, seen):
    """In place of the search, which would leave such small networks whole."""
    nodes, graph.nodes = graph.nodes, []
    while nodes:
        # A stretch goes no further than the end of its network.
        ends = [at for at, node in enumerate(nodes, 1) if node.output in graph.outputs]
        count = min(rng.integers(2, 16), ends[0])
        stretch, nodes = nodes[:count], nodes[count:]
        read_later = {*graph.outputs, *(tensor for node in nodes for tensor in node.inputs)}
        cuts = []
        for axis, is_totalled in axes_to_cut(stretch[-1]):
            length = Cut(axis, 1, is_totalled).tensor(stretch[-1]).shape[axis]
            width = int(rng.integers(-(-length // 5), length // 2 + 1))
            cuts.append(in_strips(stretch, read_later, Cut(axis, width, is_totalled)))
        cut = max(filter(None, cuts), key=len, default=None)
        seen.update((node.op, "apart" in node.options) for node in cut or ())
        graph.nodes += cut or stretch


def check_random_cuts(monkeypatch, seed, dtype, core, count):
    build, seen = Builder(seed, dtype), Counter()
    for _ in range(count):
        networks.grow(build, 8)
        networks.grow_images(build, 4)
    graph, inputs = build.finish()
    monkeypatch.setattr(order, "run_in_strips", lambda g: cut_at_random(g, build.rng, seen))
    code = network._write(order.optimised(graph, "speed", strips=True), "speed")
    results = run_graph(graph, inputs)
    expected = [results[tensor] for tensor in graph.outputs]
    assert_c_gives(graph, code, inputs, expected, on=(core,), toolchain="gcc", flags=["-O1"])
    return seen


@pytest.mark.parametrize("dtype", ["int8", "int16"])
def test_any_cut_of_any_stretch_keeps_every_bit(monkeypatch, dtype):
    seen = check_random_cuts(monkeypatch, 3, dtype, "host", 5)
    assert seen["PLACE", False] and seen["PLACE", True] and seen["FROM_TOTAL", False]


@pytest.mark.parametrize(
    ("add", "core", "factor"), [(convolutions, "m4", 6), (attention, "m55", 2)]
)
def test_strips_take_a_fraction_of_the_ram_and_keep_every_bit(add, core, factor):
    build = Builder(0)
    add(build)
    graph, inputs = build.finish()
    speed, memory = (write_network(graph, optimize=o).ram_bytes for o in ("speed", "memory"))
    assert memory * factor < speed
    assert_parity(graph, inputs, on=(core,), toolchain="gcc", optimize="memory", micro=False)


def test_overlapping_strips_compute_no_output_twice():
    build = Builder(0)
    convolutions(build)
    nodes = order.optimised(build.finish()[0], "speed", strips=True).nodes
    columns = [node.output.shape[2] for node in nodes if node.op == "CONV_2D"]
    assert len(columns) > 12
    assert sum(columns) == 3 * 512


@pytest.mark.parametrize("dtype", [np.int8, np.int16])
def test_a_global_average_in_strips_rounds_as_the_whole_does(dtype):
    build = Builder(1, dtype)
    x = build.input((1, 64, 4, 1))
    x = build.add("CONV_2D", [x, *build.weights(x, (32, 3, 3, 1))], padding="SAME")
    build.add("AVERAGE_POOL_2D", [x], padding="VALID", filter_height=64, filter_width=4)
    graph, inputs = build.finish()
    assert write_network(graph, optimize="memory").ram_bytes < x.nbytes / 2
    assert_parity(graph, inputs, toolchain="gcc", optimize="memory")


def test_a_network_that_strips_cannot_help_gets_the_code_of_speed():
    build = Builder(0)
    build.dense(build.dense(build.input((1, 300)), 200), 4)
    graph, _ = build.finish()
    assert write_network(graph, optimize="memory") == write_network(graph)
