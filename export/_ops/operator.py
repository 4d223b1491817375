"""What an operator is."""

import enum
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from implantc.core._face import Array
from implantc.export._graph import Node, Quantisation, Tensor

Shape = tuple[int, ...]

# Called with the node and an array for each input (None if it is left out), each with a leading
# axis of examples. Gives an array, or a list if the operator can have several outputs.
Run = Callable[..., Array | list[Array]]

# Called with a float node, the scales that its operands were given, and their width in bits.
_Result = TypeVar("_Result")
ForScales = Callable[[Node, Sequence[float], int], _Result]

FUSED = "fused_activation_function"
INT8 = ("int8",)
INT8_AND_16 = ("int8", "int16")

# Options that a node may leave out. Any other is zero or false.
DEFAULT_OPTIONS: Mapping[str, Any] = {
    "padding": "SAME",
    FUSED: "NONE",
    "stride_h": 1,
    "stride_w": 1,
    "dilation_h_factor": 1,
    "dilation_w_factor": 1,
    "beta": 1.0,
    "mode": "REFLECT",
}


class UnsupportedError(Exception):
    """Why a node can't be compiled, worded to follow its name."""


class Kind(enum.Enum):
    """How outputs depend on operands, which tells the passes how a node can be cut up or joined."""

    ELEMENTWISE = enum.auto()  # each value on those in the same place, with broadcasting
    ROWS = enum.auto()  # each row of the last axis on the same row of the input
    SLIDING = enum.auto()  # on a window that slides over an image
    REDUCTION = enum.auto()  # on all values along the axes that its second input names
    RESHAPE = enum.auto()  # they are the same values, in the same order
    VIEW = enum.auto()  # they are read with a constant step along each axis
    SHUFFLE = enum.auto()  # they are read in any other order
    PAD = enum.auto()  # they are the same values, with a constant around them
    JOIN = enum.auto()  # they are the values of several operands, side by side
    OTHER = enum.auto()  # in no way that a pass can use, which is always safe to say


MOVING_KINDS = (Kind.RESHAPE, Kind.VIEW, Kind.SHUFFLE, Kind.PAD, Kind.JOIN)


def _no_check(node: Node) -> None:
    pass


@dataclass(frozen=True)
class Operator:
    """A TFLite built-in operator: all that the compiler knows of it, but for its C.

    The importers, the passes, the quantiser and the TFLite writer make their tables from these
    fields. The C is written by its entry in `_kernels.writers`.
    """

    name: str
    summary: str
    options: str  # its table in TFLite's schema, if it has one
    shapes: Callable[[Node], Sequence[Shape]]  # of its outputs
    run_float: Run
    run_integer: Run | None = None  # None if the quantiser must replace it
    types: tuple[str, ...] = ()  # the integer activations that both TFLite Micro and we take
    check: Callable[[Node], None] = _no_check  # of an integer node; raises UnsupportedError
    _: KW_ONLY

    # What it takes and computes.
    kind: Kind = Kind.OTHER
    operands: slice = field(default_factory=lambda: slice(0, 1))  # the rest are parameters
    max_rank: int = 6
    converts: bool = False  # its output's type may differ from its operands'
    selects: bool = False  # it compares values, and gives one of them as it is
    # If it is element-wise on real numbers: a function of its operands, and then of these options.
    formula: Callable[..., Array] | None = None
    formula_options: tuple[str, ...] = ()
    fuses_activation: bool = False  # a ReLU after it can become one of its options
    channel_axis: int | None = None  # of its second input, if that holds a filter for each channel
    weights: slice | None = None  # the inputs that count as weights, if not its constant operands
    multiplies: Callable[[Node], int] = lambda node: 0  # in one run

    # How it is quantised. By default, its output gets a scale that suits the calibration data.
    same_scale: bool = False  # its operands and outputs share one scale and zero point
    fixed_output: Mapping[str, Quantisation] = field(default_factory=dict)  # by type
    finest_scale: ForScales[float] = lambda node, scales, bits: 0.0  # that its output can have
    options_for_scales: ForScales[Mapping[str, Any]] = lambda node, scales, bits: node.options
    needs_int16: Callable[[Node], bool] = lambda node: False
    saturates_at: float = math.inf  # beyond this size, an input changes nothing
    jumps: bool = False  # its formula isn't continuous
    prefers_table: bool = False  # it becomes one although TFLite Micro has it in both widths

    # How it is written for TFLite.
    implied_options: Callable[[Node], Mapping[str, Any]] = lambda node: {}  # by its tensors
    required_bias: int | None = None  # the input that an interpreter can't do without
    version: int = 1
    resolver_name: str = ""  # in TFLite Micro's resolver, if that isn't its name in title case

    @property
    def elementwise(self) -> bool:
        return self.kind is Kind.ELEMENTWISE

    @property
    def has_one_operand(self) -> bool:
        return self.operands.stop is not None and self.operands.stop - self.operands.start == 1

    @property
    def keeps_values(self) -> bool:
        """Whether each value that it gives is one of its operands', or padding."""
        return self.selects or self.kind in MOVING_KINDS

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
