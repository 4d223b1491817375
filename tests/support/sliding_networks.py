"""Random networks along time, and the check that reuse gives the whole window's bits."""

import math

import numpy as np

from implantc.export._codegen import write_reusing_network
from implantc.export._passes.reuse import Motion, plan_reuse
from implantc.export._tflite import write_tflite
from implantc.export._tflite.micro import run_micro
from support.cprogram import WARNINGS, CProgram
from support.graphs import indices, quantisation
from support.random_networks import layer_norm, look_up
from support.tools import need_module

_DRIVER = """
#include "icc_compiler.h"
#include "icc_net_reuse.h"
typedef char kept_is_as_stated[sizeof(icc_net_kept_t) == KEPT_BYTES ? 1 : -1];
static struct { icc_net_t net; uint32_t between; icc_net_kept_t kept; uint32_t after; } ram;

int32_t run(const uint8_t *in, uint8_t *out, const uint32_t *sizes, const uint8_t *follows,
            int32_t windows) {
    ram.between = ram.after = 0x5afe5afe;
    for (int32_t window = 0; window < windows; ++window) {
        const uint32_t *size = sizes;
        const bool next = follows[window] != 0;
        memset(&ram.net, 0x55 + window, sizeof ram.net);
        for (size_t i = 0; i < ICC_NET_INPUTS; ++i, in += *size++) {
            memcpy(icc_net_reuse_input_at(&ram.net, next, i), in, *size);
        }
        icc_net_reuse_invoke(&ram.net, next, &ram.kept);
        for (size_t i = 0; i < ICC_NET_OUTPUTS; ++i, out += *size++) {
            memcpy(out, icc_net_reuse_output_at(&ram.net, next, i), *size);
        }
    }
    return ram.between != 0x5afe5afe || ram.after != 0x5afe5afe;
}
"""


def convolve(build, x, channels, taps, *, rows=1, **options):
    """Of (1, rows, time, channels), as are all the pieces here."""
    options = {"padding": "SAME", **options}
    weights = build.weights(x, (channels, rows, taps, x.shape[-1]))
    return build.add("CONV_2D", [x, *weights], **options)


def _convolution(build, x):
    stride, dilation = build.choice((1, 1), (1, 1), (2, 1), (1, 2), (1, 3))
    options = {"stride_w": stride, "dilation_w_factor": dilation}
    options["padding"] = build.choice("SAME", "VALID")
    rows = build.between(1, x.shape[1])
    if build.choice(True, False):
        return convolve(build, x, build.between(1, 8), build.between(1, 5), rows=rows, **options)
    weights = build.weights(x, (1, rows, build.between(1, 6), x.shape[-1]), axis=3)
    return build.add("DEPTHWISE_CONV_2D", [x, *weights], depth_multiplier=1, **options)


def _pool(build, x):
    return build.add(
        build.choice("MAX_POOL_2D", "AVERAGE_POOL_2D"),
        [x],
        padding=build.choice("SAME", "VALID"),
        filter_height=1,
        filter_width=build.between(1, 4),
        stride_w=build.choice(1, 2, 2, 3),
    )


def _padded(build, x):
    margins = [[0, 0], [0, 0], [build.between(0, 6), build.between(0, 3)], [0, 0]]
    return build.choice(_convolution, _pool)(build, build.add("PAD", [x, indices(margins)]))


def _edges_repeated(build, x):
    """As a padded max pool is imported."""
    ends = [
        build.add("SLICE", [x, indices([0, 0, start, 0]), indices([-1, -1, 1, -1])])
        for start in (0, x.shape[2] - 1)
    ]
    parts = build.choice([ends[0], x], [ends[0], x, ends[1]], [x, ends[1], x])
    return _pool(build, build.add("CONCATENATION", parts, axis=2))


def _flattened(build, x):
    flat = build.reshape(x, (1, x.shape[1], x.size // x.shape[1]))
    return build.reshape(build.add("MUL", [flat, flat]), x.shape)


def _residual(build, x):
    inner = convolve(build, x, x.shape[-1], build.between(2, 5), fused_activation_function="RELU")
    return build.add(build.choice("ADD", "MUL"), [x, inner])


def _branches(build, x):
    parts = [convolve(build, x, 3, taps) for taps in (1, 4)]
    parts[1] = build.add("QUANTIZE", [parts[1]], scaling=parts[0].quantisation)
    return build.add("CONCATENATION", parts, axis=3)


def _pointwise(build, x):
    kind = build.choice("dense", "norm", "table", "channel", "place", "softmax")
    if kind == "dense":
        return build.dense(x, build.between(1, 8), keep_num_dims=True)
    if kind in ("channel", "place"):
        return build.add("ADD", [build.constant(x.shape[-1 if kind == "channel" else -2 :]), x])
    if x.dtype != np.int8:
        return build.add("TANH", [x])
    if kind == "norm":
        return layer_norm(build, x, by_product=build.choice(True, False))
    return look_up(build, x) if kind == "table" else build.add("SOFTMAX", [x])


def _rearranged(build, x):
    _, rows, length, channels = x.shape
    kind = build.choice("slice", "patches", "swap", "reverse")
    if kind == "slice":
        start, stop = build.between(0, 3), length - build.between(0, 3)
        ends = [0, 0, start, 0], [1, rows, stop, channels], [1, 1, build.between(1, 2), 1]
        return build.add("STRIDED_SLICE", [x, *map(indices, ends)])
    if kind == "patches" and length % 2 == 0:
        return build.reshape(x, (1, rows, length // 2, 2 * channels))
    if kind == "swap":
        turned = build.add("TRANSPOSE", [x, indices([0, 2, 1, 3])])
        turned = convolve(build, turned, channels, 1, rows=3)
        return build.add("TRANSPOSE", [turned, indices([0, 2, 1, 3])])
    return build.add("REVERSE_V2", [x, indices([build.choice(1, 3, 3, 2)])])


_PIECES = (
    *[_convolution] * 3,
    _pool,
    _padded,
    _residual,
    _branches,
    _pointwise,
    _rearranged,
    _edges_repeated,
    _flattened,
)


def grow_sliding(build, length):
    """Add a network of up to so many pieces with an input of its own, and say how that moves."""
    rows, columns = build.between(1, 2), build.between(120, 200)
    scale = quantisation(2.0 ** (2 - 8 * build.dtype.itemsize))
    x = build.input((1, rows, columns, build.between(1, 3)), scale)
    for _ in range(length):
        if x.shape[2] > 20:
            x = build.choice(*_PIECES)(build, x)
    return Motion(rows, columns, build.choice(8, 12, 16, 24, 24, 48, 5))


def assert_reuse_is_exact(graph, motions, *, on=("host",), toolchain="clang"):
    """The C, on a stream with a gap in it, equals TFLite Micro on each whole window."""
    need_module("tflite_micro")
    # Enough windows in a row that nothing is left of the first.
    run = max(math.ceil(motion.columns / motion.shift) for motion in motions.values()) + 2
    follows = np.array([0, *[1] * run, 0, 1, 1], np.uint8)
    schedule, rng = plan_reuse(graph, motions), np.random.default_rng(0)
    inputs, given = [], []
    for place, tensor in enumerate(graph.inputs):
        motion = motions.get(place, Motion(1, tensor.size, tensor.size))
        windows = _windows(rng, tensor, motion, follows)
        # What isn't to be read is spoilt.
        spoilt = np.where(follows[:, None, None, None], ~windows, windows)
        for span in schedule.fed(place, motion):
            spoilt[:, :, span] = windows[:, :, span]
        inputs.append(windows.reshape(-1, *tensor.shape))
        given.append(spoilt.reshape(len(follows), -1).view(np.uint8))
    expected = run_micro(write_tflite(graph), inputs)

    code, kept_bytes = write_reusing_network(graph, schedule)
    files = {**code.files, "src/driver.c": _DRIVER.replace("KEPT_BYTES", str(kept_bytes))}
    program = CProgram(files, toolchain=toolchain, flags=WARNINGS)
    sizes = np.array([tensor.nbytes for tensor in (*graph.inputs, *graph.outputs)], np.uint32)
    room = np.zeros((len(follows), sum(tensor.nbytes for tensor in graph.outputs)), np.uint8)
    for core in on:
        call = program.call("run", np.hstack(given), room, sizes, follows, len(follows), on=core)
        assert call.value == 0, f"the network wrote outside its RAM on {core}"
        parts = np.split(call.arrays[1], np.cumsum(sizes[len(inputs) : -1]), axis=1)
        for tensor, part, wanted in zip(graph.outputs, parts, expected, strict=True):
            got = part.copy().view(tensor.dtype).reshape(wanted.shape)
            np.testing.assert_array_equal(got, wanted, f"{tensor.name} on {core}")
    return schedule


def _windows(rng, tensor, motion, follows):
    """(windows, rows, columns, the rest), cut from one stream."""
    starts = np.cumsum(np.where(follows, motion.shift, motion.columns))
    rest, limits = tensor.size // motion.rows // motion.columns, np.iinfo(tensor.dtype)
    shape = (motion.rows, starts[-1] + motion.columns, rest)
    stream = rng.integers(limits.min, limits.max + 1, shape, tensor.dtype)
    return np.stack([stream[:, start : start + motion.columns] for start in starts])
