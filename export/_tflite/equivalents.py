"""Other ways to write a node, each with the very same bits, for the runtimes that need them."""

import itertools
import math
from dataclasses import replace

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Quantisation, Tensor
from implantc.export._ops import OPERATORS
from implantc.export._ops.movement import paddings
from implantc.export._ops.operator import constant, constant_list
from implantc.export._ops.sliding_window import window_of
from implantc.export._tflite.draft import Draft


def dense_as_convolution(draft: Draft) -> Tensor:
    node = draft.node
    units, depth = node.input(1).shape
    x = draft.reshape(node.input(0), (1, 1, node.input(0).size // depth, depth))
    weights = draft.reshape(node.input(1), (units, 1, 1, depth))
    return draft.convolve(x, weights, node.optional_input(2))


def dense_on_rows(draft: Draft) -> Tensor:
    node = draft.node
    units, depth = node.input(1).shape
    rows = node.input(0).size // depth
    x = draft.reshape(node.input(0), (rows, depth))
    return draft.again([x, *node.inputs[1:]], (rows, units), keep_num_dims=False)


def depthwise_as_convolution(draft: Draft) -> Tensor:
    """With one channel, they differ only in how the weights are laid out."""
    node, weights = draft.node, draft.node.input(1)
    data = np.ascontiguousarray(constant(node, 1).transpose(3, 1, 2, 0))
    scaling = weights.quantisation and replace(weights.quantisation, axis=0)
    filters = replace(weights, shape=data.shape, quantisation=scaling, data=data)
    options = {key: value for key, value in node.options.items() if key != "depth_multiplier"}
    inputs = [node.input(0), filters, *node.inputs[2:]]
    return draft.compute("CONV_2D", inputs, node.output.shape, **options)


def group_by_group(draft: Draft) -> Tensor:
    node = draft.node
    x, depth = node.input(0), node.input(1).shape[-1]
    groups = x.shape[-1] // depth
    parts = []
    for group, filters in enumerate(np.split(np.arange(node.output.shape[-1]), groups)):
        part = draft.cut(x, (0, 0, 0, group * depth), (*x.shape[:3], depth))
        parameters = [tensor and _channels(tensor, filters) for tensor in node.inputs[1:]]
        parts.append(draft.again([part, *parameters], (*node.output.shape[:3], len(filters))))
    return draft.join_channels(parts)


def with_spare_filter(draft: Draft) -> Tensor:
    node = draft.node
    shape = node.output.shape
    filters = np.append(np.arange(shape[-1]), 0)
    parameters = [tensor and _channels(tensor, filters) for tensor in node.inputs[1:]]
    found = draft.again([node.input(0), *parameters], (*shape[:3], len(filters)))
    return draft.cut(found, (0, 0, 0, 0), shape)


def padded_apart(draft: Draft, spare: int = 0) -> Tensor:
    """A convolution whose last window ends with its input, with `spare` columns or one more."""
    node, window = draft.node, window_of(draft.node)

    def overhang(axis: int, outputs: int) -> int:
        reach = (outputs - 1) * window.stride[axis] + window.span(axis)
        return reach - window.pad_before[axis] - window.input[axis]

    height, width = window.output[0], window.output[1] + spare
    width += overhang(1, width) < 0
    (top, left), shape = window.pad_before, node.output.shape
    margins = [(0, 0), (top, max(overhang(0, height), 0)), (left, overhang(1, width)), (0, 0)]
    inputs = [draft.pad(node.input(0), margins), *node.inputs[1:]]
    found = draft.again(inputs, (shape[0], height, width, shape[3]), padding="VALID")
    return draft.cut(found, (0, 0, 0, 0), shape)


def with_spare_column(draft: Draft) -> Tensor:
    return padded_apart(draft, spare=1)


def phase_by_phase(draft: Draft) -> Tensor:
    """A transposed convolution as an ordinary one, with filters for each place in its stride."""
    node, window = draft.node, window_of(draft.node)
    weights, (down, across) = constant(node, 1), window.stride
    channels, depth = len(weights), weights.shape[-1]
    taps = [math.ceil(window.kernel[axis] / window.stride[axis]) for axis in (0, 1)]
    filled = np.zeros((channels, taps[0] * down, taps[1] * across, depth), weights.dtype)
    filled[:, : window.kernel[0], : window.kernel[1]] = weights
    phases = filled.reshape(channels, taps[0], down, taps[1], across, depth)[:, ::-1, :, ::-1]
    filters = phases.transpose(2, 4, 0, 1, 3, 5).reshape(-1, *taps, depth)

    margins = []
    for axis in (0, 1):
        needed = math.ceil((window.pad_before[axis] + window.output[axis]) / window.stride[axis])
        margins.append((taps[axis] - 1, max(needed - window.input[axis], 0)))
    x = draft.pad(node.input(2), [(0, 0), *margins, (0, 0)])
    repeated, bias = np.tile(np.arange(channels), down * across), node.optional_input(3)
    scaled = replace(_channels(node.input(1), repeated), shape=filters.shape, data=filters)
    found = draft.convolve(x, scaled, bias and _channels(bias, repeated))

    batch, rows, columns, _ = found.shape
    if down > 1 and columns > 1:
        shape = (batch * rows, columns, down, across * channels)
        found = draft.transpose(found, shape, (0, 2, 1, 3))
    found = draft.reshape(found, (batch, rows * down, columns * across, channels))
    return draft.cut(found, (0, *window.pad_before, 0), node.output.shape)


def run_by_run(draft: Draft) -> Tensor:
    """A transposition that brings one run of neighbouring axes to its place at a time."""
    x = draft.node.input(0)
    sizes = x.shape
    wanted = [axis % len(sizes) for axis in constant_list(draft.node, 1)]
    wanted = [axis for axis in wanted if sizes[axis] > 1]
    order = sorted(wanted)
    for place in range(len(order)):
        start = stop = order.index(wanted[place])
        if start == place:
            continue
        while stop < len(order) and order[stop] == wanted[place + stop - start]:
            stop += 1
        parts = order[:place], order[place:start], order[start:stop], order[stop:]
        shape = tuple(math.prod(sizes[axis] for axis in part) for part in parts)
        x = draft.transpose(x, shape, (0, 2, 1, 3))
        order = parts[0] + parts[2] + parts[1] + parts[3]
    return x


def axis_by_axis(draft: Draft) -> Tensor:
    """A padding, with the other axes merged."""
    node, x = draft.node, draft.node.input(0)
    sizes = list(x.shape)
    for axis, pair in enumerate(paddings(node)):
        if any(pair):
            x = draft.reshape(
                x, (math.prod(sizes[:axis]), sizes[axis], math.prod(sizes[axis + 1 :]))
            )
            x = draft.pad(x, [(0, 0), pair, (0, 0)], node.optional_input(2))
            sizes[axis] += sum(pair)
    return x


def with_merged_axes(draft: Draft) -> Tensor | None:
    """Neighbouring axes that two operands broadcast alike become one, if that leaves four."""
    node, rank = draft.node, len(draft.node.output.shape)
    operands = OPERATORS[node.op].operands_of(node)
    shapes = [(1,) * (rank - len(t.shape)) + t.shape for t in (*operands, node.output)]
    free = rank - 2 if node.op == "BATCH_MATMUL" else rank
    long = [axis for axis in range(free) if shapes[-1][axis] > 1]
    runs = [list(run) for _, run in itertools.groupby(long, lambda a: [s[a] > 1 for s in shapes])]
    *merged, result = [
        (*(math.prod(shape[axis] for axis in run) for run in runs), *shape[free:]) or (1,)
        for shape in shapes
    ]
    if len(result) > 4:
        return None
    return draft.again(
        [draft.reshape(*pair) for pair in zip(operands, merged, strict=True)], result
    )


def as_certainty(draft: Draft) -> Tensor:
    """A softmax over one value always gives the highest integer."""
    output = draft.node.output
    highest = replace(output, name="one", shape=(1,), data=np.array([32767], np.int16))
    x = draft.compute("QUANTIZE", [draft.node.input(0)], output.shape)
    return draft.compute("MAXIMUM", [x, highest], output.shape)


def _channels(tensor: Tensor, chosen: Array) -> Tensor:
    """The weights or the bias of these output channels."""
    assert tensor.data is not None
    scaling = tensor.quantisation
    if scaling and len(scaling.scales) > 1:
        scaling = Quantisation(tuple(scaling.scales[index] for index in chosen), (0,) * len(chosen))
    data = tensor.data[chosen]
    return replace(tensor, shape=data.shape, quantisation=scaling, data=data)
