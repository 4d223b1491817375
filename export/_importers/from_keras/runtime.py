"""Runs a Keras model as Keras does, apart from the noise that the import leaves out."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any
from unittest import mock

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.conversion import first_line
from implantc.export._importers.origin import CannotRunError, Runtime


class KerasRuntime(Runtime):
    name = "Keras"

    def __init__(self, model: Any, structure: Any) -> None:
        import tensorflow as tf

        self._model, self._structure = model, structure
        self._traced = tf.function(self._forward, autograph=False)
        self._layers = list(model._flatten_layers(include_self=False))
        self.rounds = any(layer.compute_dtype.endswith("float16") for layer in self._layers)

    def run(self, example: Sequence[Array]) -> list[Array]:
        with self._repeatable():
            return [np.asarray(output) for output in self._traced(*example)]

    def layers(self, example: Sequence[Array]) -> Iterator[tuple[str, Array]]:
        import keras

        results = []

        def recording(layer: Any, call: Any) -> Any:
            def record(*arguments: Any, **keywords: Any) -> Any:
                result = call(*arguments, **keywords)
                results.append((layer.name, np.asarray(keras.tree.flatten(result)[0])))
                return result

            return record

        with self._repeatable(), contextlib.ExitStack() as patches:
            for layer in self._model._flatten_layers(include_self=False, recursive=False):
                patches.enter_context(
                    mock.patch.object(layer, "call", recording(layer, layer.call))
                )
            self._forward(*example)
        return iter(results)

    def _forward(self, *inputs: Any) -> list[Any]:
        import keras

        stated = keras.tree.flatten(self._structure)
        pairs = zip(inputs, stated, strict=True)
        typed = [keras.ops.cast(x, getattr(given, "dtype", "float32")) for x, given in pairs]
        result = self._model(keras.tree.pack_sequence_as(self._structure, typed), training=False)
        return list(keras.tree.flatten(result))

    @contextlib.contextmanager
    def _repeatable(self) -> Iterator[None]:
        """Each window starts from zeros, and the user's model keeps the state that it had."""
        import keras
        import tensorflow as tf

        def normal(
            shape: Any, mean: Any = 0.0, stddev: Any = 1.0, dtype: Any = None, **_: Any
        ) -> Any:
            return tf.zeros(shape, dtype or "float32") + mean

        def uniform(
            shape: Any, minval: Any = 0, maxval: Any = None, dtype: Any = None, **_: Any
        ) -> Any:
            return normal(shape, (minval + (1 if maxval is None else maxval)) / 2, dtype=dtype)

        stateful = [layer for layer in self._layers if getattr(layer, "stateful", False)]
        states = [x for layer in stateful for x in keras.tree.flatten(getattr(layer, "states", []))]
        saved = [np.asarray(state) for state in states]
        replaced: dict[str, Any] = {
            "normal": normal,
            "truncated_normal": normal,
            "uniform": uniform,
        }
        replaced |= {f"stateless_{name}": function for name, function in replaced.items()}
        try:
            for state, values in zip(states, saved, strict=True):
                state.assign(np.zeros_like(values))
            with (
                mock.patch.multiple(tf.random, **replaced),
                mock.patch("keras.src.backend.random.dropout", lambda inputs, *_, **__: inputs),
            ):
                yield
        except Exception as error:  # whatever the user's layers raise
            raise CannotRunError(first_line(error)) from None
        finally:
            for state, values in zip(states, saved, strict=True):
                state.assign(values)
