"""Keras 3 models. They are traced to TensorFlow operators, so custom layers work too."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import require_extra
from implantc.export._graph import Graph
from implantc.export._importers.conversion import STATE_REMEDY, Conversion, first_line
from implantc.export._importers.from_keras.operators import OPERATORS, Call, is_random
from implantc.export._importers.from_keras.runtime import KerasRuntime
from implantc.export._importers.from_keras.trace import MARKER, Trace, trace
from implantc.export._importers.lowering.values import Operand, Value
from implantc.export._ops.operator import Shape


def import_keras_file(path: Path) -> Graph:
    for module in ("keras", "tensorflow"):
        require_extra(module, "keras", f"Reading {path}")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    import keras

    try:
        model = keras.saving.load_model(path, compile=False)
    except Exception as error:  # Keras has no error of its own for a bad file
        if any(sign in str(error) for sign in ("Could not locate", "safe_mode", "Unknown layer")):
            raise InputError(
                f"{path} has a custom or Lambda layer, whose code isn't run from a file; load it "
                "in Python and pass the model to implantc.export.export."
            ) from None
        raise InputError(
            f"{path} isn't a whole Keras 3 model ({first_line(error)}); save it again with "
            "model.save."
        ) from None
    return import_keras(model, str(path), None)


def import_keras(model: Any, source: str, example_inputs: Any) -> Graph:
    import keras

    if keras.backend.backend() != "tensorflow":
        raise InputError(
            f"{source} runs on Keras's {keras.backend.backend()} backend; save it, and export the "
            "file with KERAS_BACKEND=tensorflow."
        )
    conversion = Conversion(source)
    structure, shapes = _inputs(model, source, example_inputs)
    values = [conversion.input(name, shape) for name, shape in shapes.items()]
    try:
        traced = trace(model, structure, [value.shape for value in values])
    except Exception as error:  # whatever the user's layers raise
        raise InputError(
            f"{source} can't be traced on inputs of shape {', '.join(map(str, shapes.values()))} "
            f"({first_line(error)}); check the shapes, and write custom layers with keras.ops."
        ) from error
    for value, placeholder in zip(values, traced.graph.inputs, strict=False):
        if not placeholder.dtype.is_floating:
            conversion.builder.whole.add(value.tensor)
        if placeholder.dtype.is_bool:
            conversion.builder.truths.add(value.tensor)
    _refuse_state(traced.graph, len(values), source)
    walker = _Walker(conversion, traced)
    results = walker.run(traced.graph, [*values, *traced.captured], traced.graph.outputs)
    outputs = list(zip(traced.output_names, results, strict=True))
    graph = conversion.finish(outputs, KerasRuntime(model, structure))
    conversion.announce()
    return graph


def _refuse_state(graph: Any, inputs: int, source: str) -> None:
    """State is a variable that an output depends on, and that each call changes."""
    operations = graph.get_operations()
    needed = {tensor.op for tensor in graph.outputs}
    for operation in reversed(operations):
        if operation in needed:
            needed.update(tensor.op for tensor in _inputs_used(operation))
    varying = {tensor.op for tensor in graph.inputs[:inputs]}
    for operation in operations:
        sources = [tensor.op for tensor in operation.inputs]
        if varying.intersection(sources):
            varying.add(operation)
        is_change = operation in varying or operation.type.startswith(("AssignAdd", "AssignSub"))
        if operation.type.startswith("Assign") and is_change and sources[0] in needed:
            raise InputError(
                f"{source} keeps state from one call to the next, in '{_layer_name(operation)}'; "
                f"{STATE_REMEDY}."
            )


def _inputs(model: Any, source: str, examples: Any) -> tuple[Any, dict[str, Shape]]:
    """How the model's inputs are nested, and the name and shape of each."""
    import keras

    try:
        structure = model.inputs[0] if isinstance(model, keras.Sequential) else model.input
    except (AttributeError, ValueError):
        return _inputs_of_subclass(model, source, _example_shapes(examples))
    tensors = keras.tree.flatten(structure)
    if isinstance(examples, Mapping) and set(examples) == {tensor.name for tensor in tensors}:
        examples = [examples[tensor.name] for tensor in tensors]
    shapes, found = _example_shapes(examples), {}
    for index, tensor in enumerate(tensors):
        shape = (1, *tensor.shape[1:])
        if None in shape and index >= len(shapes):
            raise InputError(
                f"The input '{tensor.name}' of {source} has the dynamic shape {tensor.shape}, and "
                "firmware needs fixed sizes; give keras.Input a whole shape."
            )
        # Keras numbers unnamed inputs by all that the process has made, which isn't repeatable.
        is_named = not tensor.name.startswith(("keras_tensor", "input_layer"))
        name = tensor.name if is_named else f"input_{index}"
        found[name] = shapes[index] if None in shape else shape
    return structure, found


def _inputs_of_subclass(
    model: Any, source: str, shapes: list[Shape]
) -> tuple[Any, dict[str, Shape]]:
    """Such a model states no inputs, but may remember the shape that it was built for."""
    built = (model.get_build_config() or {}).get("input_shape")
    shapes = shapes or ([(1, *built[1:])] if isinstance(built, tuple) else [])
    if not shapes or None in shapes[0]:
        raise InputError(
            f"{source} has no fixed input shape; start it with keras.Input, or give example_inputs."
        ) from None
    names = [f"input_{index}" for index in range(len(shapes))]
    return (names if len(names) > 1 else names[0]), dict(zip(names, shapes, strict=True))


def _example_shapes(examples: Any) -> list[Shape]:
    """With a batch of one."""
    if isinstance(examples, Mapping):
        examples = list(examples.values())
    elif not isinstance(examples, tuple | list):
        examples = [] if examples is None else [examples]
    return [(1, *np.shape(array)[1:]) for array in examples]


class _Walker:
    def __init__(self, conversion: Conversion, traced: Trace) -> None:
        self.conversion, self.traced = conversion, traced

    def run(self, graph: Any, arguments: list[Any], outputs: list[Any]) -> list[Any]:
        """Gives None for an output that depends on a node that failed."""
        values = {t.name: argument for t, argument in zip(graph.inputs, arguments, strict=True)}
        needed, operations = {tensor.op.name for tensor in outputs}, []
        for operation in reversed(graph.get_operations()):
            if operation.name in needed and operation.type != "Placeholder":
                operations.append(operation)
                needed.update(tensor.op.name for tensor in _inputs_used(operation))
        self.conversion.check_count(len(operations))
        for operation in reversed(operations):
            inputs = [values.get(tensor.name) for tensor in _inputs_used(operation)]
            results = self._lower(operation, inputs) or []
            values.update(zip((tensor.name for tensor in operation.outputs), results, strict=False))
        return [values.get(tensor.name) for tensor in outputs]

    def _lower(self, operation: Any, inputs: list[Any]) -> list[Any] | None:
        kind, name = operation.type, _layer_name(operation)
        if any(given is None for given in inputs):
            return self._stand_ins(operation)
        if kind.endswith("PartitionedCall"):
            body = self.traced.function(operation.get_attr("f").name)
            return self.run(body, inputs, body.outputs)
        is_constant = not any(isinstance(x, Value) for x in inputs)
        if is_constant and kind != MARKER and not is_random(operation):
            constants = _run_in_tensorflow(operation, inputs)
            if constants is not None:
                return [self._checked(name, constant) for constant in constants]
        lowering = self.traced.lower_marker if kind == MARKER else OPERATORS.get(kind)
        results = None
        if lowering is None:
            self.conversion.refuse(name, kind)
        else:
            call = Call(inputs, operation, self.conversion.builder)
            shown = "A recurrent or Python layer" if kind == MARKER else kind
            results = self.conversion.lower(name, shown, lambda: lowering(call))
        return results or self._stand_ins(operation)

    def _checked(self, name: str, constant: Any) -> Any:
        is_array = isinstance(constant, np.ndarray)
        return self.conversion.check_weights(name, constant) if is_array else constant

    def _stand_ins(self, operation: Any) -> list[Operand | None]:
        return [
            self.conversion.stand_in(tensor.shape)
            if tensor.shape.is_fully_defined() and tensor.dtype.is_floating
            else None
            for tensor in operation.outputs
        ]


def _inputs_used(operation: Any) -> list[Any]:
    """Noise needs only its shape, so what computes its seed is left out."""
    return list(operation.inputs)[: 1 if is_random(operation) else None]


def _layer_name(operation: Any) -> str:
    """From 'model_1/dense_2_1/MatMul', 'dense_2': Keras adds '_1' to every scope as it traces."""
    scopes = operation.name.split("/")
    return "/".join(scope.removesuffix("_1") for scope in scopes[1:-1] or scopes[-1:])


def _run_in_tensorflow(operation: Any, inputs: list[Any]) -> list[Any] | None:
    """An operator on constants alone, whichever it is."""
    import tensorflow as tf

    if operation.type == "Const":
        return [np.asarray(tf.make_ndarray(operation.get_attr("value")))]
    function = getattr(tf.raw_ops, operation.type, None)
    if function is None or any(a.type == "func" for a in operation.op_def.attr):
        return None
    pairs = zip(inputs, operation.inputs, strict=True)
    queue = [x if tf.is_tensor(x) else tf.cast(x, tensor.dtype) for x, tensor in pairs]
    arguments: list[Any] = []
    for formal in operation.op_def.input_arg:
        if formal.number_attr or formal.type_list_attr:
            count = len(queue) - (len(operation.op_def.input_arg) - len(arguments) - 1)
            arguments.append([queue.pop(0) for _ in range(count)])
        else:
            arguments.append(queue.pop(0))
    names = list(inspect.signature(function).parameters)
    settings = {
        a.name: operation.get_attr(a.name) for a in operation.op_def.attr if a.name in names
    }
    results = tf.nest.flatten(function(**dict(zip(names, arguments, strict=False)), **settings))
    return [x if x.dtype in (tf.resource, tf.variant) else np.asarray(x) for x in results]
