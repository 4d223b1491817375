"""Slicing, joining, gathering and padding: whatever moves values without changing them."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    axis_of,
    checked_shape,
    expand_dims,
    fixed,
    lay,
    move_axis,
    reshape,
    with_rank,
)
from implantc.export._ops.movement import MOST_JOINED
from implantc.export._ops.operator import FUSED, Shape
from implantc.export._passes.editor import INDEX, constant, indices


def _around(x: Value, axis: int) -> tuple[Shape, int]:
    """A shape for `x` as it is stored in which `axis` is one axis, and which one that is."""
    place = x.order.index(axis)
    outer, length = math.prod(x.stored_shape[:place]), x.shape[axis]
    own = x.tensor.shape
    for index, size in enumerate(own):
        if len(own) <= 4 and size == length and math.prod(own[:index]) == outer:
            return own, index
    return (outer, length, x.size // outer // length), 1


def _resized(shape: Shape, axis: int, size: int) -> Shape:
    return (*shape[:axis], size, *shape[axis + 1 :])


def take_range(
    x: Operand, axis: int, start: int | None, stop: int | None, step: int = 1
) -> Operand:
    """As Python slices."""
    axis = axis_of(x, axis)
    if not isinstance(x, Value):
        return x[(slice(None),) * axis + (slice(start, stop, step),)]
    picked = range(x.shape[axis])[start:stop:step]
    result_shape = _resized(x.shape, axis, len(picked))
    if not picked:
        return np.zeros(result_shape, np.float32)
    if picked == range(x.shape[axis]):
        return x
    shape, at = _around(x, axis)
    sizes = _resized(shape, at, len(picked))
    tensor = x.builder.reshaped(x.tensor, shape)
    begin = indices(_resized((0,) * len(shape), at, min(picked[0], picked[-1])))
    if len(picked) > 1 and abs(step) > 1:
        end = indices(_resized(shape, at, max(picked[0], picked[-1]) + 1))
        strides = indices(_resized((1,) * len(shape), at, abs(step)))
        tensor = x.builder.add("STRIDED_SLICE", [tensor, begin, end, strides], sizes)
    elif sizes != shape:
        tensor = x.builder.add("SLICE", [tensor, begin, indices(sizes)], sizes)
    if len(picked) > 1 and step < 0:
        tensor = x.builder.add("REVERSE_V2", [tensor, indices([at])], sizes)
    return x.builder.view(tensor, result_shape, x.order)


def flip(x: Operand, axis: int) -> Operand:
    return take_range(x, axis, None, None, -1)


def split(x: Operand, axis: int, sizes: Iterable[int]) -> list[Operand]:
    edges = np.cumsum([0, *sizes]).tolist()
    if edges[-1] != x.shape[axis]:
        raise ValueError(f"the parts don't add up to {x.shape[axis]}")
    return [take_range(x, axis, start, stop) for start, stop in itertools.pairwise(edges)]


def concatenate(parts: Sequence[Operand], axis: int) -> Operand:
    checked_shape([sum(part.size for part in parts)])
    parts = [part for part in parts if part.size] or parts[:1]
    computed = [part for part in parts if isinstance(part, Value)]
    if len(parts) == 1:
        return parts[0]
    if not computed:
        return np.concatenate([np.asarray(part) for part in parts], axis)
    lead = max(computed, key=lambda part: part.size)
    axis = axis_of(lead, axis)
    if len({_resized(part.shape, axis, 0) for part in parts}) > 1:
        raise ValueError(f"the shapes {[part.shape for part in parts]} can't be joined")
    if len(parts) > MOST_JOINED:
        groups = [parts[at : at + MOST_JOINED] for at in range(0, len(parts), MOST_JOINED)]
        return concatenate([concatenate(group, axis) for group in groups], axis)
    if lead.shape[axis] == 1:
        # An axis of one can be said to lie anywhere, so it goes where the source model has it.
        order = [other for other in lead.order if other != axis]
        later = [at for at, other in enumerate(order) if other > axis and lead.shape[other] > 1]
        order.insert(min(later, default=len(order)), axis)
        lead = lead.builder.view(lead.tensor, lead.shape, order)
    shape, at = _around(lead, axis)
    inputs = [lay(part, lead.order, _resized(shape, at, part.shape[axis])) for part in parts]
    length = sum(part.shape[axis] for part in parts)
    result = lead.builder.add(
        "CONCATENATION", inputs, _resized(shape, at, length), axis=at, **{FUSED: "NONE"}
    )
    return lead.builder.view(result, _resized(lead.shape, axis, length), lead.order)


def stack(parts: Sequence[Operand], axis: int) -> Operand:
    return concatenate([expand_dims(part, [axis]) for part in parts], axis)


def gather(x: Operand, picks: Operand, axis: int) -> Operand:
    axis = axis_of(x, axis)
    shape = checked_shape((*x.shape[:axis], *picks.shape, *x.shape[axis + 1 :]))
    if isinstance(picks, Value):
        return _look_up(fixed(x, "a table that is indexed by computed values"), picks, axis)
    if not isinstance(x, Value):
        return np.asarray(x.take(picks.astype(np.int64), axis))
    flat = np.arange(x.shape[axis])[picks.astype(np.int64).ravel()]
    if not flat.size:
        return np.zeros(shape, np.float32)
    step = int(flat[1] - flat[0]) if len(flat) > 1 else 1
    if step and (np.diff(flat) == step).all():
        stop = int(flat[-1]) + step
        return reshape(take_range(x, axis, int(flat[0]), stop if stop >= 0 else None, step), shape)
    stored, at = _around(x, axis)
    inputs = [x.builder.reshaped(x.tensor, stored), indices(flat)]
    result = x.builder.add("GATHER", inputs, _resized(stored, at, len(flat)), axis=at, batch_dims=0)
    return reshape(x.builder.view(result, _resized(x.shape, axis, len(flat)), x.order), shape)


def _look_up(table: Array, picks: Value, axis: int) -> Operand:
    """An embedding. The indices are held within the table, as the chip can't raise an error."""
    if axis != 0 or len(table) > 2**15:
        raise LoweringError("it isn't a look-up among at most 32,768 rows; use nn.Embedding")
    builder = picks.builder
    held = ew.minimum(ew.binary("MAXIMUM", picks, 0), len(table) - 1)
    whole = builder.add("CAST", [lay(held, range(picks.ndim), [picks.size])], [picks.size])
    whole.dtype = INDEX
    rows = constant(table.reshape(len(table), -1), f"{builder.name}/table")
    result = builder.add("GATHER", [rows, whole], (picks.size, rows.shape[1]), axis=0, batch_dims=0)
    return builder.view(result, picks.shape + table.shape[1:])


def gather_places(x: Operand, places: Array) -> Operand:
    """Any rearrangement, given as what it makes of `places_of(x)`."""
    return gather(reshape(x, [-1]), places, 0)


def places_of(x: Operand) -> Array:
    return np.arange(x.size).reshape(x.shape)


def repeat(x: Operand, axis: int, times: int) -> Operand:
    """Each value `times` over, as numpy.repeat."""
    axis = axis_of(x, axis)
    checked_shape((x.size, times))
    return gather(x, np.arange(x.shape[axis]).repeat(times), axis)


def tile(x: Operand, times: Sequence[int]) -> Operand:
    checked_shape((x.size, *times))
    if not isinstance(x, Value):
        return np.tile(x, times)
    for axis, count in enumerate(times):
        x = gather(x, np.tile(np.arange(x.shape[axis]), count), axis)
    return x


def broadcast_to(x: Operand, shape: Iterable[int]) -> Operand:
    full = checked_shape(np.broadcast_shapes(x.shape, checked_shape(shape)))
    if not isinstance(x, Value):
        return np.broadcast_to(x, full)
    x = with_rank(x, len(full))
    return tile(x, [size // own for size, own in zip(full, x.shape, strict=True)])


def pad(
    x: Operand, widths: Sequence[Sequence[int]], mode: str = "constant", fill: float = 0.0
) -> Operand:
    """The modes are NumPy's. A negative width crops."""
    if len(widths) != x.ndim:
        raise ValueError(f"{len(widths)} pairs of widths don't suit the shape {x.shape}")
    for axis, (before, after) in enumerate(widths):
        x = take_range(x, axis, max(-before, 0), x.shape[axis] + min(after, 0))
        before, after = max(int(before), 0), max(int(after), 0)
        checked_shape(_resized(x.shape, axis, x.shape[axis] + before + after))
        if not before and not after:
            continue
        if mode != "constant":
            picks = np.pad(np.arange(x.shape[axis]), (before, after), mode)  # type: ignore[call-overload]
            ends = [picks[:before], picks[len(picks) - after :]]
            x = concatenate([gather(x, ends[0], axis), x, gather(x, ends[1], axis)], axis)
        elif isinstance(x, Value) and np.isinf(fill):
            raise LoweringError("it pads with infinity; repeat the edge, or let the pooling pad")
        elif isinstance(x, Value) and fill == 0:
            x = _pad_with_zeros(x, axis, before, after)
        else:
            dtype = np.float32 if isinstance(x, Value) else x.dtype
            ends = [np.full(_resized(x.shape, axis, n), fill, dtype) for n in (before, after)]
            x = concatenate([ends[0], x, ends[1]], axis)
    return x


def _pad_with_zeros(x: Value, axis: int, before: int, after: int) -> Value:
    shape, at = _around(x, axis)
    widths = np.zeros((len(shape), 2), int)
    widths[at] = before, after
    length = x.shape[axis] + before + after
    inputs = [x.builder.reshaped(x.tensor, shape), indices(widths)]
    result = x.builder.add("PAD", inputs, _resized(shape, at, length))
    return x.builder.view(result, _resized(x.shape, axis, length), x.order)


def interpolate(x: Operand, axis: int, positions: Array) -> Operand:
    """The values at fractional `positions` along `axis`, on straight lines between neighbours."""
    positions = np.clip(positions, 0, x.shape[axis] - 1)
    below, above = np.floor(positions), np.ceil(positions)
    share = move_axis(with_rank(positions - below, x.ndim), -1, axis)
    return ew.add(
        ew.multiply(gather(x, below, axis), ew.subtract(1, share)),
        ew.multiply(gather(x, above, axis), share),
    )
