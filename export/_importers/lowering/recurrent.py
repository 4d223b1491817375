"""LSTM, GRU and plain recurrent layers. Sequences are (batch, steps, features).

An LSTM is TFLite's fused operator where that can express it. The rest are unrolled, with the
tensors of each step named `role#step`, which tells the quantiser to give all steps one scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Tensor
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement
from implantc.export._importers.lowering.products import dense
from implantc.export._importers.lowering.values import LoweringError, Operand, TooLargeError, Value
from implantc.export._ops.checks import MAX_NODES
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.operator import FUSED
from implantc.export._passes.editor import FLOAT, constant

Activation = Callable[[Operand], Operand]
_NODES_A_STEP = 12


@dataclass(frozen=True)
class Cell:
    """The gates are stacked as rows: input, forget, candidate and output for an LSTM; update,
    reset and candidate for a GRU."""

    kind: str  # LSTM, GRU or RNN
    weights: Array
    recurrent_weights: Array
    bias: Array
    recurrent_bias: Array
    gate: Activation = ew.sigmoid
    activation: Activation = ew.tanh
    resets_after: bool = True  # a GRU's reset gate applies after the recurrent weights

    @property
    def units(self) -> int:
        return int(self.recurrent_weights.shape[1])

    def rows(self, first: int, count: int = 1) -> slice:
        return slice(first * self.units, (first + count) * self.units)


def run_sequence(
    x: Operand, cell: Cell, state: list[Operand], *, needs_cell_state: bool = False
) -> tuple[Operand, list[Operand]]:
    """Every step's output, and the last state. An empty `state` is zeros."""
    if not isinstance(x, Value) or x.ndim != 3:
        raise LoweringError("its input isn't a computed sequence; feed it (batch, steps, features)")
    gates = {"LSTM": 4, "GRU": 3, "RNN": 1}[cell.kind] * cell.units
    given = (cell.weights, cell.recurrent_weights, cell.bias, cell.recurrent_bias)
    if [a.shape for a in given] != [(gates, x.shape[2]), (gates, cell.units), (gates,), (gates,)]:
        raise ValueError(f"its weights don't suit an input of shape {x.shape}")
    batch, steps, _ = x.shape
    starts_at_zero = all(not isinstance(part, Value) and not part.any() for part in state)
    is_standard = cell.gate is ew.sigmoid and cell.activation is ew.tanh
    if cell.kind == "LSTM" and is_standard and starts_at_zero and not needs_cell_state:
        outputs = _fused_lstm(x, cell)
        return outputs, [movement.gather(outputs, np.asarray(steps - 1), 1)]

    if steps * _NODES_A_STEP > MAX_NODES:
        raise TooLargeError(f"a {cell.kind} of {steps:,} steps, too many to unroll")
    zeros: Operand = np.zeros((batch, cell.units), np.float32)
    state = state or [zeros] * (2 if cell.kind == "LSTM" else 1)
    step_function = {"LSTM": _lstm_step, "GRU": _gru_step, "RNN": _plain_step}[cell.kind]
    layer, history = x.builder.name, []
    for step in range(steps):
        sample = movement.gather(x, np.asarray(step), 1)
        state = step_function(sample, cell, state, _Roles(x, layer, step))
        history.append(state[0])
    x.builder.name = layer
    return movement.stack(history, 1), state


class _Roles:
    """Names each tensor of a step for the part that it plays."""

    def __init__(self, x: Value, layer: str, step: int) -> None:
        self.nodes, self.layer, self.step = x.builder.nodes, layer, step
        self.seen = len(self.nodes)

    def __call__(self, role: str, value: Operand) -> Operand:
        # Arithmetic on a first state of zeros folds away, and leaves no new tensor to name.
        fresh = [node.output for node in self.nodes[self.seen :]]
        if isinstance(value, Value) and value.tensor in fresh:
            value.tensor.name = f"{self.layer}/{role}#{self.step}"
        self.seen = len(self.nodes)
        return value


def _summed(x: Operand, hidden: Operand, cell: Cell, rows: slice, name: _Roles) -> Operand:
    """Gates before their activation."""
    bias = cell.bias[rows] + cell.recurrent_bias[rows]
    drive = name(f"drive{rows.start}", dense(x, cell.weights[rows], bias))
    feedback = name(f"feedback{rows.start}", dense(hidden, cell.recurrent_weights[rows]))
    return name(f"sum{rows.start}", ew.add(drive, feedback))


def _plain_step(x: Operand, cell: Cell, state: list[Operand], name: _Roles) -> list[Operand]:
    return [name("state", cell.activation(_summed(x, state[0], cell, cell.rows(0), name)))]


def _gru_step(x: Operand, cell: Cell, state: list[Operand], name: _Roles) -> list[Operand]:
    (hidden,) = state
    gates = name("gates", cell.gate(_summed(x, hidden, cell, cell.rows(0, 2), name)))
    update, reset = movement.split(gates, 1, [cell.units] * 2)
    rows = cell.rows(2)
    if cell.resets_after:
        feedback = dense(hidden, cell.recurrent_weights[rows], cell.recurrent_bias[rows])
        gated = name("gated", ew.multiply(name("feedback", feedback), reset))
        drive = name("drive", dense(x, cell.weights[rows], cell.bias[rows]))
        total = name("sum", ew.add(drive, gated))
    else:
        total = _summed(x, name("gated", ew.multiply(hidden, reset)), cell, rows, name)
    candidate = name("candidate", cell.activation(total))
    change = name("change", ew.binary("SUB", hidden, candidate))
    kept = name("kept", ew.multiply(change, update))
    return [name("state", ew.add(candidate, kept))]


def _lstm_step(x: Operand, cell: Cell, state: list[Operand], name: _Roles) -> list[Operand]:
    hidden, memory = state
    gates = name("gates", cell.gate(_summed(x, hidden, cell, cell.rows(0, 2), name)))
    admit, keep = movement.split(gates, 1, [cell.units] * 2)
    candidate = name("candidate", cell.activation(_summed(x, hidden, cell, cell.rows(2), name)))
    emit = name("emit", cell.gate(_summed(x, hidden, cell, cell.rows(3), name)))
    kept = name("kept", ew.multiply(memory, keep))
    admitted = name("admitted", ew.multiply(candidate, admit))
    memory = name("memory", ew.add(kept, admitted))
    return [name("state", ew.multiply(name("shown", cell.activation(memory)), emit)), memory]


def _fused_lstm(x: Value, cell: Cell) -> Operand:
    batch, steps, _ = x.shape
    name = x.builder.name

    def gates(values: Array, what: str) -> list[Tensor | None]:
        return [constant(part, f"{name}/{what}") for part in np.split(values, 4)]

    states = [
        Tensor(f"{name}/{what}", (batch, cell.units), FLOAT, is_variable=True)
        for what in ("state", "memory")
    ]
    inputs = [
        x.laid(range(3), x.shape),
        *gates(cell.weights, "weights"),
        *gates(cell.recurrent_weights, "recurrent_weights"),
        *[None] * 3,  # peepholes
        *gates(cell.bias + cell.recurrent_bias, "bias"),
        *[None] * 2,  # projection
        *states,
        *[None] * 4,  # layer norms
    ]
    options = {FUSED: "TANH", "cell_clip": 0.0, "proj_clip": 0.0, "time_major": False}
    shape = (batch, steps, cell.units)
    return x.builder.view(x.builder.add(LSTM, inputs, shape, **options), shape)
