"""Traces a Keras model, with recurrent layers as single marked nodes in place of WHILE loops."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np

from implantc.core._face import log
from implantc.export._importers.from_keras.operators import Call
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement
from implantc.export._importers.lowering.recurrent import Activation, Cell, run_sequence
from implantc.export._importers.lowering.values import LoweringError, Operand

MARKER = "PyFuncStateless"  # never run: only its token and its outputs' shapes matter
_KINDS = {"LSTMCell": "LSTM", "GRUCell": "GRU", "SimpleRNNCell": "RNN"}
_ACTIVATIONS: dict[str, Activation] = {
    "sigmoid": ew.sigmoid,
    "tanh": ew.tanh,
    "relu": ew.relu,
    "hard_sigmoid": ew.hard_sigmoid,
    "elu": ew.elu,
    "selu": ew.selu,
    "softsign": ew.softsign,
    "linear": lambda x: x,
}


@dataclass
class Trace:
    graph: Any = None
    captured: list[Any] = field(default_factory=list)  # the graph's inputs after the model's own
    output_names: list[str] = field(default_factory=list)
    marked: list[tuple[Any, bool]] = field(default_factory=list)  # a layer, and if it is masked

    def function(self, name: str) -> Any:
        from tensorflow.python.framework.function_def_to_graph import function_def_to_graph

        library = self.graph.as_graph_def().library.function
        return function_def_to_graph(next(f for f in library if f.signature.name == name))

    def lower_marker(self, call: Call) -> list[Operand]:
        token = call.get("token")
        if not token.isdigit():
            raise LoweringError("it calls Python; write it with keras.ops")
        layer, is_masked = self.marked[int(token)]
        if is_masked:
            raise LoweringError("it skips masked steps; remove the masking, as windows are whole")
        if layer.stateful:
            log.warning(
                f"The stateful layer '{layer.name}' LOSES ITS STATE: each window starts from "
                "zeros. To keep it, take initial_state as an input, and use return_state."
            )
        x, *state = call.inputs
        x = movement.flip(x, 1) if layer.go_backwards else x
        needs_memory = any(tensor.consumers() for tensor in call.operation.outputs[2:])
        outputs, last = run_sequence(x, _cell(layer.cell), state, needs_cell_state=needs_memory)
        return [outputs, *last]


def _cell(cell: Any) -> Cell:
    weights, recurrent = np.asarray(cell.kernel).T, np.asarray(cell.recurrent_kernel).T
    biases = np.zeros((2, len(weights)))
    if cell.use_bias:
        given = np.atleast_2d(np.asarray(cell.bias))
        biases[: len(given)] = given
    gate = getattr(cell, "recurrent_activation", cell.activation)
    return Cell(
        _KINDS[type(cell).__name__],
        weights,
        recurrent,
        biases[0],
        biases[1],
        gate=_ACTIVATIONS[gate.__name__],
        activation=_ACTIVATIONS[cell.activation.__name__],
        resets_after=getattr(cell, "reset_after", True),
    )


def _is_known(cell: Any) -> bool:
    functions = [getattr(cell, name, None) for name in ("activation", "recurrent_activation")]
    return type(cell).__name__ in _KINDS and all(
        getattr(function, "__name__", "") in _ACTIVATIONS for function in functions if function
    )


def trace(model: Any, structure: Any, shapes: Sequence[tuple[int, ...]]) -> Trace:
    import keras
    import tensorflow as tf

    traced = Trace()
    usual_call = keras.layers.RNN.call

    def recurrent(
        self: Any,
        sequences: Any,
        initial_state: Any = None,
        mask: Any = None,
        training: Any = False,
    ) -> Any:
        if not _is_known(self.cell):
            with mock.patch.object(self, "unroll", True):
                return usual_call(self, sequences, initial_state, mask, training)
        state = [] if initial_state is None else keras.tree.flatten(initial_state)
        count = 2 if isinstance(self.cell, keras.layers.LSTMCell) else 1
        outputs, *last = tf.raw_ops.PyFuncStateless(
            input=[sequences, *state],
            token=str(len(traced.marked)),
            Tout=[tf.float32] * (1 + count),
        )
        traced.marked.append((self, mask is not None))
        outputs.set_shape((*sequences.shape[:2], self.cell.units))
        for part in last:
            part.set_shape((sequences.shape[0], self.cell.units))
        result = outputs if self.return_sequences else tf.identity(last[0])
        return (result, *last) if self.return_state else result

    def forward(*inputs: Any) -> list[Any]:
        result = model(keras.tree.pack_sequence_as(structure, list(inputs)), training=False)
        outputs = keras.tree.flatten(result)
        names = list(getattr(model, "output_names", None) or [])
        if isinstance(result, Mapping):
            names = [str(path[-1]) for path, _ in keras.tree.flatten_with_path(result)]
        if len(set(names)) != len(outputs):
            names = [f"output_{index}" for index in range(len(outputs))]
        traced.output_names = names
        return list(outputs)

    dtypes = [getattr(tensor, "dtype", "float32") for tensor in keras.tree.flatten(structure)]
    specifications = [tf.TensorSpec(*pair) for pair in zip(shapes, dtypes, strict=True)]
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(keras.layers.RNN, "call", recurrent),
        mock.patch.object(keras.layers.LayerNormalization, "call", _layer_norm),
        # Monte Carlo dropout stays on outside training.
        mock.patch("keras.src.backend.random.dropout", lambda inputs, *_, **__: inputs),
    ):
        function = tf.function(forward, autograph=False).get_concrete_function(*specifications)
    traced.graph = function.graph
    traced.captured = [
        given if given.dtype == tf.resource else np.asarray(given)
        for given in function.captured_inputs
    ]
    return traced


def _layer_norm(self: Any, inputs: Any) -> Any:
    """Keras scales before it subtracts the mean, and in integers the two terms cancel badly."""
    import tensorflow as tf

    x = tf.cast(inputs, tf.float32)
    axes = sorted(axis % len(x.shape) for axis in np.atleast_1d(self.axis).tolist())
    centred = x - tf.reduce_mean(x, axes, keepdims=True)
    x = x if getattr(self, "rms_scaling", False) else centred
    x *= tf.math.rsqrt(tf.reduce_mean(tf.square(centred), axes, keepdims=True) + self.epsilon)
    shape = [size if axis in axes else 1 for axis, size in enumerate(x.shape)]
    x = x if self.gamma is None else x * tf.reshape(self.gamma, shape)
    return x if self.beta is None else x + tf.reshape(self.beta, shape)
