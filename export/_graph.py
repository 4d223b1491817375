"""The network as a graph of TFLite built-in operators, in float or quantised.

A node is named, and takes its inputs and options, exactly as in TFLite's schema: axes, paddings
and permutations are constant int32 inputs, images are NHWC, and options are the schema's fields
in snake case, with enums by name (`{"padding": "SAME", "fused_activation_function": "RELU"}`).
Every shape is static. Inputs and outputs keep the source model's axis order, with a batch of 1.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Quantisation:
    """real = scale * (integer - zero point), with one pair or one for each index of `axis`."""

    scales: tuple[float, ...]  # each is exactly a float32, as the .tflite file will hold it
    zero_points: tuple[int, ...]
    axis: int = 0

    @property
    def scale(self) -> float:
        return self.scales[0]

    @property
    def zero_point(self) -> int:
        return self.zero_points[0]


@dataclass(eq=False)
class Tensor:
    """Compared and hashed by identity; the name is only for people."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    quantisation: Quantisation | None = None
    data: NDArray[Any] | None = None  # set for a constant
    is_variable: bool = False  # state that an operator keeps between invocations

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize


@dataclass(eq=False)
class Node:
    op: str  # such as "FULLY_CONNECTED"
    inputs: list[Tensor | None]  # None for an optional input that is left out
    outputs: list[Tensor]
    options: dict[str, Any] = field(default_factory=dict)
    name: str = ""  # the layer of the source model that it came from

    def input(self, index: int) -> Tensor:
        """An input that the operator can't do without."""
        tensor = self.optional_input(index)
        if tensor is None:
            raise ValueError(f"{self.op} '{self.name}' lacks its input {index}")
        return tensor

    def optional_input(self, index: int) -> Tensor | None:
        return self.inputs[index] if index < len(self.inputs) else None

    @property
    def output(self) -> Tensor:
        return self.outputs[0]


@dataclass(eq=False)
class Graph:
    inputs: list[Tensor]
    outputs: list[Tensor]
    nodes: list[Node]  # in the order in which they run

    def copy(self) -> "Graph":
        """One that can be rewritten on its own. It shares the tensors."""
        nodes = [replace(node, inputs=list(node.inputs)) for node in self.nodes]
        return Graph(list(self.inputs), list(self.outputs), nodes)

    @property
    def is_float(self) -> bool:
        """Whether it is still to be quantised."""
        return any(tensor.dtype.kind == "f" for tensor in self.inputs)

    def tensors(self) -> list[Tensor]:
        """Every tensor once, in order of first use."""
        found = list(self.inputs)
        for node in self.nodes:
            found += [tensor for tensor in node.inputs if tensor is not None]
            found += node.outputs
        return list(dict.fromkeys(found + self.outputs))

    def producers(self) -> dict[Tensor, Node]:
        return {tensor: node for node in self.nodes for tensor in node.outputs}

    def consumers(self) -> dict[Tensor, list[Node]]:
        """The nodes that read each tensor, a node counting once for each time it does."""
        readers: dict[Tensor, list[Node]] = {tensor: [] for tensor in self.tensors()}
        for node in self.nodes:
            for tensor in node.inputs:
                if tensor is not None:
                    readers[tensor].append(node)
        return readers
