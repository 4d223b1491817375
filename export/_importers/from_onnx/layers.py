"""ONNX's layers: products, convolution, pooling, norms and recurrence."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.from_onnx.table import OPERATORS, Call, lowers
from implantc.export._importers.lowering import convolutions, movement, products, reductions
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering.convolutions import Slide
from implantc.export._importers.lowering.recurrent import Activation, Cell, run_sequence
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    axis_of,
    checked_shape,
    fixed,
    move_axis,
    reshape,
)

_EPSILON = 1e-5

OPERATORS.update(
    MatMul=lambda c: products.matmul(c[0], c[1]),
    Einsum=lambda c: products.einsum(c.required("equation"), c.all()),
    GlobalAveragePool=lambda c: reductions.reduce("MEAN", c[0], range(2, c[0].ndim)),
    GlobalLpPool=lambda c: _norm(c, lambda x: reductions.reduce("SUM", x, range(2, x.ndim))),
    GlobalMaxPool=lambda c: reductions.reduce("MAX", c[0], range(2, c[0].ndim)),
)


@lowers("Gemm")
def _gemm(call: Call) -> Operand:
    a = products.swap_last(call[0]) if call.get("transA") else call[0]
    b = products.swap_last(call[1]) if call.get("transB") else call[1]
    product = ew.multiply(products.matmul(a, b), call.get("alpha", 1))
    bias, share = call.optional(2), call.get("beta", 1)
    return product if bias is None else ew.add(product, ew.multiply(bias, share))


def _windows(call: Call, kernel: tuple[int, ...], *, same: bool = True) -> list[Slide]:
    rank = len(kernel)
    strides, dilations = call.get("strides", [1] * rank), call.get("dilations", [1] * rank)
    pads = call.get("pads", [0] * 2 * rank)
    settings = zip(kernel, strides, dilations, pads[:rank], pads[rank:], strict=True)
    windows = [Slide(*setting) for setting in settings]
    rule = call.get("auto_pad", "")
    if same and rule.startswith("SAME"):
        pairs = zip(windows, call[0].shape[2:], strict=True)
        return [window.padded_same(n, more_before=rule == "SAME_LOWER") for window, n in pairs]
    return windows


@lowers("Conv")
def _convolution(call: Call) -> Operand:
    weights = call.weights(1)
    windows = _windows(call, weights.shape[2:])
    return convolutions.convolve(call[0], weights, call.optional_weights(2), windows)


@lowers("ConvTranspose")
def _transposed_convolution(call: Call) -> Operand:
    x, weights = call[0], call.weights(1)
    windows = _windows(call, weights.shape[2:], same=False)
    extras, rule = call.get("output_padding", [0] * len(windows)), call.get("auto_pad", "")
    for index, window in enumerate(windows):
        length = x.shape[index + 2]
        before, after = window.before, window.after
        if call.get("output_shape") or rule.startswith("SAME"):
            wanted = call.get("output_shape", [length * window.stride] * len(windows))
            full = (length - 1) * window.stride + window.reach + extras[index]
            total = max(full - wanted[index - len(windows)], 0)
            before = (total + (rule != "SAME_UPPER")) // 2
            after = full - wanted[index - len(windows)] - before
        windows[index] = dataclasses.replace(window, before=before, after=after - extras[index])
    bias = call.optional_weights(2)
    return convolutions.convolve_transposed(x, weights, bias, windows, call.get("group", 1))


@lowers("MaxPool", "AveragePool", "LpPool")
def _pool(call: Call) -> Operand:
    if any(call.used[1:]):
        raise LoweringError("its indices are used; upsample with interpolate, not with unpooling")
    stated = _windows(call, call.required("kernel_shape"))
    windows = stated
    if call.get("ceil_mode"):
        windows = [_rounded_up(*pair) for pair in zip(stated, call[0].shape[2:], strict=True)]
    if call.op == "MaxPool":
        return convolutions.max_pool(call[0], windows)
    if call.op == "LpPool":
        count = math.prod(window.size for window in windows)
        return _norm(
            call, lambda x: ew.multiply(convolutions.average_pool(x, windows, windows), count)
        )
    return convolutions.average_pool(
        call[0], windows, stated if call.get("count_include_pad") else ()
    )


def _norm(call: Call, total: Callable[[Operand], Operand]) -> Operand:
    order = call.get("p", 2)
    return ew.power(total(ew.power(ew.unary("ABS", call[0]), order)), 1 / order)


@lowers("LRN")
def _local_norm(call: Call) -> Operand:
    x, size = call[0], call.required("size")
    offsets = np.subtract.outer(*[np.arange(checked_shape([x.shape[1]] * 2)[0])] * 2)
    near = (offsets <= (size - 1) // 2) & (offsets >= -(size // 2))
    weights, bias = near * call.get("alpha", 1e-4) / size, np.full(len(near), call.get("bias", 1))
    level = move_axis(products.dense(move_axis(ew.square(x), 1, -1), weights, bias), -1, 1)
    return ew.multiply(x, ew.power(level, -call.get("beta", 0.75)))


def _rounded_up(window: Slide, length: int) -> Slide:
    """With padding for one more, partial window, if that starts within the input."""
    start = window.count(length) * window.stride
    missing = start + window.reach - (length + window.before + window.after)
    if missing == window.stride or start >= length + window.before:
        return window
    return dataclasses.replace(window, after=window.after + missing)


def _per_channel(values: Operand, x: Operand) -> Operand:
    return reshape(values, (-1, *[1] * (x.ndim - 2)))


@lowers("BatchNormalization")
def _batch_norm(call: Call) -> Operand:
    if call.get("training_mode") or any(call.used[1:]):
        raise LoweringError("it uses each batch's statistics; call eval() before exporting")
    gain, offset, mean, variance = (call.weights(index).astype(float) for index in range(1, 5))
    factor = gain / np.sqrt(variance + call.get("epsilon", _EPSILON))
    x = call[0]
    return reductions.affine(x, _per_channel(factor, x), _per_channel(offset - mean * factor, x))


@lowers("InstanceNormalization")
def _instance_norm(call: Call) -> Operand:
    x = call[0]
    normal = reductions.standardise(x, range(2, x.ndim), call.get("epsilon", _EPSILON))
    return reductions.affine(normal, _per_channel(call[1], x), _per_channel(call[2], x))


@lowers("GroupNormalization")
def _group_norm(call: Call) -> Operand:
    x = call[0]
    groups = reshape(x, (x.shape[0], call.required("num_groups"), -1))
    normal = reshape(reductions.standardise(groups, [2], call.get("epsilon", _EPSILON)), x.shape)
    gain, offset = (movement.repeat(call[i], 0, x.shape[1] // call[i].size) for i in (1, 2))
    return reductions.affine(normal, _per_channel(gain, x), _per_channel(offset, x))


@lowers("LayerNormalization", "RMSNormalization", "SimplifiedLayerNormalization")
def _layer_norm(call: Call) -> Operand:
    x = call[0]
    function = (
        reductions.standardise if call.op == "LayerNormalization" else reductions.rms_normalise
    )
    axes = range(axis_of(x, call.get("axis", -1)), x.ndim)
    normal = function(x, axes, call.get("epsilon", _EPSILON))
    return reductions.affine(normal, call.optional(1), call.optional(2))


_ACTIVATIONS: dict[str, Activation] = {"sigmoid": ew.sigmoid, "tanh": ew.tanh, "relu": ew.relu}


@lowers("LSTM", "GRU", "RNN")
def _recurrent(call: Call) -> list[Operand]:
    is_batch_first = bool(call.get("layout"))
    x = call[0] if is_batch_first else move_axis(call[0], 1, 0)
    lengths, peepholes = call.optional(4), call.optional_weights(7)
    if lengths is not None and (fixed(lengths, "a sequence's length") != x.shape[1]).any():
        raise LoweringError("its sequences are packed; give it whole windows of one length")
    if call.get("clip") or call.get("input_forget") or (peepholes is not None and peepholes.any()):
        raise LoweringError("it has clipping, peepholes or coupled gates; use a plain nn.LSTM")
    directions = {"forward": [False], "reverse": [True], "bidirectional": [False, True]}
    state_axis = int(is_batch_first)
    given = [call.optional(index) for index in ((5, 6) if call.op == "LSTM" else (5,))]
    sequences, endings = [], []
    for index, is_reversed in enumerate(directions[call.get("direction", "forward")]):
        cell = _cell(call, index)
        zeros = np.zeros((x.shape[0], cell.units), np.float32)
        state = [
            zeros if part is None else movement.gather(part, np.asarray(index), state_axis)
            for part in given
        ]
        state = [movement.take_range(part, 0, 0, x.shape[0]) for part in state]
        source = movement.flip(x, 1) if is_reversed else x
        outputs, last = run_sequence(source, cell, state, needs_cell_state=any(call.used[2:]))
        sequences.append(movement.flip(outputs, 1) if is_reversed else outputs)
        endings.append(last)
    joined = movement.stack(sequences, 2)
    finals = [movement.stack(parts, state_axis) for parts in zip(*endings, strict=True)]
    return [joined if is_batch_first else move_axis(joined, 0, 2), *finals]


def _cell(call: Call, direction: int) -> Cell:
    weights, recurrent = call.weights(1)[direction], call.weights(2)[direction]
    biases = call.optional_weights(3)
    both = np.zeros(2 * len(weights)) if biases is None else biases[direction]

    def ordered(values: Array) -> Array:
        if call.op != "LSTM":
            return values
        admit, emit, forget, candidate = np.split(values, 4)
        return np.concatenate([admit, forget, candidate, emit])

    usual = {"LSTM": ["sigmoid", "tanh", "tanh"], "GRU": ["sigmoid", "tanh"], "RNN": ["tanh"]}
    count = len(usual[call.op])
    stated = call.get("activations", usual[call.op] * 2)[direction * count :][:count]
    names = [name.lower() for name in stated]
    if not set(names) <= set(_ACTIVATIONS) or len(set(names[1:])) > 1:
        raise LoweringError(f"its activations are {stated}; use sigmoid, tanh or ReLU")
    return Cell(
        call.op,
        ordered(weights),
        ordered(recurrent),
        ordered(both[: len(weights)]),
        ordered(both[len(weights) :]),
        gate=_ACTIVATIONS[names[0]],
        activation=_ACTIVATIONS[names[-1]],
        resets_after=bool(call.get("linear_before_reset")),
    )
