"""Values that an importer computes with, and the builder that records the nodes behind them.

A value is a view of a tensor. Transposing or reshaping it only changes the view, and data is moved
when an operator needs another order. So channels-first models run channels-last from end to end.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.checks import MAX_ELEMENTS, MAX_NODES
from implantc.export._ops.operator import Shape
from implantc.export._passes.editor import FLOAT, constant, indices, make_node

_KEEPS_INFINITY = (
    "RESHAPE",
    "TRANSPOSE",
    "GATHER",
    "SLICE",
    "ADD",
    "MUL",
    "MINIMUM",
    "MAX_POOL_2D",
)


class LoweringError(Exception):
    """A node that can't be compiled. The message is the cause, then the remedy."""


class TooLargeError(Exception):
    """A model beyond the limits, on which no more time is spent."""


def checked_shape(shape: Iterable[Any]) -> Shape:
    sizes = tuple(int(size) for size in shape)
    if any(size < 0 for size in sizes):
        raise ValueError(f"the shape {sizes} has a negative size")
    if math.prod(max(size, 1) for size in sizes) > MAX_ELEMENTS:
        raise TooLargeError(f"a tensor of shape {sizes}, and the limit is {MAX_ELEMENTS:,} values")
    return sizes


@dataclass(frozen=True, eq=False)
class Value:
    builder: "Builder"
    tensor: Tensor
    shape: Shape
    order: Shape  # the axes as they lie in the tensor's memory, the slowest first

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.tensor.size

    @property
    def stored_shape(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.order)

    def lies_in(self, order: Iterable[int]) -> bool:
        return self._long(order) == self._long(self.order)

    def _long(self, axes: Iterable[int]) -> list[int]:
        return [axis for axis in axes if self.shape[axis] > 1]

    def laid(self, order: Iterable[int], shape: Iterable[int]) -> Tensor:
        """A tensor of `shape` that holds the value with its axes in `order`."""
        wanted, held = self._long(order), self._long(self.order)
        tensor = self.tensor
        if wanted != held:
            # Axes that stay side by side move as one.
            runs: list[list[int]] = []
            for axis in wanted:
                if runs and held.index(axis) == held.index(runs[-1][-1]) + 1:
                    runs[-1].append(axis)
                else:
                    runs.append([axis])
            if len(runs) > 5:
                raise LoweringError("it reorders more than 5 axes at once; merge some axes first")
            stored = sorted(runs, key=lambda run: held.index(run[0]))
            sizes = [math.prod(self.shape[axis] for axis in run) for run in stored]
            permutation = [stored.index(run) for run in runs]
            inputs = [self.builder.reshaped(tensor, sizes), indices(permutation)]
            tensor = self.builder.add("TRANSPOSE", inputs, [sizes[axis] for axis in permutation])
        return self.builder.reshaped(tensor, shape)


# Constants stay NumPy arrays, so that shape arithmetic folds as it is met.
Operand: TypeAlias = Value | Array


@dataclass(frozen=True)
class Levels:
    """How some integers were made of real values, in a model that is already quantised."""

    real: Value
    scale: float
    zero_point: int
    lowest: int  # of the 256 levels of their type
    limits: tuple[int, int]  # which they are clipped to


class Builder:
    def __init__(self) -> None:
        self.inputs: list[Tensor] = []
        self.nodes: list[Node] = []
        self.name = ""  # of the source's layer that is being lowered
        self.notices: list[str] = []
        self.whole: set[Tensor] = set()  # known to hold only whole numbers
        self.truths: set[Tensor] = set()  # the inputs that hold only 0 and 1
        self.ceilings: dict[Tensor, Tensor] = {}  # what can stand for a fill before a softmax
        self.infinite: set[Tensor] = set()  # in which -UNBOUNDED may stand for minus infinity
        self.masks: dict[Value, Operand] = {}  # of scores: the term that hides some of them
        self.spectra: dict[Tensor, Value] = {}  # the real signal that each is the transform of
        self.levels: dict[Value, Levels] = {}
        # Of a softmax: where the source has NaN, as a whole row was hidden.
        self.undefined: dict[Value, Callable[[], Operand]] = {}

    def input(self, name: str, shape: Iterable[int]) -> Value:
        sizes = checked_shape(shape)
        self.inputs.append(Tensor(name, sizes or (1,), FLOAT))
        return self.view(self.inputs[-1], sizes)

    def view(
        self, tensor: Tensor, shape: Iterable[int], order: Iterable[int] | None = None
    ) -> Value:
        sizes = tuple(int(size) for size in shape)
        if math.prod(sizes) != tensor.size:
            raise ValueError(f"{tensor.size} values don't have the shape {sizes}")
        return Value(self, tensor, sizes, tuple(range(len(sizes)) if order is None else order))

    def add(
        self, op: str, inputs: Sequence[Tensor | None], shape: Iterable[int], **options: Any
    ) -> Tensor:
        sizes = checked_shape(shape)
        if 0 in sizes:
            raise ValueError(f"its output would be empty, of shape {sizes}")
        if len(self.nodes) >= 4 * MAX_NODES:
            raise TooLargeError(f"more than {MAX_NODES:,} operators once it is unrolled")
        self.nodes.append(make_node(op, inputs, sizes, self.name, **options))
        if op in _KEEPS_INFINITY and self.infinite.intersection(inputs):
            self.infinite.add(self.nodes[-1].output)
        return self.nodes[-1].output

    def reshaped(self, tensor: Tensor, shape: Iterable[int]) -> Tensor:
        sizes = tuple(shape) or (1,)
        if math.prod(sizes) != tensor.size:
            raise ValueError(f"{tensor.size} values don't have the shape {sizes}")
        if sizes == tensor.shape:
            return tensor
        return self.add("RESHAPE", [tensor, indices(sizes)], sizes)

    def finish(self, outputs: Sequence[tuple[str, Value]]) -> Graph:
        """The graph, each of whose outputs is a tensor of its own in the source's axis order."""
        tensors = []
        for name, value in outputs:
            self.name = name
            shape = value.shape or (1,)
            stored = value.laid(range(value.ndim), shape)
            tensors.append(self.add("RESHAPE", [stored, indices(shape)], shape))
        return Graph(self.inputs, tensors, self.nodes)


def operand(x: Operand | float) -> Operand:
    return x if isinstance(x, Value) else np.asarray(x)


def fixed(x: Operand | None, what: str) -> Array:
    """An operand that has to be known when compiling."""
    if x is None:
        raise ValueError(f"{what} is missing")
    if isinstance(x, Value):
        raise LoweringError(f"{what} depends on the input; make it a constant")
    return x


def lay(x: Operand, order: Iterable[int], shape: Iterable[int]) -> Tensor:
    """As `Value.laid`, for constants too."""
    if isinstance(x, Value):
        return x.laid(order, shape)
    return constant(x.transpose(tuple(order)).reshape(tuple(shape)))


def axis_of(x: Operand, axis: int, extra: int = 0) -> int:
    rank = x.ndim + extra
    if not -rank <= axis < rank:
        raise ValueError(f"there is no axis {axis} in the shape {x.shape}")
    return int(axis) % rank


def transpose(x: Operand, permutation: Iterable[int]) -> Operand:
    axes = [axis_of(x, axis) for axis in permutation]
    if sorted(axes) != list(range(x.ndim)):
        raise ValueError(f"{axes} isn't an order of the axes of {x.shape}")
    if not isinstance(x, Value):
        return x.transpose(axes)
    return x.builder.view(x.tensor, [x.shape[a] for a in axes], [axes.index(a) for a in x.order])


def move_axis(x: Operand, source: int, destination: int) -> Operand:
    axes = list(range(x.ndim))
    axes.insert(axis_of(x, destination), axes.pop(axis_of(x, source)))
    return transpose(x, axes)


def reshape(x: Operand, shape: Iterable[int]) -> Operand:
    sizes = [int(size) for size in shape]
    if not isinstance(x, Value):
        return x.reshape(sizes)
    # NumPy knows when a reshaping is only a view, and what its strides are then.
    stored = np.empty(x.stored_shape, np.int8).transpose(np.argsort(x.order).astype(int))
    try:
        view = stored.reshape(sizes, copy=False)
    except ValueError:
        resolved = np.empty(x.size, np.int8).reshape(sizes).shape
        return x.builder.view(x.laid(range(x.ndim), [x.size]), resolved)
    order = sorted(range(view.ndim), key=lambda a: (view.shape[a] > 1, -view.strides[a]))
    return x.builder.view(x.tensor, view.shape, order)


def with_rank(x: Operand, rank: int) -> Operand:
    return x if x.ndim == rank else reshape(x, (1,) * (rank - x.ndim) + x.shape)


def expand_dims(x: Operand, axes: Sequence[int]) -> Operand:
    shape = list(x.shape)
    for axis in sorted(axis_of(x, axis, len(axes)) for axis in axes):
        shape.insert(axis, 1)
    return reshape(x, shape)


def squeeze(x: Operand, axes: Iterable[int] | None = None) -> Operand:
    if axes is None:
        return reshape(x, [size for size in x.shape if size != 1])
    dropped = {axis_of(x, axis) for axis in axes}
    return reshape(x, [size for axis, size in enumerate(x.shape) if axis not in dropped])


def merge_axes(sizes: Sequence[int], kinds: Sequence[Any], own: Shape) -> list[tuple[int, Any]]:
    """Few axes, each with its size and kind, in place of stored axes whose neighbours are alike.

    The tensor's `own` shape is kept where it has no axis of mixed kinds, which saves a reshape.
    """
    merged: list[tuple[int, Any]] = []
    for size, kind in zip(sizes, kinds, strict=True):
        if size > 1 and merged and merged[-1][1] == kind:
            merged[-1] = (merged[-1][0] * size, kind)
        elif size > 1:
            merged.append((size, kind))
    merged = merged or [(1, kinds[-1] if kinds else None)]
    if len(own) > 4 or math.prod(own) != math.prod(sizes):
        return merged
    result, queue = [], merged[::-1]
    left, kind = queue.pop()
    for size in own:
        if left == 1 and size > 1:
            left, kind = queue.pop()
        if left % size:
            return merged
        left //= size
        result.append((size, kind))
    return result
