"""The rewrites on the way to C: that they keep every bit, and that they happen."""

import numpy as np
import pytest

from implantc.export._codegen import write_network
from implantc.export._kernels.linear import linear_form
from implantc.export._ops.reference import run_node
from implantc.export._passes.order import optimised
from implantc.export._tflite import write_tflite
from support import random_networks as networks
from support.graphs import Builder, assert_parity, indices, quantisation


def layers(graph, optimize="speed"):
    return [node for node in optimised(graph, optimize).nodes if node.op != "RESHAPE"]


def transformer(build, *, by_product):
    x = build.input((1, 6, 16))
    for _ in range(2):
        x = networks.attention(build, networks.layer_norm(build, x, by_product=by_product), 2, 4)
    return networks.last_step(build, x)


def temporal(build, steps):
    x = build.input((1, steps, 4))
    for dilation in (1, 2):
        x = build.add("RELU", [networks.causal_convolution(build, x, 4, 3, dilation)])
    return networks.last_step(build, x)


@pytest.mark.parametrize(("dtype", "optimize"), [("int8", "speed"), ("int16", "size")])
def test_random_networks_keep_every_bit(dtype, optimize):
    build = Builder(5, dtype)
    for _ in range(12):
        networks.grow(build, 10)
    assert_parity(*build.finish(), toolchain="gcc", optimize=optimize, flags=["-O1"])


@pytest.mark.parametrize("core", ["m4", "m55"])
def test_transformers_and_causal_convolutions_keep_every_bit(core):
    build = Builder(0)
    transformer(build, by_product=core == "m4")
    networks.layer_norm(build, build.input((1, 3, 37)), by_product=core != "m4")
    temporal(build, 20)
    temporal(build, 4)
    assert_parity(*build.finish(), on=(core,), toolchain="gcc")


def test_the_last_block_of_a_transformer_runs_on_one_step():
    build = Builder(0)
    transformer(build, by_product=False)
    dense = [node for node in layers(build.finish()[0]) if node.op == "FULLY_CONNECTED"]
    rows = [node.output.shape[-2] for node in dense]
    assert rows == [6, 6, 6, 6, 1, 6, 6, 1]  # the last block's keys and values need every step


def test_causal_convolutions_cover_only_their_receptive_field_and_need_no_pad():
    build = Builder(0)
    temporal(build, 200)
    found = layers(build.finish()[0])
    assert [node.output.shape[2] for node in found if node.op == "CONV_2D"] == [5, 1]
    assert "PAD" not in [node.op for node in found]


def test_a_chain_of_functions_of_one_value_is_one_table():
    build = Builder(0)
    x = build.input((4, 50))
    gated = build.add("MUL", [x, build.reshape(build.add("LOGISTIC", [x]), x.shape)])
    networks.look_up(build, build.add("ADD", [gated, build.constant(())]))
    graph, _ = build.finish()
    (layer,) = layers(graph)
    assert [step.op for step in layer.options["chain"].steps if step.op != "RESHAPE"] == ["TABLE"]
    assert write_network(graph).ram_bytes == x.nbytes


def test_optimising_for_size_leaves_out_a_table_that_is_only_for_speed():
    build = Builder(0)
    build.add("LEAKY_RELU", [build.input((400,))], alpha=0.1)
    graph, _ = build.finish()
    speed, size = (
        write_network(graph, optimize=o).files["src/icc_net.c"] for o in ("speed", "size")
    )
    assert "[256]" in speed
    assert "[256]" not in size


def test_a_layer_norm_stores_neither_its_squares_nor_its_centred_input():
    build = Builder(0)
    x = build.input((1, 8, 64))
    networks.layer_norm(build, x, by_product=False)
    assert write_network(build.finish()[0]).ram_bytes <= x.nbytes + 2 * 8


def test_equal_layers_share_one_function():
    build = Builder(0)
    x = build.input((1, 8))
    weights = build.weights(x, (8, 8))
    for _ in range(20):
        x = build.add("FULLY_CONNECTED", [x, *weights], scaling=x.quantisation)
    source = write_network(build.finish()[0]).files["src/icc_net.c"]
    assert source.count("static void icc_layer_") == 1


def test_a_linear_form_is_usually_found_and_then_fits_every_pair():
    build, found = Builder(2), 0
    a, b = (side.reshape(1, -1) for side in np.indices((256, 256)) - 128)
    for _ in range(30):
        build.add(build.choice("ADD", "SUB"), [build.input((64,)), build.input((64,))])
        node = build.graph.nodes[-1]
        if form := linear_form(node):
            found += 1
            total = form.first * a + form.second * b + form.offset
            node.output.shape = (a.size,)
            assert np.abs(total).max() < 2**31
            assert np.array_equal(
                np.clip(total >> form.shift, -128, 127), run_node(node, [a, b])[0]
            )
    assert found >= 20


def test_outputs_that_are_inputs_constants_or_each_other_are_all_delivered():
    build = Builder(0)
    x, unused = build.input((3, 8), quantisation(0.1)), build.input((5,))
    halves = build.add("ADD", [x, x], scaling=quantisation(0.4))  # ties, so no linear form fits
    folded = build.add("ABS", [build.constant((6,))])
    row = build.add("SLICE", [halves, indices([1, 0]), indices([1, 8])])
    build.add("RELU", [halves])
    outputs = (x, unused, halves, halves, folded, row, build.reshape(x, (24,)))
    assert_parity(*build.finish(*outputs), toolchain="gcc", micro=False)


def test_tensors_with_no_axes_or_six_keep_every_bit():
    build = Builder(0)
    x, row = build.input((3, 5)), build.input((6,))
    scalar = build.add("MEAN", [x, indices([0, 1])])
    build.add("BROADCAST_TO", [scalar, indices([2, 3])], shape=(2, 3))
    build.add("MUL", [build.add("TANH", [scalar]), build.input(())])
    build.add("GATHER", [row, indices(2)])
    build.add("ARG_MAX", [row, indices(0)], dtype=np.int32)
    build.add("PACK", [scalar, scalar], shape=(2,))
    build.add("SUB", [build.input((2,) * 6), build.input((2, 1) * 3)])
    assert_parity(*build.finish(), toolchain="gcc")


def test_writing_leaves_the_graph_as_it_was_and_gives_the_same_text_again():
    build = Builder(0)
    networks.grow(build, 30)
    graph, _ = build.finish()
    before, code = write_tflite(graph), write_network(graph)
    assert write_tflite(graph) == before
    assert write_network(graph) == code
