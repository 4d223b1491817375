"""The operators that Keras models and float TFLite files share, by their names in TensorFlow."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement, reductions
from implantc.export._importers.lowering.values import (
    Operand,
    checked_shape,
    expand_dims,
    fixed,
    move_axis,
    reshape,
    squeeze,
    transpose,
)


@dataclass(frozen=True)
class TensorFlowCall(ABC):
    inputs: list[Any]

    def __getitem__(self, index: int) -> Any:
        return self.inputs[index]

    @abstractmethod
    def get(self, name: str) -> Any:
        """One of the node's options."""

    def has(self, index: int) -> bool:
        return index < len(self.inputs) and self.inputs[index] is not None

    def fixed(self, index: int) -> Array:
        return fixed(self[index], "a weight, an axis or a size")

    def numbers(self, index: int) -> list[Any]:
        return list(self.fixed(index).ravel().tolist())


def reduce(kind: str, call: TensorFlowCall) -> Operand:
    return reductions.reduce(kind, call[0], call.numbers(1), call.get("keep_dims"))


def pad(call: TensorFlowCall, mode: str = "constant") -> Operand:
    fill = call.numbers(2)[0] if call.has(2) else 0.0
    return movement.pad(call[0], call.fixed(1).tolist(), mode, fill)


def gather(call: TensorFlowCall, axis: int) -> Operand:
    x, picks, shared = call[0], call[1], call.get("batch_dims")
    if not shared:
        return movement.gather(x, picks, axis)
    # Each place along the shared first axes has its own picks.
    picks, places = fixed(picks, "its index"), movement.places_of(x)
    batch = picks.shape[:shared]
    taken = [places[at].take(picks[at], axis % x.ndim - len(batch)) for at in np.ndindex(batch)]
    return movement.gather_places(x, np.reshape(taken, batch + taken[0].shape))


def split_evenly(x: Operand, axis: int, count: int) -> list[Operand]:
    return movement.split(x, axis, [x.shape[axis] // count] * checked_shape([count])[0])


def _split_by_sizes(call: TensorFlowCall) -> list[Operand]:
    x, sizes, axis = call[0], call.numbers(1), call.numbers(2)[0]
    rest = x.shape[axis] - sum(size for size in sizes if size >= 0)
    return movement.split(x, axis, [rest if size < 0 else size for size in sizes])


def _unpack(call: TensorFlowCall) -> list[Operand]:
    x, axis = call[0], call.get("axis")
    return [squeeze(part, [axis]) for part in split_evenly(x, axis, x.shape[axis])]


def _slice(call: TensorFlowCall) -> Operand:
    x: Operand = call[0]
    for axis, (start, size) in enumerate(zip(call.numbers(1), call.numbers(2), strict=True)):
        x = movement.take_range(x, axis, start, None if size < 0 else start + size)
    return x


def _strided_slice(call: TensorFlowCall) -> Operand:
    def is_set(mask: str, index: int) -> bool:
        return bool(call.get(f"{mask}_mask") >> index & 1)

    x: Operand = call[0]
    entries = list(zip(call.numbers(1), call.numbers(2), call.numbers(3), strict=True))
    axis = 0
    for index, (start, stop, step) in enumerate(entries):
        if is_set("ellipsis", index):
            later = range(index + 1, len(entries))
            axis = x.ndim - sum(not is_set("new_axis", other) for other in later)
        elif is_set("new_axis", index):
            x, axis = expand_dims(x, [axis]), axis + 1
        elif is_set("shrink_axis", index):
            x = movement.gather(x, np.asarray(start), axis)
        else:
            start = None if is_set("begin", index) else start
            stop = None if is_set("end", index) else stop
            x, axis = movement.take_range(x, axis, start, stop, step), axis + 1
    return x


def _resize(call: TensorFlowCall, *, is_linear: bool) -> Operand:
    x: Operand = call[0]
    size, aligned = call.numbers(1), call.get("align_corners")
    centre = 0.5 * call.get("half_pixel_centers")
    checked_shape((x.shape[0], *size, x.shape[3]))
    for axis, wanted in enumerate(size, 1):
        length = x.shape[axis]
        step = (length - 1) / max(wanted - 1, 1) if aligned else length / wanted
        positions = (np.arange(wanted, dtype=np.float32) + centre) * np.float32(step)
        if is_linear:
            x = movement.interpolate(x, axis, positions - centre)
        else:
            x = movement.gather(
                x, np.minimum(np.floor(positions + 0.5 * aligned), length - 1), axis
            )
    return x


def _space_to_batch(call: TensorFlowCall) -> Operand:
    x = movement.pad(call[0], [(0, 0), *call.fixed(2).tolist(), (0, 0)])
    for axis, block in reversed(list(enumerate(call.numbers(1), 1))):
        split = reshape(x, (*x.shape[:axis], -1, block, *x.shape[axis + 1 :]))
        moved = move_axis(split, axis + 1, 0)
        x = reshape(moved, (-1, *moved.shape[2:]))
    return x


def _batch_to_space(call: TensorFlowCall) -> Operand:
    x = call[0]
    for axis, block in enumerate(call.numbers(1), 1):
        moved = move_axis(reshape(x, (block, -1, *x.shape[1:])), 0, axis + 1)
        x = reshape(moved, (*moved.shape[:axis], -1, *moved.shape[axis + 2 :]))
    return movement.pad(x, [(0, 0), *(-call.fixed(2)).tolist(), (0, 0)])


SHARED_OPERATORS: dict[str, Callable[[TensorFlowCall], Operand | Sequence[Operand]]] = {
    **dict.fromkeys(("Select", "SelectV2"), lambda c: ew.where(c[0], c[1], c[2])),
    **dict.fromkeys(("Minimum", "LogicalAnd"), lambda c: ew.minimum(c[0], c[1])),
    **dict.fromkeys(("Maximum", "LogicalOr"), lambda c: ew.maximum(c[0], c[1])),
    "Add": lambda c: ew.add(c[0], c[1]),
    "AddN": lambda c: functools.reduce(ew.add, c.inputs),
    "Sub": lambda c: ew.subtract(c[0], c[1]),
    "Mul": lambda c: ew.multiply(c[0], c[1]),
    "Pow": lambda c: ew.power(c[0], c[1]),
    "Neg": lambda c: ew.negate(c[0]),
    "Square": lambda c: ew.square(c[0]),
    "SquaredDifference": lambda c: ew.square(ew.subtract(c[0], c[1])),
    "Greater": lambda c: ew.greater(c[0], c[1]),
    "Less": lambda c: ew.greater(c[1], c[0]),
    "GreaterEqual": lambda c: ew.logical_not(ew.greater(c[1], c[0])),
    "LessEqual": lambda c: ew.logical_not(ew.greater(c[0], c[1])),
    "LogicalNot": lambda c: ew.logical_not(c[0]),
    "Relu6": lambda c: ew.clip(c[0], 0, 6),
    "LeakyRelu": lambda c: ew.leaky_relu(c[0], c.get("alpha")),
    "LogSoftmax": lambda c: reductions.log_softmax(c[0], -1),
    "Mean": lambda c: reduce("MEAN", c),
    "Sum": lambda c: reduce("SUM", c),
    "Shape": lambda c: np.array(c[0].shape, np.int32),
    "Squeeze": lambda c: squeeze(c[0], c.get("squeeze_dims") or None),
    "ExpandDims": lambda c: expand_dims(c[0], c.numbers(1)),
    "Transpose": lambda c: transpose(c[0], c.numbers(1)),
    "Pack": lambda c: movement.stack(c.inputs, c.get("axis")),
    "Unpack": _unpack,
    "SplitV": _split_by_sizes,
    "Slice": _slice,
    "StridedSlice": _strided_slice,
    "Pad": pad,
    "MirrorPad": lambda c: pad(c, c.get("mode").lower()),
    "Tile": lambda c: movement.tile(c[0], c.numbers(1)),
    "BroadcastTo": lambda c: movement.broadcast_to(c[0], c.numbers(1)),
    "ReverseV2": lambda c: functools.reduce(movement.flip, c.numbers(1), c[0]),
    "ResizeBilinear": lambda c: _resize(c, is_linear=True),
    "ResizeNearestNeighbor": lambda c: _resize(c, is_linear=False),
    "SpaceToBatchND": _space_to_batch,
    "BatchToSpaceND": _batch_to_space,
}
