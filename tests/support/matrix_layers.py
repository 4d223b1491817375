"""Builds quantised graphs of matrix operators, with control over all that picks their kernels."""

import math

import numpy as np

from implantc.export._graph import Graph, Node, Quantisation, Tensor
from implantc.export._ops.sliding_window import PAD_BEFORE


class MatrixBuilder:
    """Each method adds a layer with random weights, and returns its output."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.inputs, self.nodes = [], []

    def graph(self):
        """Its outputs are the tensors that no layer reads."""
        read = {tensor for node in self.nodes for tensor in node.inputs}
        outputs = [node.output for node in self.nodes if node.output not in read]
        return Graph(self.inputs, outputs, self.nodes)

    def input(self, shape, dtype=np.int8):
        self.inputs.append(self._activation(shape, dtype, 0.05))
        return self.inputs[-1]

    def constant(self, shape, zero_point):
        tensor = self._activation(shape, np.int8, 0.05, zero_point)
        tensor.data = self.rng.integers(-128, 128, shape, np.int8)
        return tensor

    def dense(self, x, units, **style):
        shape = (*x.shape[:-1], units)
        return self._weighted("FULLY_CONNECTED", x, (units, x.shape[-1]), shape, {}, **style)

    def recurrence(self, x, steps):
        """Dense layers that all have the first one's weights, each at its own scales."""
        first = len(self.nodes)
        for _ in range(steps):
            x = self.dense(x, x.shape[-1], scales="tensor")
            self.nodes[-1].inputs[1] = self.nodes[first].inputs[1]
        return x

    def conv(self, x, channels, kernel, *, groups=1, stride=(1, 1), dilation=(1, 1), **style):
        options, plane = _slide(x, kernel, stride, dilation, style.pop("padding", "SAME"))
        weights = (channels, *kernel, x.shape[3] // groups)
        shape = (x.shape[0], *plane, channels)
        return self._weighted("CONV_2D", x, weights, shape, options, **style)

    def depthwise(self, x, kernel, *, multiplier=1, stride=(1, 1), dilation=(1, 1), **style):
        options, plane = _slide(x, kernel, stride, dilation, style.pop("padding", "SAME"))
        options["depth_multiplier"] = multiplier
        shape = (x.shape[0], *plane, x.shape[3] * multiplier)
        weights = (1, *kernel, shape[3])
        return self._weighted("DEPTHWISE_CONV_2D", x, weights, shape, options, **style)

    def transposed(self, x, channels, kernel, *, stride, padding="SAME", **style):
        plane = [
            size * step if padding == "SAME" else (size - 1) * step + taps
            for size, step, taps in zip(x.shape[1:3], stride, kernel, strict=True)
        ]
        shape = (x.shape[0], *plane, channels)
        options = {"padding": padding, "stride_h": stride[0], "stride_w": stride[1]}
        weights = (channels, *kernel, x.shape[3])
        output = self._weighted("TRANSPOSE_CONV", x, weights, shape, options, **style)
        _, filters, bias = self.nodes[-1].inputs
        self.nodes[-1].inputs = [_constant(np.array(shape, np.int32)), filters, x, bias]
        return output

    def matmul(self, left, right, *, adj_x=False, adj_y=False):
        rows, depth = left.shape[-2:][:: -1 if adj_x else 1]
        columns = right.shape[-2 if adj_y else -1]
        shape = (*np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), rows, columns)
        output = self._result(shape, left.dtype, math.sqrt(depth) * _size(left) * _size(right))
        return self._add("BATCH_MATMUL", [left, right], output, {"adj_x": adj_x, "adj_y": adj_y})

    def pool(self, x, op, size):
        plane = [length // step for length, step in zip(x.shape[1:3], size, strict=True)]
        output = Tensor(op, (x.shape[0], *plane, x.shape[3]), x.dtype, x.quantisation)
        options = {"filter_height": size[0], "filter_width": size[1], "padding": "VALID"}
        return self._add(op, [x], output, {**options, "stride_h": size[0], "stride_w": size[1]})

    def _weighted(
        self,
        op,
        x,
        weight_shape,
        shape,
        options,
        *,
        activation="NONE",
        scales="channel",
        zero_point=None,
        gain=1.0,
        weights=(-127, 127),
        dead=0.0,
        unused=0.0,
    ):
        """`dead` is the share of filters that are all zero, and `unused` that of input channels."""
        rng, channels = self.rng, shape[-1]
        axis = 3 if op == "DEPTHWISE_CONV_2D" else 0
        values = rng.integers(*weights, weight_shape, np.int8, endpoint=True)
        np.moveaxis(values, axis, 0)[rng.random(channels) < dead] = 0
        values[..., rng.random(weight_shape[-1]) < unused] = 0
        spread = {"tensor": np.ones(1), "close": rng.uniform(1, 1.001, channels)}
        factors = 0.01 * spread.get(scales, 2 ** rng.uniform(-1.5, 1, channels))
        quantisation = Quantisation(_floats(factors), (0,) * len(factors), axis)

        sums = math.sqrt(values.size / channels) * max(map(abs, weights)) * 0.58 * _size(x)
        biases = rng.normal(0, 0.3 * sums / x.quantisation.scale, channels)
        bias = _constant(biases.astype(np.int32 if x.dtype == np.int8 else np.int64))
        bias.quantisation = Quantisation(
            _floats(factors * x.quantisation.scale), (0,) * len(factors)
        )
        output = self._result(shape, x.dtype, 0.01 * sums / gain, zero_point)
        options = {**options, "fused_activation_function": activation}
        return self._add(op, [x, _constant(values, quantisation), bias], output, options)

    def _result(self, shape, dtype, size, zero_point=None):
        """A tensor whose range holds most, but not all, real values of about this size."""
        return self._activation(shape, dtype, 2 * size / np.iinfo(dtype).max, zero_point)

    def _activation(self, shape, dtype, scale, zero_point=None):
        if zero_point is None:
            zero_point = int(self.rng.integers(-100, 100))
        quantisation = Quantisation(_floats([scale]), (zero_point if dtype == np.int8 else 0,))
        name = f"tensor{len(self.inputs) + len(self.nodes)}"
        return Tensor(name, tuple(map(int, shape)), np.dtype(dtype), quantisation)

    def _add(self, op, inputs, output, options):
        self.nodes.append(Node(op, inputs, [output], options, f"{op.lower()}{len(self.nodes)}"))
        return output


def _slide(x, kernel, stride, dilation, padding):
    """Options and the output's plane. `padding` may be ((top, bottom), (left, right))."""
    options = {"stride_h": stride[0], "stride_w": stride[1]}
    options |= {"dilation_h_factor": dilation[0], "dilation_w_factor": dilation[1]}
    options["padding"] = padding if isinstance(padding, str) else "VALID"
    if not isinstance(padding, str):
        options[PAD_BEFORE] = (padding[0][0], padding[1][0])
    plane = []
    for axis in (0, 1):
        starts = x.shape[1 + axis]
        if padding != "SAME":
            starts -= (kernel[axis] - 1) * dilation[axis]
            starts += 0 if padding == "VALID" else sum(padding[axis])
        plane.append(-(-starts // stride[axis]))
    return options, plane


def _size(x):
    """The root mean square of a tensor's real values, if its integers are spread evenly."""
    return x.quantisation.scale * math.hypot(
        0.58 * np.iinfo(x.dtype).max, x.quantisation.zero_point
    )


def _constant(values, quantisation=None):
    return Tensor("constant", values.shape, values.dtype, quantisation, values)


def _floats(values):
    return tuple(np.asarray(values, np.float32).tolist())
