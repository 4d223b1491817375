"""Every path of the matrix kernels, on random shapes, against the NumPy reference.

One graph holds many unrelated layers, so that each core pays for one build.
"""

import functools
import os
import re

import numpy as np
import pytest

from implantc.export._codegen import write_network
from implantc.export._ops.reference import run_graph
from support.graphs import assert_c_gives
from support.matrix_layers import MatrixBuilder

SEED = int(os.environ.get("IMPLANTC_TEST_SEED", "0"))
EXAMPLES = 3


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_style(rng):
    return {
        "activation": pick(rng, "NONE", "NONE", "RELU", "RELU", "RELU6", "RELU_N1_TO_1"),
        "scales": pick(rng, "channel", "channel", "close", "tensor"),
        "zero_point": pick(rng, None, -128),
        "weights": pick(rng, (-127, 127), (-127, 127), (-128, 127), (-3, 3)),
        "dead": pick(rng, 0, 0, 0, 0.6),
    }


def random_window(rng):
    """The input's batch, height and width, the kernel, and how it slides."""
    kernel = pick(rng, (1, 1), (3, 3), (3, 3), (1, 7), (5, 1), (2, 4), (1, 20), (5, 5))
    stride = pick(rng, (1, 1), (1, 1), (2, 2), (1, 3), (2, 1))
    dilation = pick(rng, (1, 1), (1, 1), (1, 1), (2, 2), (1, 6))
    pads = tuple(map(tuple, rng.integers(0, 5, (2, 2)).tolist()))
    padding = pick(rng, "SAME", "SAME", "VALID", pads)
    plane = []
    for taps, gap in zip(kernel, dilation, strict=True):
        least = 1 if padding == "SAME" else (taps - 1) * gap + 1
        plane.append(least + pick(rng, 0, int(rng.integers(9))))
    options = {"stride": stride, "dilation": dilation, "padding": padding}
    return (pick(rng, 1, 1, 1, 2), *plane), kernel, options


def add_dense(build, dtype):
    rng = build.rng
    x = build.input((pick(rng, 1, 1, 2, 5, 8), pick(rng, 1, 3, 14, 17, 64, 131, 290)), dtype)
    build.dense(x, int(rng.integers(1, 20)), **random_style(rng))


def add_conv(build, dtype):
    rng = build.rng
    shape, kernel, options = random_window(rng)
    groups = pick(rng, 1, 1, 1, 2, 3)
    x = build.input((*shape, groups * pick(rng, 1, 2, 3, 4, 9, 16)), dtype)
    channels = groups * int(rng.integers(1, 11))
    build.conv(x, channels, kernel, groups=groups, **options, **random_style(rng))


def add_depthwise(build, dtype):
    rng = build.rng
    shape, kernel, options = random_window(rng)
    x = build.input((*shape, pick(rng, 1, 2, 5, 8, 18)), dtype)
    build.depthwise(x, kernel, multiplier=pick(rng, 1, 1, 2, 5), **options, **random_style(rng))


def add_transposed(build, dtype):
    rng = build.rng
    x = build.input((pick(rng, 1, 2), *rng.integers(1, 6, 2), pick(rng, 1, 3, 8)), dtype)
    kernel = pick(rng, (1, 4), (3, 3), (2, 2), (1, 1), (5, 2))
    stride = pick(rng, (1, 1), (1, 2), (2, 2), (3, 1), (3, 3))
    style = {"padding": pick(rng, "SAME", "VALID"), **random_style(rng)}
    build.transposed(x, int(rng.integers(1, 7)), kernel, stride=stride, **style)


def add_matmul(build, dtype):
    rng = build.rng
    rows, columns, depth = *rng.integers(1, 10, 2), pick(rng, 1, 5, 8, 19, 130)
    adj_x, adj_y = pick(rng, False, True), pick(rng, False, True)
    batches = pick(rng, ((), ()), ((2,), (2,)), ((2, 1), (3,)), ((1,), (2, 2)))
    left = build.input((*batches[0], *(rows, depth)[:: -1 if adj_x else 1]), dtype)
    right = build.input((*batches[1], *(depth, columns)[:: -1 if adj_y else 1]), dtype)
    build.matmul(left, right, adj_x=adj_x, adj_y=adj_y)


def random_layers(build):
    for add, count in (add_dense, 6), (add_conv, 12), (add_depthwise, 9), (add_matmul, 4):
        for index in range(count):
            add(build, np.int16 if index % 4 == 3 else np.int8)
    for dtype in np.int8, np.int8, np.int16:
        add_transposed(build, dtype)


def corner_layers(build):
    """What random shapes are too small, or too ordinary, to reach."""
    # Sums too great for the 24 bits that two filters in one word allow, and just within them.
    build.dense(build.input((2, 600)), 5, weights=(120, 127), gain=0.1)
    build.dense(build.input((2, 516)), 4, weights=(-127, -127), gain=0.1)
    build.dense(build.input((2, 40), np.int16), 6, weights=(-3, 3))
    # Sums of int16 too great for 32 bits, and factors over a half, which shift left.
    build.dense(build.input((1, 600), np.int16), 3, weights=(120, 127), gain=0.1)
    build.dense(build.input((3, 2)), 5, weights=(-1, 1), gain=2)
    # Several tiles each way, of which the last move back, and offsets beyond a load's reach.
    build.conv(build.input((1, 7, 41, 12)), 4, (3, 3))
    build.depthwise(build.input((1, 13, 11, 48)), (3, 3), activation="RELU", zero_point=-128)
    build.depthwise(build.input((1, 3, 70, 64)), (3, 3), stride=(1, 9), padding="VALID")
    build.conv(build.input((1, 1, 70, 8)), 4, (1, 3), dilation=(1, 32), padding=((0, 0), (64, 0)))
    build.conv(build.input((1, 2, 2, 2)), 3, (1, 1), stride=(9, 9), padding=((4, 4), (4, 4)))
    build.matmul(build.input((11, 100)), build.input((100, 3)))
    # Matrix products with a vector, and with constants that can and can't be taken as weights.
    for dtype in np.int8, np.int16:
        build.matmul(build.input((1, 39), dtype), build.input((5, 39), dtype), adj_y=True)
    build.matmul(build.input((2, 3, 10)), build.constant((1, 10, 6), zero_point=0))
    build.matmul(build.input((3, 10)), build.constant((6, 10), zero_point=5), adj_y=True)
    # The same weights at several scales.
    for dtype in np.int8, np.int16:
        build.recurrence(build.input((2, 21), dtype), steps=4)
    # Channels that are constant or unused, with and without padding after them.
    for padding, zero_point in ("SAME", -128), ("SAME", None), ("VALID", None):
        style = {"activation": "RELU", "zero_point": zero_point, "padding": padding}
        x = build.conv(build.input((1, 5, 5, 24)), 20, (1, 1), dead=0.7, **style)
        x = build.conv(build.depthwise(x, (3, 3), **style), 16, (2, 2), dead=0.5, **style)
        build.dense(x, 3, unused=0.3)
    build.dense(build.dense(build.input((2, 40)), 12, dead=1), 6)
    build.conv(build.input((1, 3, 3, 40)), 32, (1, 1), dead=0.8)


@functools.cache
def case(layers, optimize):
    build = MatrixBuilder(SEED)
    layers(build)
    graph = build.graph()
    inputs = []
    for tensor in graph.inputs:
        limits = np.iinfo(tensor.dtype)
        values = build.rng.integers(limits.min, limits.max + 1, (EXAMPLES, *tensor.shape))
        values[-1] = limits.min
        inputs.append(values.astype(tensor.dtype))
    results = run_graph(graph, inputs)
    expected = [results[tensor] for tensor in graph.outputs]
    return graph, write_network(graph, optimize=optimize), inputs, expected


def check(layers, optimize, core, toolchain, flags=()):
    assert_c_gives(*case(layers, optimize), on=(core,), toolchain=toolchain, flags=flags)


@pytest.mark.parametrize("layers", [random_layers, corner_layers])
@pytest.mark.parametrize("toolchain", ["clang", "gcc"])
@pytest.mark.parametrize("core", ["m4", "m55", "m0plus"])
def test_kernels_for_speed_equal_the_reference(layers, core, toolchain):
    check(layers, "speed", core, toolchain)


@pytest.mark.parametrize("toolchain", ["clang", "gcc"])
def test_kernels_for_size_equal_the_reference(toolchain):
    assert "__asm__" not in case(random_layers, "size")[1].files["src/icc_net.c"]
    check(random_layers, "size", "m4", toolchain)


@pytest.mark.parametrize("layers", [random_layers, corner_layers])
def test_plain_c_equals_the_reference_with_no_undefined_behaviour(layers):
    check(layers, "speed", "host", "clang", ["-fsanitize=undefined", "-fsanitize-trap=undefined"])


def test_kernels_build_unoptimised_and_with_a_frame_pointer():
    check(corner_layers, "speed", "m4", "gcc", ["-O0", "-fno-omit-frame-pointer"])


def test_the_layers_reach_every_kernel_and_their_outputs_vary():
    text = ""
    for layers in random_layers, corner_layers:
        _, code, _, expected = case(layers, "speed")
        text += code.files["src/icc_net.c"]
        varied = [len(np.unique(values)) > 2 for values in expected]
        assert np.mean(varied) > 0.7
    library = "conv conv16 depthwise matmul matmul_direct matmul16 spread tile_copy tile_widen"
    instructions = "smlad smlabb smmla smmlar vmladava vmul vstrbt vstrh vidup"
    wanted = [f"icc_{name}" for name in library.split()] + instructions.split()
    assert [word for word in wanted if not re.search(rf"\b{word}\b", text)] == []
