"""What an operator is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from implantc.core._face import Array
from implantc.export._graph import Node, Quantisation, Tensor

Shape = tuple[int, ...]

# Called with the node and an array for each input (None if it is left out), each with a leading
# axis of examples. Gives an array, or a list if the operator can have several outputs.
Run = Callable[..., Array | list[Array]]

INT8 = ("int8",)
INT8_AND_16 = ("int8", "int16")

# Options that a node may leave out. Any other is zero or false.
DEFAULT_OPTIONS: Mapping[str, Any] = {
    "padding": "SAME",
    "fused_activation_function": "NONE",
    "stride_h": 1,
    "stride_w": 1,
    "dilation_h_factor": 1,
    "dilation_w_factor": 1,
    "beta": 1.0,
    "mode": "REFLECT",
}


class UnsupportedError(Exception):
    """Why a node can't be compiled, worded to follow its name."""


def _no_check(node: Node) -> None:
    pass


@dataclass(frozen=True)
class Operator:
    """A TFLite built-in operator. Its C is written by its entry in `_kernels.writers`."""

    name: str
    summary: str
    options: str  # its table in TFLite's schema, if it has one
    shapes: Callable[[Node], Sequence[Shape]]  # of its outputs
    run_float: Run
    run_integer: Run | None = None  # None if the quantiser must replace it
    types: tuple[str, ...] = ()  # the integer activations that both TFLite Micro and we take
    check: Callable[[Node], None] = _no_check  # of an integer node; raises UnsupportedError
    operands: slice = field(default_factory=lambda: slice(0, 1))  # the rest are parameters
    same_scale: bool = False  # its operands and outputs share one scale and zero point
    fixed_output: Mapping[str, Quantisation] = field(default_factory=dict)  # by type
    elementwise: bool = False
    converts: bool = False  # its output's type may differ from its operands'
    max_rank: int = 6

    def operands_of(self, node: Node) -> list[Tensor]:
        return [node.input(index) for index in range(len(node.inputs))[self.operands]]


def option(node: Node, name: str) -> Any:
    return node.options.get(name, DEFAULT_OPTIONS.get(name, 0))


def require(condition: object, reason: str) -> None:
    if not condition:
        raise UnsupportedError(reason)


def constant(node: Node, index: int) -> Array:
    """An input whose values must be known when compiling."""
    tensor = node.input(index)
    if tensor.data is None:
        raise UnsupportedError(f"its input '{tensor.name}' is computed, and must be a constant")
    return tensor.data.reshape(tensor.shape)


def constant_list(node: Node, index: int) -> list[int]:
    return [int(value) for value in constant(node, index).ravel()]


def positive_axis(axis: int, rank: int) -> int:
    require(-rank <= axis < rank, f"it has no axis {axis}")
    return axis % rank


def same_shape(node: Node) -> list[Shape]:
    return [node.input(0).shape]


def with_rank(values: Array, rank: int) -> Array:
    """Add axes of length 1 after the examples, as broadcasting would before them."""
    return values.reshape(len(values), *[1] * (rank + 1 - values.ndim), *values.shape[1:])
