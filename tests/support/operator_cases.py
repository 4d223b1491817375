"""For each operator, a function that adds one random use of it to a `Builder`."""

import numpy as np

from implantc.export._graph import Tensor
from implantc.export._ops import OPERATORS, lstm
from support.graphs import indices, quantisation


def _activation(build):
    return {
        "fused_activation_function": build.choice("NONE", "NONE", "RELU", "RELU6", "RELU_N1_TO_1")
    }


def _any_shape(build):
    return (*build.shape(build.between(0, 3), 3), build.choice(1, 3, 4, 7, 16, 21))


def _axis(build, rank):
    return build.between(-rank, rank - 1)


def binary(build, op):
    shape = _any_shape(build)
    thinned = tuple(build.choice(size, size, 1) for size in shape)
    other = build.choice(shape, shape, thinned, shape[1:], (*shape[:-1], 1), ())
    first = build.input(shape)
    scaling = first.quantisation if op in ("MINIMUM", "MAXIMUM") else None
    second = (build.choice(build.input, build.constant) if other else build.constant)(
        other, scaling
    )
    inputs = [first, second] if op == "PRELU" else build.choice([first, second], [second, first])
    return build.add(op, inputs, **(_activation(build) if op in ("ADD", "SUB", "MUL") else {}))


def divide(build, op):
    """With no quotient under a step, where TFLite Micro is undefined."""
    shape = _any_shape(build)
    first = build.input(shape, quantisation(0.02, -128), lowest=-64)
    second = build.constant(build.choice(shape, shape[-1:], ()), quantisation(0.013, 0))
    second.data[np.abs(second.data * 1.0) < 8] = 77
    scaling = quantisation(build.rng.uniform(0.05, 0.3), build.between(-50, 50))
    return build.add(op, [first, second], scaling=scaling, **_activation(build))


def unary(build, op):
    shape = build.choice(_any_shape(build), (5,), (2, 150))
    if op == "RSQRT":
        scaling = quantisation(2 ** build.rng.uniform(-12, 2), build.choice(-128, -128, -20))
        return build.add(op, [build.input(shape, scaling, lowest=scaling.zero_point)])
    options = {"alpha": build.choice(0.01, 0.3, -0.5, 1.7)} if op == "LEAKY_RELU" else {}
    source = build.input(shape)
    scaling = source.quantisation if op == "HARD_SWISH" else build.choice(None, source.quantisation)
    return build.add(
        op, [source], scaling=None if OPERATORS[op].fixed_output else scaling, **options
    )


def quantize(build, op):
    pairs = [("int8", "int8"), ("int8", "uint8"), ("uint8", "int8"), ("int8", "int16")]
    if build.dtype == np.int16:
        pairs = [("int16", "int8"), ("int16", "int16")]
    for source, target in pairs:
        build.add(op, [build.input(_any_shape(build), dtype=source)], dtype=target)


def cast(build, op):
    numbers = build.add(op, [build.input(_any_shape(build))], dtype=np.int32)
    return build.add("ADD", [numbers, indices([build.between(-1000, 1000)])])


def softmax(build, op):
    shape = (*build.shape(build.between(0, 2), 3), build.choice(1, 2, 5, 8, 33, 200))
    source, beta = build.input(shape), build.choice(1.0, 0.5, 4.0, 30.0)
    build.add(op, [source], beta=beta)
    if build.dtype == np.int8:
        build.add(op, [source], beta=beta, dtype=np.int16, scaling=quantisation(2**-16, -32768))


def log_softmax(build, op):
    shape = (*build.shape(build.between(0, 2), 3), build.choice(1, 2, 5, 8, 33, 200))
    scaling = quantisation(2 ** build.rng.uniform(-10, 1), build.between(-128, 127))
    return build.add(op, [build.input(shape, scaling)])


def _sliding(build):
    return {
        "padding": build.choice("SAME", "VALID"),
        "stride_h": build.between(1, 3),
        "stride_w": build.between(1, 4),
        **_activation(build),
    }


def pool(build, op):
    height, width = build.choice(1, 2, 5, 18), build.choice(1, 6, 9, 17)
    source = build.input((build.choice(1, 1, 2), height, width, build.choice(1, 3, 4, 16, 19)))
    kernel = {
        "filter_height": build.choice(height, build.between(1, height)),
        "filter_width": build.choice(width, build.between(1, width)),
    }
    return build.add(op, [source], **kernel, **_sliding(build))


def reduction(build, op):
    shape = (*build.shape(build.between(1, 3), 4), build.choice(1, 3, 8, 19, 40))
    source = build.input(shape)
    if op.startswith("ARG"):
        return build.add(op, [source, indices(_axis(build, len(shape)))], dtype=np.int32)
    axes = [_axis(build, len(shape)) for _ in range(build.between(1, len(shape) - 1))]
    return build.add(op, [source, indices(axes)], keep_dims=build.choice(True, False))


def dense(build, op):
    source = build.input((build.between(1, 4), build.between(1, 20)))
    shape = (build.between(1, 9), source.shape[-1])
    weights, bias = build.weights(source, shape, per_channel=build.choice(True, False))
    return build.add(op, [source, weights, build.choice(bias, None)], **_activation(build))


def convolution(build, op):
    groups, depth = build.choice(1, 1, 2), build.between(1, 4)
    source = build.input((1, build.between(5, 7), build.between(5, 9), groups * depth))
    kernel = build.shape(2, 3)
    if op == "DEPTHWISE_CONV_2D":
        weights = build.weights(source, (1, *kernel, groups * depth * build.between(1, 2)), axis=3)
    else:
        weights = build.weights(source, (groups * build.between(1, 5), *kernel, depth))
    dilation = {f"dilation_{axis}_factor": build.between(1, 2) for axis in "hw"}
    return build.add(op, [source, *weights], **dilation, **_sliding(build))


def transposed_convolution(build, op):
    source, options = build.input((1, *build.shape(3, 4))), _sliding(build)
    weights, bias = build.weights(source, (*build.shape(3, 4), source.shape[-1]))
    shape = [1, 0, 0, weights.shape[0]]
    for axis, stride in ((1, options["stride_h"]), (2, options["stride_w"])):
        last = stride if options["padding"] == "SAME" else weights.shape[axis]
        shape[axis] = (source.shape[axis] - 1) * stride + last
    return build.add(op, [indices(shape), weights, source, bias], shape=tuple(shape), **options)


def matmul(build, op):
    batch, (rows, depth, columns) = build.shape(build.between(0, 2), 3), build.shape(3, 9)
    adj_x, adj_y = build.choice(True, False), build.choice(True, False)
    left = build.input((*batch, *((depth, rows) if adj_x else (rows, depth))))
    right = (*build.choice(batch, batch[1:]), *((columns, depth) if adj_y else (depth, columns)))
    return build.add(op, [left, build.input(right)], adj_x=adj_x, adj_y=adj_y)


def recurrent(build, op, source=None, units=None):
    time_major = source is None and build.choice(True, False)
    source = source or build.input((*build.shape(2, 4), build.choice(1, 5, 8, 13)))
    units, inputs = units or build.choice(1, 4, 9), [source, *[None] * 23]
    for gate in range(4):
        inputs[lstm.INPUT_WEIGHTS[gate]], inputs[lstm.BIASES[gate]] = build.weights(
            source, (units, source.shape[-1]), per_channel=False
        )
        inputs[lstm.RECURRENT_WEIGHTS[gate]], _ = build.weights(
            source, (units, units), per_channel=False
        )
    hidden = quantisation(2**-15)
    if build.dtype == np.int8:
        hidden = quantisation(build.rng.uniform(0.005, 0.01), build.between(-30, 30))
    shape, cell = (source.shape[time_major], units), quantisation(2 ** build.between(-14, -9))
    inputs[lstm.HIDDEN] = Tensor("hidden", shape, build.dtype, hidden, is_variable=True)
    inputs[lstm.CELL] = Tensor("cell", shape, np.dtype(np.int16), cell, is_variable=True)
    options = {"time_major": time_major, "cell_clip": build.choice(0.0, 0.8, 10.0)}
    return build.add(op, inputs, scaling=hidden, fused_activation_function="TANH", **options)


def reshape(build, op):
    source = build.input((3, 1, build.between(2, 5)))
    if op == "SQUEEZE":
        return build.add(op, [source], shape=(3, source.shape[2]), squeeze_dims=[1])
    if op == "EXPAND_DIMS":
        return build.add(op, [source, indices(0)], shape=(1, *source.shape))
    return build.reshape(source, (source.size,))


def transpose(build, op):
    source = build.input(_any_shape(build))
    return build.add(op, [source, indices(build.rng.permutation(len(source.shape)))])


def slicing(build, op):
    source = build.input(_any_shape(build))
    starts = [build.between(0, size - 1) for size in source.shape]
    if op == "SLICE":
        sizes = [build.choice(-1, 1, n - s) for n, s in zip(source.shape, starts, strict=True)]
        return build.add(op, [source, indices(starts), indices(sizes)])
    steps = [build.choice(1, 1, 2, -1, -3) for _ in starts]
    stops = [99 if step > 0 else -99 for step in steps]
    starts = [build.choice(s, s - n) for n, s in zip(source.shape, starts, strict=True)]
    masks = {f"{end}_mask": build.between(0, 15) & ~1 for end in ("begin", "end")}
    shrinks = int(len(steps) > 1 and steps[0] == 1)
    bounds = map(indices, (starts, stops, steps))
    return build.add(op, [source, *bounds], shrink_axis_mask=shrinks, **masks)


def reverse(build, op):
    source = build.input(_any_shape(build))
    first = build.between(0, len(source.shape) - 1)
    axes = range(first, build.between(first + 1, len(source.shape)))
    return build.add(op, [source, indices(axes)])


def split(build, op):
    shape, parts = [*build.shape(3, 4)], build.between(2, 3)
    axis = _axis(build, 3)
    shape[axis] = parts if op == "UNPACK" else parts * build.choice(2, 4, 5)
    source = build.input(shape)
    if op == "UNPACK":
        return build.add(op, [source], outputs=parts, axis=axis)
    if op == "SPLIT":
        return build.add(op, [indices(axis), source], outputs=parts)
    sizes = [1, *[2] * (parts - 2), shape[axis] - 2 * parts + 3]
    return build.add(op, [source, indices(sizes), indices(axis)], outputs=parts)


def broadcast(build, op):
    shape = _any_shape(build)
    source = build.input([build.choice(size, 1) for size in shape])
    return build.add(op, [source, indices((2, *shape))], shape=(2, *shape))


def join(build, op):
    parts = [build.input(_any_shape(build))]
    shape = list(parts[0].shape)
    axis = _axis(build, len(shape) + (op == "PACK"))
    for _ in range(build.between(1, 3)):
        if op == "CONCATENATION":
            shape[axis] = build.between(1, 5)
        parts.append(build.choice(build.input, build.constant)(shape, parts[0].quantisation))
    declared = (1, *shape) if op == "PACK" else None
    return build.add(op, [*parts, parts[0]], axis=axis, shape=declared)


def pad(build, op):
    source = build.input(_any_shape(build))
    if op == "MIRROR_PAD":
        margins = [[build.between(0, min(size - 1, 3)) for _ in "ab"] for size in source.shape]
        return build.add(op, [source, indices(margins)], mode=build.choice("REFLECT", "SYMMETRIC"))
    margins = indices(build.rng.integers(0, 3, (len(source.shape), 2)))
    value = [build.constant((), source.quantisation)] if op == "PADV2" else []
    return build.add(op, [source, margins, *value])


def resize(build, op):
    source, size = build.input((1, *build.shape(3, 6))), build.shape(2, 13)
    options = build.choice({}, {"align_corners": True}, {"half_pixel_centers": True})
    return build.add(op, [source, indices(size)], shape=(1, *size, source.shape[3]), **options)


def blocks(build, op):
    block, depth = build.shape(build.between(1, 2), 3), build.between(1, 5)
    margins = indices([[build.between(0, 2), build.between(0, 1)] for _ in block])
    if op == "BATCH_TO_SPACE_ND":
        shape = (int(np.prod(block)), *(4 for _ in block), depth)
    else:
        shape = (1, *(4 * np.array(block) - margins.data.sum(axis=1)).tolist(), depth)
    return build.add(op, [build.input(shape), indices(block), margins])


def depth_to_space(build, op):
    block = build.between(1, 3)
    source = build.input((build.between(1, 2), *build.shape(2, 4), build.between(1, 5) * block**2))
    return build.add(op, [source], block_size=block)


def gather(build, op):
    source = build.input(_any_shape(build))
    axis = _axis(build, len(source.shape))
    picks = build.rng.integers(0, source.shape[axis], build.shape(build.between(1, 2), 4))
    build.add(op, [source, indices(picks)], axis=axis)

    tokens = build.add("CAST", [build.input((2, 3), quantisation(1), lowest=0)], dtype=np.int32)
    table = build.choice(build.input, build.constant)(
        (build.between(1, 2), 128, build.between(1, 9))
    )
    build.add(op, [table, tokens], axis=1)


def _each(case, *ops):
    return dict.fromkeys(ops, case)


CASES = {
    "FULLY_CONNECTED": dense,
    **_each(convolution, "CONV_2D", "DEPTHWISE_CONV_2D"),
    "TRANSPOSE_CONV": transposed_convolution,
    "BATCH_MATMUL": matmul,
    lstm.LSTM: recurrent,
    **_each(binary, "ADD", "SUB", "MUL", "SQUARED_DIFFERENCE", "MINIMUM", "MAXIMUM", "PRELU"),
    **_each(unary, "RELU", "RELU6", "LEAKY_RELU", "ELU", "LOGISTIC", "TANH", "HARD_SWISH"),
    **_each(unary, "ABS", "RSQRT", "L2_NORMALIZATION"),
    "DIV": divide,
    "QUANTIZE": quantize,
    "CAST": cast,
    "SOFTMAX": softmax,
    "LOG_SOFTMAX": log_softmax,
    **_each(pool, "MAX_POOL_2D", "AVERAGE_POOL_2D"),
    **_each(reduction, "MEAN", "SUM", "REDUCE_MAX", "REDUCE_MIN", "ARG_MAX", "ARG_MIN"),
    **_each(reshape, "RESHAPE", "SQUEEZE", "EXPAND_DIMS"),
    "TRANSPOSE": transpose,
    **_each(slicing, "SLICE", "STRIDED_SLICE"),
    "REVERSE_V2": reverse,
    **_each(split, "SPLIT", "SPLIT_V", "UNPACK"),
    "BROADCAST_TO": broadcast,
    **_each(join, "CONCATENATION", "PACK"),
    **_each(pad, "PAD", "PADV2", "MIRROR_PAD"),
    **_each(resize, "RESIZE_NEAREST_NEIGHBOR", "RESIZE_BILINEAR"),
    **_each(blocks, "SPACE_TO_BATCH_ND", "BATCH_TO_SPACE_ND"),
    "DEPTH_TO_SPACE": depth_to_space,
    "GATHER": gather,
}
