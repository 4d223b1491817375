"""ONNX's operators on shapes, and those that only move values."""

import math

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.from_onnx.table import OPERATORS, Call, lowers
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    checked_shape,
    expand_dims,
    fixed,
    reshape,
    squeeze,
    transpose,
)

OPERATORS.update(
    Identity=lambda c: c[0],
    Shape=lambda c: np.array(c[0].shape, np.int64)[c.get("start", 0) : c.get("end")],
    Size=lambda c: np.array(c[0].size, np.int64),
    Flatten=lambda c: reshape(c[0], (math.prod(c[0].shape[: c.get("axis", 1)]), -1)),
    Squeeze=lambda c: squeeze(c[0], c.numbers("axes", 1)),
    Unsqueeze=lambda c: expand_dims(c[0], c.numbers("axes", 1)),
    Transpose=lambda c: transpose(c[0], c.get("perm", range(c[0].ndim)[::-1])),
    Concat=lambda c: movement.concatenate(c.all(), c.required("axis")),
    Gather=lambda c: movement.gather(c[0], c[1], c.get("axis", 0)),
    Tile=lambda c: movement.tile(c[0], c.numbers("repeats", 1)),
    EyeLike=lambda c: np.eye(c[0].shape[0], c[0].shape[1], c.get("k", 0), np.float32),
)


@lowers("Constant")
def _constant(call: Call) -> Operand:
    (name,) = call.attributes
    if name == "sparse_value":
        raise LoweringError("it is sparse; export the model with dense weights")
    return np.asarray(call.get(name), np.float32 if "float" in name else None)


@lowers("ConstantOfShape")
def _filled(call: Call) -> Operand:
    value = call.get("value", np.zeros(1, np.float32))
    return np.full(checked_shape(call.numbers("shape", 0)), value.item(), value.dtype)


@lowers("Range")
def _range(call: Call) -> Operand:
    start, stop, step = (fixed(x, "its range") for x in call.all())
    checked_shape([max((stop.item() - start.item()) // step.item(), 0)])
    return np.asarray(np.arange(start.item(), stop.item(), step.item()), start.dtype)


@lowers("Reshape")
def _reshape(call: Call) -> Operand:
    x, shape = call[0], call.numbers("shape", 1)
    if not call.get("allowzero"):
        shape = [size or x.shape[axis] for axis, size in enumerate(shape)]
    batch = call.surplus_batch
    if batch > 1:
        multiples = [axis for axis, size in enumerate(shape) if size > 0 and size % batch == 0]
        known = abs(math.prod(shape))
        is_baked_in = known == x.size * batch or (-1 in shape and shape[0] == batch)
        if multiples and is_baked_in:
            shape[shape.index(batch) if batch in shape else multiples[0]] //= batch
    return reshape(x, shape)


@lowers("Expand")
def _expand(call: Call) -> Operand:
    return movement.broadcast_to(call[0], call.numbers("shape", 1))


@lowers("Slice")
def _slice(call: Call) -> Operand:
    x, starts = call[0], call.numbers("starts", 1)
    axes = call.numbers("axes", 3, range(len(starts)))
    steps = call.numbers("steps", 4, [1] * len(starts))
    for axis, start, stop, step in zip(axes, starts, call.numbers("ends", 2), steps, strict=True):
        x = movement.take_range(x, axis, start, stop, step)
    return x


@lowers("Split")
def _split(call: Call) -> list[Operand]:
    axis, sizes = call.get("axis", 0), call.numbers("split", 1)
    if sizes is None:
        length, count = call[0].shape[axis], len(call.used)
        share = -(-length // count)
        sizes = [share] * (count - 1) + [length - share * (count - 1)]
    return movement.split(call[0], axis, sizes)


@lowers("Pad")
def _pad(call: Call) -> Operand:
    x, pads = call[0], call.numbers("pads", 1) or call.required("paddings")
    axes = call.numbers("axes", 3, range(x.ndim))
    widths = [(0, 0)] * x.ndim
    for axis, before, after in zip(axes, pads[: len(axes)], pads[len(axes) :], strict=True):
        widths[axis] = (before, after)
    fill = np.ravel(call.numbers("value", 2, 0.0) or 0.0)[0]
    return movement.pad(x, widths, call.get("mode", "constant"), fill)


@lowers("Trilu")
def _triangle(call: Call) -> Operand:
    (diagonal,) = call.numbers("k", 1, [0])
    ones = np.ones(call[0].shape[-2:], bool)
    kept = np.triu(ones, diagonal) if call.get("upper", 1) else np.tril(ones, diagonal)
    return ew.where(kept, call[0], np.zeros((), getattr(call[0], "dtype", np.float32)))


@lowers("GatherElements")
def _gather_elements(call: Call) -> Operand:
    picks, axis = fixed(call[1], "its index"), call.get("axis", 0)
    grid = list(np.indices(picks.shape))
    grid[axis] = picks
    return movement.gather_places(call[0], movement.places_of(call[0])[tuple(grid)])


@lowers("GatherND")
def _gather_points(call: Call) -> Operand:
    if call.get("batch_dims"):
        raise LoweringError("it has batch axes; index one axis at a time")
    points = tuple(np.moveaxis(fixed(call[1], "its index"), -1, 0))
    return movement.gather_places(call[0], np.asarray(movement.places_of(call[0])[points]))


@lowers("ScatterND", "ScatterElements")
def _scatter(call: Call) -> Operand:
    """Assignment to a slice, as a choice from the old values joined with the new."""
    if call.get("reduction", "none") != "none":
        raise LoweringError("it accumulates; multiply by a constant matrix")
    x, picks, updates = call[0], fixed(call[1], "its index"), call[2]
    if call.op == "ScatterND":
        points = list(np.moveaxis(picks, -1, 0))
    else:
        points = list(np.indices(picks.shape))
        points[call.get("axis", 0)] = picks
    places = movement.places_of(x)
    places[tuple(points)] = movement.places_of(updates) + x.size
    both = movement.concatenate([reshape(x, [-1]), reshape(updates, [-1])], 0)
    return movement.gather_places(both, places)


@lowers("DepthToSpace")
def _depth_to_space(call: Call) -> Operand:
    (batch, _, height, width), block = call[0].shape, call.required("blocksize")
    if call.get("mode", "DCR") == "DCR":
        shape, order = (batch, block, block, -1, height, width), (0, 3, 4, 1, 5, 2)
    else:
        shape, order = (batch, -1, block, block, height, width), (0, 1, 4, 2, 5, 3)
    moved = transpose(reshape(call[0], shape), order)
    return reshape(moved, (batch, -1, height * block, width * block))


@lowers("Resize", "Upsample")
def _resize(call: Call) -> Operand:
    x, mode = call[0], call.get("mode", "nearest")
    is_old = call.op == "Upsample" or call.opset < 11
    if mode not in ("nearest", "linear") or call.get("antialias"):
        raise LoweringError("it is cubic or anti-aliased; use the mode 'nearest' or 'linear'")
    if call.get("keep_aspect_ratio_policy", "stretch") != "stretch":
        raise LoweringError("it keeps the aspect ratio; state the size that it should give")
    axes = call.get("axes", range(x.ndim))
    scales, sizes = call.numbers("scales", 1 if is_old else 2), call.numbers("sizes", 3)
    rule = "asymmetric" if is_old else call.get("coordinate_transformation_mode", "half_pixel")
    rounding = call.get("nearest_mode", "round_prefer_floor")
    for index, axis in enumerate(axes):
        length = x.shape[axis]
        scale = sizes[index] / length if sizes else scales[index]
        size = sizes[index] if sizes else int(np.float32(length) * np.float32(scale))
        checked_shape((x.size // length, size))
        positions = np.clip(_source_positions(rule, length, size, scale), 0, length - 1)
        if mode == "linear":
            x = movement.interpolate(x, axis, positions)
        else:
            # Opset 10 rounds up where it shrinks, and down where it enlarges.
            way = ("ceil" if scale < 1 else "floor") if is_old else rounding
            x = movement.gather(x, _nearest(way, positions), axis)
    return x


def _source_positions(rule: str, length: int, size: int, scale: float) -> Array:
    places = np.arange(size, dtype=np.float32)
    if rule == "asymmetric":
        return places / np.float32(scale)
    if rule == "align_corners":
        return places * (length - 1) / max(size - 1, 1)
    if rule == "pytorch_half_pixel" and size == 1:
        return places
    if rule == "half_pixel_symmetric":
        return (places + 0.5 - size / 2) / np.float32(scale) + length / 2 - 0.5
    if rule in ("half_pixel", "pytorch_half_pixel"):
        return (places + 0.5) / np.float32(scale) - 0.5
    raise LoweringError(f"it maps coordinates by '{rule}'; use torch's interpolate")


def _nearest(rounding: str, positions: Array) -> Array:
    nudge = {"round_prefer_floor": -0.5, "round_prefer_ceil": 0.5}.get(rounding, 0)
    upward = rounding in ("ceil", "round_prefer_floor")
    return np.asarray((np.ceil if upward else np.floor)(positions + nudge))
