"""Runs a .tflite file in LiteRT, with its reference kernels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Tensor
from implantc.export._importers.conversion import first_line
from implantc.export._importers.origin import CannotRunError, Runtime


class LiteRuntime(Runtime):
    name = "LiteRT"

    def __init__(self, data: bytes, graph: Graph) -> None:
        """`graph` is as it was read from `data`. Its edges may later be cut back to integers."""
        self._data, self._graph = data, graph
        self._interpreter: Any = None
        self.rounds = any(t.quantisation and t.dtype.kind != "f" for t in graph.tensors())
        self._layers = [(node.name, node.output.name) for node in graph.nodes]

    def run(self, example: Sequence[Array]) -> list[Array]:
        interpreter = self._invoked(example)
        edges = zip(self._graph.outputs, interpreter.get_output_details(), strict=True)
        return [_as_ours(interpreter.get_tensor(edge["index"]), tensor) for tensor, edge in edges]

    def layers(self, example: Sequence[Array]) -> Iterator[tuple[str, Array]]:
        interpreter = self._invoked(example)
        details = {entry["name"]: entry for entry in interpreter.get_tensor_details()}
        for name, output in self._layers:
            entry = details.get(output)
            if entry and (self._graph.is_float == (entry["dtype"] == np.float32)):
                yield name, interpreter.get_tensor(entry["index"])

    def _invoked(self, example: Sequence[Array]) -> Any:
        from ai_edge_litert.interpreter import Interpreter, OpResolverType

        try:
            if self._interpreter is None:
                self._interpreter = Interpreter(
                    model_content=self._data,
                    experimental_op_resolver_type=OpResolverType.BUILTIN_REF,
                    experimental_preserve_all_tensors=True,
                )
                self._interpreter.allocate_tensors()
            interpreter = self._interpreter
            interpreter.reset_all_variables()
            edges = zip(self._graph.inputs, interpreter.get_input_details(), example, strict=True)
            for tensor, edge, values in edges:
                if edge["dtype"] == np.float32 and (scaling := tensor.quantisation):
                    values = (values.astype(np.float32) - scaling.zero_point) * scaling.scale
                typed = values.astype(edge["dtype"]).reshape(edge["shape"])
                interpreter.set_tensor(edge["index"], typed)
            interpreter.invoke()
        except (RuntimeError, ValueError) as error:
            raise CannotRunError(first_line(error)) from None
        return interpreter


def _as_ours(values: Array, tensor: Tensor) -> Array:
    if values.dtype.kind == "f" and tensor.dtype.kind != "f" and (scaling := tensor.quantisation):
        return np.asarray(values / scaling.scale + scaling.zero_point)
    return values
