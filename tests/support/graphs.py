"""Random quantised graphs, and the check that every way of running one gives the same bits.

build = Builder(seed=1)
x = build.input((1, 5, 7))
build.add("ADD", [x, build.constant((7,))])
assert_parity(*build.finish(), on=("host", "m4"))
"""

from dataclasses import replace

import numpy as np

from implantc.export._codegen import write_network
from implantc.export._graph import Graph, Node, Quantisation, Tensor
from implantc.export._ops import OPERATORS, check_graph
from implantc.export._ops.reference import run_graph, run_node
from implantc.export._tflite import write_tflite
from implantc.export._tflite.micro import run_micro
from support.cprogram import WARNINGS, CProgram
from support.tools import need_module

EXAMPLES = 8

_DRIVER = """
#include "icc_compiler.h"
#include "icc_net.h"
typedef char ram_is_as_stated[sizeof(icc_net_t) == RAM_BYTES ? 1 : -1];
static struct { uint32_t before; icc_net_t net; uint32_t after; } guarded;

/* `sizes` has the bytes of each input, then of each output. */
int32_t run(const uint8_t *in, uint8_t *out, const uint32_t *sizes, int32_t examples) {
    guarded.before = guarded.after = 0x5afe5afe;
    for (int32_t example = 0; example < examples; ++example) {
        const uint32_t *size = sizes;
        memset(&guarded.net, 0x55 + example, sizeof guarded.net);
        icc_net_init(&guarded.net);
        for (size_t i = 0; i < ICC_NET_INPUTS; ++i, in += *size++) {
            memcpy(icc_net_input_at(&guarded.net, i), in, *size);
        }
        icc_net_invoke(&guarded.net);
        for (size_t i = 0; i < ICC_NET_OUTPUTS; ++i, out += *size++) {
            memcpy(out, icc_net_output_at(&guarded.net, i), *size);
        }
    }
    const bool overran = guarded.before != 0x5afe5afe || guarded.after != 0x5afe5afe;
    return overran ? 1 : icc_net_constants_intact() ? 0 : 2;
}
"""


def quantisation(scale, zero_point=0):
    return Quantisation((float(np.float32(scale)),), (int(zero_point),))


def indices(values):
    """A constant of axes, sizes or the like."""
    data = np.array(values, np.int32)
    return Tensor("indices", data.shape, data.dtype, data=data)


def real_values(tensor, values):
    """Integers, with a leading axis of examples, as the numbers that they stand for."""
    if tensor.quantisation is None:
        return values
    shape = [1] * (len(tensor.shape) + 1)
    if len(tensor.quantisation.scales) > 1:
        shape[tensor.quantisation.axis + 1] = -1
    scales = np.reshape(tensor.quantisation.scales, shape)
    return ((values * 1.0 - tensor.quantisation.zero_point) * scales).astype(np.float32)


def float_twin(node):
    def twin(tensor):
        if tensor is None or tensor.quantisation is None:
            return tensor
        data = None if tensor.data is None else real_values(tensor, tensor.data[None])[0, ...]
        return replace(tensor, dtype=np.dtype(np.float32), quantisation=None, data=data)

    return replace(node, inputs=[*map(twin, node.inputs)], outputs=[*map(twin, node.outputs)])


class Builder:
    """Runs each node as it is added, to give it a scale at which few of its outputs saturate."""

    def __init__(self, seed, dtype=np.int8):
        self.rng = np.random.default_rng(seed)
        self.dtype = np.dtype(dtype)
        self.graph = Graph([], [], [])
        self._values = {}

    def between(self, lowest, highest):
        return int(self.rng.integers(lowest, highest + 1))

    def choice(self, *options):
        return options[self.rng.integers(len(options))]

    def shape(self, rank, most=7):
        return tuple(self.between(1, most) for _ in range(rank))

    def random_quantisation(self, dtype):
        scale = 2 ** self.rng.uniform(-1.5, 3) / 2 ** (8 * dtype.itemsize - 1)
        if dtype == np.int16:
            return quantisation(scale)
        lowest, highest = np.iinfo(dtype).min, np.iinfo(dtype).max
        inner = self.between(lowest, highest)
        return quantisation(scale, self.choice(lowest, highest, inner, inner, inner, inner))

    def input(self, shape, scaling=None, dtype=None, lowest=None):
        """The examples are all lowest, all highest, a mix of the two, quiet, and then uniform."""
        dtype = np.dtype(dtype or self.dtype)
        name = f"input{len(self.graph.inputs)}"
        tensor = Tensor(name, tuple(shape), dtype, scaling or self.random_quantisation(dtype))
        lowest, highest = np.iinfo(dtype).min if lowest is None else lowest, np.iinfo(dtype).max
        values = self.rng.integers(lowest, highest + 1, (EXAMPLES, *shape))
        values[0], values[1] = lowest, highest
        values[2] = self.rng.choice([lowest, highest], shape)
        values[3] = tensor.quantisation.zero_point + self.rng.integers(-3, 4, shape)
        self._values[tensor] = np.clip(values, lowest, highest).astype(dtype)
        self.graph.inputs.append(tensor)
        return tensor

    def constant(self, shape, scaling=None, dtype=None):
        dtype = np.dtype(dtype or self.dtype)
        data = self.rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max + 1, shape, dtype)
        scaling = scaling or self.random_quantisation(dtype)
        return Tensor("constant", tuple(shape), dtype, scaling, np.asarray(data))

    def weights(self, source, shape, axis=0, per_channel=True):
        """Weights, and a bias to go with them."""
        count = shape[axis] if per_channel else 1
        scales = np.float32(self.rng.uniform(0.002, 0.01, count))
        scaling = Quantisation(tuple(scales.tolist()), (0,) * count, axis if count > 1 else 0)
        data = self.rng.integers(-127, 128, shape, np.int8)
        wide = source.dtype == np.int16
        bias = self.rng.integers(-4000, 4000, shape[axis]) * (256 if wide else 1)
        bias = bias.astype(np.int64 if wide else np.int32)
        products = tuple((scales * np.float32(source.quantisation.scale)).tolist())
        return (
            Tensor("weights", tuple(shape), data.dtype, scaling, data),
            Tensor("bias", bias.shape, bias.dtype, Quantisation(products, (0,) * count), bias),
        )

    def add(self, op, inputs, *, shape=None, dtype=None, scaling=None, outputs=1, **options):
        """Give `shape` where the operator can't work it out. Returns the output, or a list."""
        operator, name = OPERATORS[op], f"{op.lower()}{len(self.graph.nodes)}"
        node = Node(op, list(inputs), [], options, name)
        source = operator.operands_of(node)[0]
        dtype = np.dtype(dtype or source.dtype)
        node.outputs = [Tensor(name, shape or source.shape, dtype) for _ in range(outputs)]
        for tensor, found in zip(node.outputs, operator.shapes(node), strict=True):
            tensor.shape = tuple(found)
        given = [tensor and self._examples(tensor) for tensor in node.inputs]
        if dtype != np.int32:
            scaling = scaling or operator.fixed_output.get(dtype.name)
            scaling = scaling or (source.quantisation if operator.same_scale else None)
            for tensor in node.outputs:
                tensor.quantisation = scaling or self._calibrate(node, given)
        self._values.update(zip(node.outputs, run_node(node, given), strict=True))
        self.graph.nodes.append(node)
        return node.output if outputs == 1 else node.outputs

    def reshape(self, tensor, shape):
        return self.add("RESHAPE", [tensor, indices(shape)], shape=tuple(shape))

    def dense(self, x, units, **options):
        weights = self.weights(x, (units, x.shape[-1]))
        return self.add("FULLY_CONNECTED", [x, *weights], shape=(*x.shape[:-1], units), **options)

    def finish(self, *outputs):
        """The graph and its examples. Its outputs are those given, and all that nothing reads."""
        readers = self.graph.consumers()
        ends = [t for node in self.graph.nodes for t in node.outputs if not readers[t]]
        self.graph.outputs = [*outputs, *(tensor for tensor in ends if tensor not in outputs)]
        return self.graph, [self._values[tensor] for tensor in self.graph.inputs]

    def _examples(self, tensor):
        if tensor in self._values:
            return self._values[tensor]
        data = np.zeros(tensor.shape, tensor.dtype) if tensor.data is None else tensor.data
        return np.broadcast_to(data, (EXAMPLES, *tensor.shape))

    def _calibrate(self, node, given):
        twin = float_twin(node)
        twin.outputs = [replace(node.output, dtype=np.dtype(np.float32))]
        real = [t and real_values(t, values) for t, values in zip(node.inputs, given, strict=True)]
        (results,) = run_node(twin, real)
        results = np.append(results[3:][np.isfinite(results[3:])], 0)
        low, high = min(results.min(), -0.02), max(results.max(), 0.02)
        dtype, margin = node.output.dtype, self.rng.uniform(0.7, 1.3)
        if dtype == np.int16:
            return quantisation(max(-low, high) * margin / 32767)
        zero_point = np.iinfo(dtype).min + round(255 * -low / (high - low))
        return quantisation((high - low) * margin / 255, zero_point)


def assert_parity(graph, inputs, *, on=("host",), micro=True, optimize="speed", **building):
    """The reference equals TFLite Micro, and the C on each of `on` equals the reference.

    `building` is for `assert_c_gives`. Returns the reference's outputs.
    """
    check_graph(graph, "The test's graph")
    results = run_graph(graph, inputs)
    expected = [results[tensor] for tensor in graph.outputs]
    if micro:
        need_module("tflite_micro")
        _assert_equal(graph, run_micro(write_tflite(graph), inputs), expected, "TFLite Micro")
    if on:
        code = write_network(graph, optimize=optimize)
        assert_c_gives(graph, code, inputs, expected, on=on, **building)
    return expected


def assert_c_gives(graph, code, inputs, expected, *, on, toolchain="clang", flags=()):
    """On each of `on`, the graph's `code` gives these outputs and keeps within its RAM."""
    files = {**code.files, "src/driver.c": _DRIVER.replace("RAM_BYTES", str(code.ram_bytes))}
    program = CProgram(files, toolchain=toolchain, flags=(*WARNINGS, *flags))
    for core in on:
        _assert_equal(graph, _run(program, graph, inputs, core), expected, core)


def _run(program, graph, inputs, core):
    examples = len(inputs[0])
    sizes = np.array([tensor.nbytes for tensor in (*graph.inputs, *graph.outputs)], np.uint32)
    rows = [np.ascontiguousarray(values).reshape(examples, -1).view(np.uint8) for values in inputs]
    room = np.zeros((examples, sum(tensor.nbytes for tensor in graph.outputs)), np.uint8)
    call = program.call("run", np.hstack(rows), room, sizes, examples, on=core)
    assert call.value != 1, f"the network wrote outside its RAM on {core}"
    assert call.value == 0, f"the constants' checksums don't hold on {core}"
    parts = np.split(call.arrays[1], np.cumsum(sizes[len(inputs) : -1]), axis=1)
    return [
        part.copy().view(tensor.dtype).reshape(examples, *tensor.shape)
        for tensor, part in zip(graph.outputs, parts, strict=True)
    ]


def _assert_equal(graph, got, expected, engine):
    producers = graph.producers()
    wrong = [
        f"{tensor.name} {tensor.shape}: {np.sum(a != b)} of {b.size} values, by up to "
        f"{np.abs(a * 1.0 - b).max()}; {producers[tensor].options if tensor in producers else ''}"
        for tensor, a, b in zip(graph.outputs, got, expected, strict=True)
        if not np.array_equal(a, b)
    ]
    assert not wrong, "\n".join([f"{engine} differs from the reference in", *wrong])
