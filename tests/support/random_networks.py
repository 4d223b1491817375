"""Whole networks, grown at random from the pieces that the passes rewrite."""

import numpy as np

from support.graphs import indices, quantisation


def layer_norm(build, x, *, by_product):
    """As implantc lowers it, or else as Keras does."""
    mean = build.add("MEAN", [x, indices([-1])], keep_dims=True)
    centred = build.add("SUB", [x, mean])
    if by_product:
        rows = build.reshape(centred, (mean.size, 1, x.shape[-1]))
        spread = build.add("BATCH_MATMUL", [rows, rows], adj_y=True)
    else:
        squares = build.add("SQUARED_DIFFERENCE", [x, mean])
        spread = build.add("MEAN", [squares, indices([-1])], keep_dims=True)
    inverse = build.add("RSQRT", [spread]) if x.dtype == np.int8 else spread
    return build.add("MUL", [centred, build.reshape(inverse, mean.shape)])


def attention(build, x, heads, width):
    steps = x.shape[-2]

    def project():
        split = build.reshape(build.dense(x, heads * width), (steps, heads, width))
        return build.add("TRANSPOSE", [split, indices([1, 0, 2])])

    scores = build.add("BATCH_MATMUL", [project(), project()], adj_y=True)
    scores = build.add("MUL", [scores, build.constant(())])
    shares = build.add("SOFTMAX", [build.add("ADD", [scores, build.constant((steps, steps))])])
    mixed = build.add("BATCH_MATMUL", [shares, project()])
    joined = build.reshape(
        build.add("TRANSPOSE", [mixed, indices([1, 0, 2])]), (steps, heads * width)
    )
    return build.add("ADD", [x, build.dense(joined, x.shape[-1])])


def causal_convolution(build, x, channels, taps, dilation=1):
    """Of (1, time, channels)."""
    padded = build.add("PAD", [x, indices([[0, 0], [(taps - 1) * dilation, 0], [0, 0]])])
    image = build.reshape(padded, (1, 1, *padded.shape[1:]))
    weights = build.weights(x, (channels, 1, taps, x.shape[-1]))
    result = build.add("CONV_2D", [image, *weights], padding="VALID", dilation_w_factor=dilation)
    return build.reshape(result, (1, x.shape[1], channels))


def last_step(build, x):
    return build.add("SLICE", [x, indices([0, x.shape[1] - 1, 0]), indices([1, 1, -1])])


def look_up(build, x):
    """Any function of an int8 value, as stock TFLite Micro can run it."""
    places = build.add("ADD", [build.add("CAST", [x], dtype=np.int32), indices([128])])
    return build.add("GATHER", [build.constant((256,)), places])


def _elementwise(build, x, earlier):
    fits = [t for t in earlier if t.shape == x.shape or t.shape == (*x.shape[:-1], 1)]
    constant = build.constant(build.choice((), x.shape[-1:], x.shape))
    inputs = [x, build.choice(constant, *fits, *fits)]
    op = build.choice("ADD", "ADD", "SUB", "MUL", "MUL", "SQUARED_DIFFERENCE", "MAXIMUM")
    return build.add(op, build.choice(inputs, inputs[::-1]))


def _unary(build, x, earlier):
    op = build.choice("RELU", "LEAKY_RELU", "TANH", "LOGISTIC", "ABS", "QUANTIZE", "SOFTMAX", "")
    if not op:
        return look_up(build, x) if x.dtype == np.int8 else x
    return build.add(op, [x], **({"alpha": 0.2} if op == "LEAKY_RELU" else {}))


def _slice(build, x, earlier):
    starts = [build.choice(0, build.between(0, size - 1)) for size in x.shape]
    sizes = [build.between(1, size - start) for size, start in zip(x.shape, starts, strict=True)]
    return build.add("SLICE", [x, indices(starts), indices([build.choice(-1, n) for n in sizes])])


def _rearrange(build, x, earlier):
    _, steps, channels = x.shape
    kind = build.choice("swap", "reverse", "reshape", "join")
    if kind == "swap":
        return build.add("TRANSPOSE", [x, indices([0, 2, 1])])
    if kind == "reverse":
        return build.add("REVERSE_V2", [x, indices([build.between(1, 2)])])
    if kind == "join" and x.size < 200:
        return build.add("CONCATENATION", [x, x], axis=build.between(1, 2))
    return build.reshape(x, build.choice((1, channels, steps), (1, 1, x.size), (1, x.size, 1)))


def _reduce(build, x, earlier):
    axis = indices([build.between(1, 2)])
    return build.add(build.choice("MEAN", "SUM"), [x, axis], keep_dims=True)


def _pool(build, x, earlier):
    pooled = build.add(
        build.choice("MAX_POOL_2D", "AVERAGE_POOL_2D"),
        [build.reshape(x, (1, 1, *x.shape[1:]))],
        padding=build.choice("SAME", "VALID"),
        filter_height=1,
        filter_width=build.between(1, min(x.shape[1], 4)),
        stride_w=build.between(1, 2),
    )
    return build.reshape(pooled, pooled.shape[1:])


def _weighted(build, x, earlier):
    if build.choice(True, False):
        return build.dense(x, build.between(1, 9))
    return causal_convolution(build, x, *build.shape(3, 3))


_PIECES = (*[_elementwise] * 4, _unary, _unary, _slice, _rearrange, _reduce, _pool, _weighted)


def grow(build, length):
    """Add a network of so many pieces, each of which reads one of the last few results."""
    shape = (1, build.between(3, 12), build.choice(3, 4, 8, 17))
    tensors = [build.input(shape, quantisation(2.0 ** (2 - 8 * build.dtype.itemsize)))]
    for _ in range(length):
        source = build.choice(*tensors[-3:], *tensors[-1:] * 4)
        tensors.append(build.choice(*_PIECES)(build, source, tensors))
    return _slice(build, tensors[-1], tensors)


def _convolve(build, x, *, padding=None):
    padding = padding or build.choice("SAME", "VALID")
    kernel = [build.between(1, min(size, 4)) for size in x.shape[1:3]]
    fits = 2 * kernel[1] <= x.shape[2]
    options = {"padding": padding, "dilation_w_factor": build.between(1, 2) if fits else 1}
    if build.choice(True, False):
        weights = build.weights(x, (1, *kernel, x.shape[3]), axis=3)
        return build.add("DEPTHWISE_CONV_2D", [x, *weights], depth_multiplier=1, **options)
    weights = build.weights(x, (x.shape[3], *kernel, x.shape[3]))
    return build.add("CONV_2D", [x, *weights], **options)


def _shrink(build, x):
    return build.add(
        build.choice("MAX_POOL_2D", "AVERAGE_POOL_2D"),
        [x],
        padding=build.choice("SAME", "VALID"),
        filter_height=build.between(1, min(x.shape[1], 3)),
        filter_width=build.between(1, min(x.shape[2], 3)),
        stride_h=build.between(1, 2),
        stride_w=build.between(1, 3),
    )


def _branch(build, x):
    if build.choice(True, False):
        return build.add("ADD", [x, _convolve(build, x, padding="SAME")])
    return build.add("CONCATENATION", [x, x], axis=build.between(1, 3))


def _margins(build, x):
    return build.add("PAD", [x, indices([(0, 0), build.shape(2, 3), build.shape(2, 3), (0, 0)])])


def grow_images(build, length):
    """Add a chain of sliding layers and branches, which ends in a reduction over the image."""
    x = build.input(
        (build.choice(1, 1, 2), build.between(1, 14), build.between(8, 24), build.choice(1, 3, 4))
    )
    for _ in range(length):
        x = build.choice(_convolve, _convolve, _convolve, _shrink, _branch, _margins)(build, x)
    op = build.choice("MEAN", "SUM", "REDUCE_MAX", "REDUCE_MIN", "AVERAGE_POOL_2D")
    if op == "AVERAGE_POOL_2D":
        window = {"filter_height": x.shape[1], "filter_width": x.shape[2]}
        return build.add(op, [x], padding="VALID", **window)
    axes = build.choice([1], [2], [1, 2])
    return build.add(op, [x, indices(axes)], keep_dims=build.choice(True, False))
