"""A compiled network, as a pipeline's stage sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array
from implantc.export._graph import Graph, Tensor
from implantc.export._ops.reference import run_graph
from implantc.pipeline._face import Port

# Takes and gives an array for each edge of the graph: examples, then the tensor's own shape.
Runner = Callable[[Sequence[Array]], Sequence[Array]]


def example_shape(tensor: Tensor) -> tuple[int, ...]:
    """The shape of an input or output without its batch axis."""
    has_batch = len(tensor.shape) > 1 and tensor.shape[0] == 1
    return tensor.shape[1:] if has_batch else tensor.shape


@dataclass(frozen=True)
class GraphNetwork:
    graph: Graph
    float_graph: Graph | None = None
    runner: Runner | None = None  # in place of the NumPy reference

    @property
    def inputs(self) -> dict[str, Port]:
        return _ports(self.graph.inputs)

    @property
    def outputs(self) -> dict[str, Port]:
        return _ports(self.graph.outputs)

    def run_integer(self, inputs: Sequence[Array]) -> Sequence[Array]:
        shaped = _shaped(self.graph, inputs)
        return self.runner(shaped) if self.runner else _run(self.graph, shaped)

    def run_float(self, inputs: Sequence[Array]) -> Sequence[Array]:
        if self.float_graph is None:
            raise InputError(
                "This model arrived already quantised, so there is no float version to run; "
                "leave out the float engine."
            )
        return _run(self.float_graph, _shaped(self.float_graph, inputs))


def _ports(tensors: Sequence[Tensor]) -> dict[str, Port]:
    unique = len({tensor.name for tensor in tensors}) == len(tensors)
    return {
        tensor.name if unique else str(index): Port(
            example_shape(tensor),
            tensor.dtype,
            tensor.quantisation.scale if tensor.quantisation else 1.0,
            tensor.quantisation.zero_point if tensor.quantisation else 0,
        )
        for index, tensor in enumerate(tensors)
    }


def _shaped(graph: Graph, inputs: Sequence[Array]) -> list[Array]:
    return [
        np.ascontiguousarray(values, tensor.dtype).reshape(-1, *tensor.shape)
        for tensor, values in zip(graph.inputs, inputs, strict=True)
    ]


def _run(graph: Graph, inputs: Sequence[Array]) -> list[Array]:
    values = run_graph(graph, inputs)
    return [values[tensor] for tensor in graph.outputs]
