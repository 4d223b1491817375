"""For each row of the table of runtimes' limits, a function that adds a node that meets it."""

import numpy as np

from implantc.export._ops.lstm import LSTM
from implantc.export._tflite.limits import LIMITS
from support.graphs import Builder, indices
from support.operator_cases import CASES


def _convolve(build, shape, filters, **options):
    x = build.input(shape)
    weights = build.weights(x, filters)
    return build.add("CONV_2D", [x, *weights], **({"padding": "VALID"} | options))


def _dense_by_channel(build):
    activation = build.choice("NONE", "RELU")
    x = build.input(build.shape(build.between(1, 3)))
    build.dense(x, build.between(2, 9), keep_num_dims=True, fused_activation_function=activation)


def _dense_on_many_axes(build):
    x = build.input((*build.shape(build.choice(0, 4, 2 if build.dtype == np.int8 else 4), 3), 8))
    weights = build.weights(x, (3, 8), per_channel=False)
    build.add("FULLY_CONNECTED", [x, *weights], shape=(*x.shape[:-1], 3), keep_num_dims=True)


def _grouped(build):
    groups, depth = build.choice(2, 3, 12), build.between(2, 4)
    filters = (groups * build.between(1, 3), *build.shape(2, 3), depth)
    _convolve(build, (1, 3, 7, groups * depth), filters, padding=build.choice("SAME", "VALID"))


def _large_sums(build):
    x = build.input((1, 1, build.choice(20, 22), 30))
    weights, bias = build.weights(x, (2, 1, 20, 30))
    weights.data[:] = np.abs(weights.data) | 120
    build.add("CONV_2D", [x, weights, bias], padding="VALID")


def _odd_long_filters(build):
    taps, depth = build.choice((17, 31), (3, 171), (3, 174))
    shape = (1, 1, taps + build.choice(1, 3), depth)
    _convolve(build, shape, (build.choice(1, 3), 1, taps, depth))


def _depthwise_of_one(build):
    x = build.input((1, 1, 70, 1))
    weights = build.weights(x, (1, 1, build.choice(3, 64), build.between(2, 16)), axis=3)
    options = {"padding": build.choice("SAME", "VALID"), "stride_w": build.choice(1, 1, 4)}
    build.add("DEPTHWISE_CONV_2D", [x, *weights], **options)


def _uneven_strides(build):
    taps, stride = build.between(3, 6), build.between(2, 4)
    shape = (1, 1, taps + stride * build.between(3, 6) + 1, 4)
    _convolve(build, shape, (3, 1, taps, 4), stride_w=stride, padding="VALID")


def _transposed(build, shape, kernel, strides, **options):
    x = build.input(shape)
    weights, bias = build.weights(x, (3, *kernel, shape[-1]))
    size = (shape[0], shape[1] * strides[0], shape[2] * strides[1], 3)
    options |= {"stride_h": strides[0], "stride_w": strides[1], "padding": "SAME"}
    build.add("TRANSPOSE_CONV", [indices(size), weights, x, bias], shape=size, **options)


def _transposed_and_clamped(build):
    shape, kernel = (1, *build.shape(3, 4)), build.shape(2, 4)
    _transposed(build, shape, kernel, build.shape(2, 3), fused_activation_function="RELU_N1_TO_1")
    output = build.graph.nodes[-1].output
    output.quantisation = type(output.quantisation)((2.0 ** (3 - 8 * output.dtype.itemsize),), (0,))


def _transposed_unevenly(build):
    kernel, strides = build.choice(((4, 3), (2, 2)), ((1, 2), (2, 3)), ((5, 5), (2, 1)))
    _transposed(build, (1, build.between(2, 4), *build.shape(2, 4)), kernel, strides)


def _transposition_of_five(build):
    shape = [build.between(2, 3) for _ in range(5)]
    build.add("TRANSPOSE", [build.input(shape), indices(build.rng.permutation(5))])


def _idle_transposition(build):
    shape, order = build.choice(((3, 5), (0, 1)), ((2, 1, 3, 4), range(4)), ((17, 9400), (1, 0)))
    build.add("TRANSPOSE", [build.input(shape), indices(list(order))])


def _padding_of_five(build):
    x = build.input(build.shape(5, 3))
    value = build.choice([], [build.constant((), x.quantisation)])
    margins = indices(build.rng.integers(0, 2, (5, 2)))
    build.add("PADV2" if value else "PAD", [x, margins, *value])


def _operands_of_five(build):
    op, x = build.choice("MINIMUM", "MAXIMUM", "BATCH_MATMUL"), build.input((2, 3, 2, 4, 4))
    shape = build.choice(x.shape, (2, 4, 4))
    build.add(op, [x, build.input(shape, x.quantisation)])


def _lone_softmax(build):
    build.add("SOFTMAX", [build.input((build.between(1, 4), 1))], beta=1.0)


def _very_long(build):
    _convolve(build, (1, 1, 33000, 1), (1, 1, 3, 1))


_IN_ORDER = (
    _dense_by_channel,
    _dense_on_many_axes,
    _grouped,
    _large_sums,
    _odd_long_filters,
    _depthwise_of_one,
    _uneven_strides,
    _transposed_and_clamped,
    _transposed_unevenly,
    _transposition_of_five,
    _idle_transposition,
    _padding_of_five,
    _operands_of_five,
    _lone_softmax,
    _very_long,
    lambda build: CASES[LSTM](build, LSTM),
    lambda build: CASES["SQUARED_DIFFERENCE"](build, "SQUARED_DIFFERENCE"),
)
LIMIT_CASES = {limit.what: case for limit, case in zip(LIMITS, _IN_ORDER, strict=True)}


def meeting(limit, dtype, count, seed=0):
    """A graph of so many nodes that meet the limit, and its examples."""
    build = Builder(seed, dtype)
    for _ in range(count):
        LIMIT_CASES[limit.what](build)
    return build.finish()
