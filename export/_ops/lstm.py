"""TFLite's fused LSTM, as TFLite Micro has it: no peepholes, projection or layer norm."""

import math
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array, Integers, integers
from implantc.export._graph import Node, Tensor
from implantc.export._ops.fixedpoint import logistic16, tanh16
from implantc.export._ops.matrix import check_sums, largest_sums
from implantc.export._ops.operator import INT8_AND_16, Operator, Shape, constant, option, require
from implantc.export._ops.scales import Factor, checked_multiplier, scale, type_range, zero_point
from implantc.export._requantise import quantise_multiplier, requantise, requantise_wide

LSTM = "UNIDIRECTIONAL_SEQUENCE_LSTM"

# Positions among the node's inputs. Gates come in the order input, forget, cell, output.
INPUT_WEIGHTS, RECURRENT_WEIGHTS, BIASES = range(1, 5), range(5, 9), range(12, 16)
HIDDEN, CELL = 18, 19
_GATE_SCALE = 2.0**-12


@dataclass(frozen=True)
class Projection:
    """What the input, or the hidden state, adds to the four gates."""

    source: Tensor
    weights: Array  # a row for each unit of each gate
    bias: Integers
    factors: Integers  # a multiplier and a shift for each gate

    def run(self, x: Array) -> Integers:
        products = (x.astype(np.float64) - zero_point(self.source)) @ self.weights.T
        multipliers, shifts = np.repeat(self.factors, len(self.bias) // 4, axis=0).T
        rescale = requantise_wide if self.source.dtype == np.int16 else requantise
        return _saturate(rescale(integers(products) + self.bias, multipliers, shifts))


@dataclass(frozen=True)
class CellScaling:
    forget: Factor  # of the forget gate times the cell
    update: Factor  # of the input gate times the cell gate
    output: Factor  # of the output gate times tanh(cell)
    tanh: Factor  # a multiplier and a right shift, from the cell to tanh's input
    limits: tuple[int, int]  # of the cell


def projections(node: Node) -> tuple[Projection, Projection]:
    def project(source: Tensor, positions: range, bias: Array) -> Projection:
        products = [scale(source) * scale(node.input(index)) for index in positions]
        factors = integers([quantise_multiplier(each / _GATE_SCALE) for each in products])
        return Projection(source, _stacked(node, positions), integers(bias), factors)

    bias = _stacked(node, BIASES)
    return (
        project(node.input(0), INPUT_WEIGHTS, bias),
        project(node.input(HIDDEN), RECURRENT_WEIGHTS, np.zeros_like(bias)),
    )


def cell_scaling(node: Node) -> CellScaling:
    cell = scale(node.input(CELL))
    left = round(math.log2(cell)) + 12
    require(-15 <= left <= 12, "its cell's scale is out of range")
    clip = float(np.float32(option(node, "cell_clip")))
    limit = int(min(clip / cell, 32767)) if clip > 0 else None
    return CellScaling(
        forget=quantise_multiplier(2.0**-15),
        update=checked_multiplier(2.0**-30 / cell, 2**30),
        output=checked_multiplier(2.0**-30 / scale(node.input(HIDDEN)), 2**30),
        tanh=(3 << max(left, 0), max(-left, 0)),
        limits=(-32768, 32767) if limit is None else (-limit, limit),
    )


def _stacked(node: Node, positions: range) -> Array:
    return np.concatenate([constant(node, index) for index in positions])


def _saturate(values: Integers) -> Integers:
    return np.clip(values, -32768, 32767)


def _by_step(node: Node, x: Array) -> Array:
    """A view as (step, example, batch, feature)."""
    return np.moveaxis(x, 1 if option(node, "time_major") else 2, 0)


def _run_float(node: Node, x: Array, *_: Array) -> Array:
    recurrent, clip = _stacked(node, RECURRENT_WEIGHTS).T, option(node, "cell_clip")
    output = np.empty((len(x), *node.output.shape), x.dtype)
    steps = _by_step(node, output)
    hidden = cell = np.zeros_like(steps[0])
    driven = x @ _stacked(node, INPUT_WEIGHTS).T + _stacked(node, BIASES)
    for step, drive in enumerate(_by_step(node, driven)):
        admit, keep, candidate, emit = np.split(drive + _times(hidden, recurrent), 4, axis=-1)
        cell = cell / (1 + np.exp(-keep)) + np.tanh(candidate) / (1 + np.exp(-admit))
        cell = np.clip(cell, -clip, clip) if clip > 0 else cell
        steps[step] = hidden = np.tanh(cell) / (1 + np.exp(-emit))
    return output


def _times(rows: Array, matrix: Array) -> Array:
    """One product for all examples, where `@` would make one for each."""
    return np.tensordot(rows, matrix, 1)


def _run_integer(node: Node, x: Array, *_: Array) -> Array:
    (from_input, from_hidden), scaling = projections(node), cell_scaling(node)
    state, (tanh_multiplier, tanh_shift) = node.input(HIDDEN), scaling.tanh
    output = np.empty((len(x), *node.output.shape), x.dtype)
    steps = _by_step(node, output)
    cell = np.zeros((steps[0].size // state.shape[1], state.shape[1]), np.int64)
    hidden = cell + zero_point(state)
    for step, values in enumerate(_by_step(node, x)):
        gates = _saturate(from_input.run(values.reshape(len(cell), -1)) + from_hidden.run(hidden))
        admit, keep, candidate, emit = np.split(3 * gates, 4, axis=-1)
        kept = _saturate(requantise(logistic16(keep) * cell, *scaling.forget))
        added = _saturate(requantise(logistic16(admit) * tanh16(candidate), *scaling.update))
        cell = np.clip(kept + added, *scaling.limits)
        squashed = tanh16((cell * tanh_multiplier + ((1 << tanh_shift) >> 1)) >> tanh_shift)
        hidden = requantise(squashed * logistic16(emit), *scaling.output) + zero_point(state)
        hidden = np.clip(hidden, *type_range(state))
        steps[step] = hidden.reshape(steps[step].shape)
    return output


def _shapes(node: Node) -> list[Shape]:
    present = {index for index, tensor in enumerate(node.inputs) if tensor is not None}
    require(
        present == {0, *INPUT_WEIGHTS, *RECURRENT_WEIGHTS, *BIASES, HIDDEN, CELL}
        and option(node, "fused_activation_function") == "TANH",
        "TFLite Micro has only the plain LSTM: four gates and tanh, with no peephole, "
        "projection or layer norm",
    )
    first, second, features = node.input(0).shape
    units = len(constant(node, 1))
    state = (second if option(node, "time_major") else first, units)
    for positions, shape in (
        (INPUT_WEIGHTS, (units, features)),
        (RECURRENT_WEIGHTS, (units, units)),
        (BIASES, (units,)),
    ):
        require(all(constant(node, i).shape == shape for i in positions), "its weights don't fit")
    for tensor in (node.input(HIDDEN), node.input(CELL)):
        require(tensor.is_variable and tensor.shape == state, f"it needs states of shape {state}")
    return [(first, second, units)]


def _check(node: Node) -> None:
    dtype = node.input(0).dtype
    wide = dtype == np.int16
    require(
        (node.input(HIDDEN).dtype, node.input(CELL).dtype) == (dtype, np.dtype(np.int16))
        and all(node.input(i).dtype == (np.int64 if wide else np.int32) for i in BIASES),
        "its states or biases have the wrong type; convert with full integer quantisation",
    )
    zero = zero_point(node.input(HIDDEN))
    require(
        zero == 0 if wide else -128 <= zero <= 127,
        f"its {dtype} state can't have a zero point of {zero}",
    )
    for weights in map(node.input, (*INPUT_WEIGHTS, *RECURRENT_WEIGHTS)):
        require(
            weights.dtype == np.int8
            and weights.quantisation
            and weights.quantisation.zero_points == (0,),
            "each of its weight matrices must be int8, with one scale and a zero point of 0",
        )
    cell_scaling(node)
    for part in projections(node):
        largest = largest_sums(part.weights, part.bias, part.source).reshape(4, -1)
        # The kernel doubles its sums.
        check_sums(2 * largest, part.factors[:, 1:], wide=wide)


def _multiplies(node: Node) -> int:
    return node.output.size * (4 * (node.input(0).shape[-1] + node.output.shape[-1]) + 3)


OPERATORS = [
    Operator(
        LSTM,
        "LSTM over a whole sequence",
        "UnidirectionalSequenceLSTMOptions",
        _shapes,
        _run_float,
        _run_integer,
        INT8_AND_16,
        _check,
        weights=slice(None),
        multiplies=_multiplies,
        resolver_name="UnidirectionalSequenceLSTM",
    )
]
