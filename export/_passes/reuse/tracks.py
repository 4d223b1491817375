"""Finds the tensors whose columns move with the signal from one window to the next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.nodes import VIEW
from implantc.export._ops.movement import joined_axis, paddings
from implantc.export._ops.operator import Shape
from implantc.export._ops.sliding_window import window_of
from implantc.export._ops.table import PADS, SLIDING
from implantc.export._passes.boxes import along, whole
from implantc.export._passes.integer_crops import crop_of


@dataclass(frozen=True)
class Motion:
    """An input, seen as (rows, columns, the rest), moves `shift` columns towards its start."""

    rows: int
    columns: int
    shift: int


@dataclass(frozen=True)
class Track:
    """Column j equals the last window's column j + shift, if both are steady.

    A steady column is one that no padding has reached.
    """

    axis: int
    shift: int
    steady: range


class _StopError(Exception):
    """Why a node's output doesn't move with its input."""


def find_tracks(
    graph: Graph, motions: Mapping[int, Motion]
) -> tuple[dict[Tensor, Track], list[str]]:
    """`motions` is by the inputs' places. Also says what ends each track, earliest first."""
    tracks: dict[Tensor, Track] = {}
    stops = []
    for place, motion in motions.items():
        tensor = graph.inputs[place]
        shape = (motion.rows, motion.columns, tensor.size // motion.rows // motion.columns)
        try:
            track = _reshaped(Track(1, motion.shift, range(motion.columns)), shape, tensor.shape)
            tracks[tensor] = track
        except _StopError as stop:
            stops.append(f"the input '{tensor.name}' {stop}")
    for node in graph.nodes:
        if any(tensor in tracks for tensor in node.inputs):
            try:
                tracks[node.output] = _through(node, tracks)
            except _StopError as stop:
                # A moment that is copied out may be padding, as before a pool, and ends nothing.
                if not any(_is_padded_by(node, other) for other in graph.nodes):
                    stops.append(f"the layer '{node.name or node.op}' {stop}")
    return tracks, stops


def _is_padded_by(view: Node, node: Node) -> bool:
    if view.op != VIEW or node.op != "CONCATENATION":
        return False
    return view.output in node.inputs and view.input(0) in node.inputs


def _through(node: Node, tracks: Mapping[Tensor, Track]) -> Track:
    varying = [tensor for tensor in node.inputs if tensor and tensor.data is None]
    if node.op == "CONCATENATION" and (joined := _joined_in_time(node, tracks)):
        track = joined
    elif any(tensor.is_variable for tensor in varying):
        raise _StopError("needs the whole window")
    elif not all(tensor in tracks for tensor in varying):
        raise _StopError("also reads values that don't move with the signal")
    elif node.op not in (*SLIDING, *PADS, "RESHAPE", VIEW):
        track = _columnwise(node, tracks)
    elif varying != [node.input(0)]:
        raise _StopError("has parameters that change")
    else:
        track = _moved(node, tracks[node.input(0)])
    if len(track.steady) <= track.shift:
        raise _StopError("reaches so far that two windows share none of its output")
    return track


def _moved(node: Node, track: Track) -> Track:
    axis = track.axis
    if node.op == "RESHAPE":
        return _reshaped(track, node.input(0).shape, node.output.shape)
    if node.op == VIEW:
        return _viewed(node, track)
    if node.op not in SLIDING:
        return _strided(track, axis, node.output.shape, first=-paddings(node)[axis][0])
    if axis == 3:
        raise _StopError("takes time as its channels")
    if axis == 0:
        return track
    window, side = window_of(node), axis - 1
    first, stride = -window.pad_before[side], window.stride[side]
    return _strided(track, axis, node.output.shape, first, stride, window.span(side))


def _strided(
    track: Track, axis: int, shape: Shape, first: int, stride: int = 1, span: int = 1
) -> Track:
    """Of an output whose column j reads `span` columns, from `first + j * stride`."""
    start = -((first - track.steady.start) // stride)
    stop = (track.steady.stop - span - first) // stride + 1
    steady = range(max(start, 0), min(stop, shape[axis]))
    if len(steady) > 1 and track.shift % stride:
        raise _StopError(
            f"has a stride of {stride}, which doesn't divide the hop ({track.shift} there)"
        )
    return Track(axis, max(track.shift // stride, 1), steady)


def _reshaped(track: Track, source: Shape, shape: Shape) -> Track:
    """Time may be split into patches, or joined with the axes after it, but not those before."""
    rows, columns = math.prod(source[: track.axis]), source[track.axis]
    for axis, size in enumerate(shape):
        if size == 1 or math.prod(shape[:axis]) != rows:
            continue
        if columns % size == 0:
            return _strided(track, axis, shape, 0, columns // size, columns // size)
        if size % columns == 0:
            each = size // columns
            steady = range(track.steady.start * each, track.steady.stop * each)
            return Track(axis, track.shift * each, steady)
    raise _StopError("joins time with another axis")


def _viewed(node: Node, track: Track) -> Track:
    view = node.options["view"]
    steps = view.moves[:, track.axis]
    axes = np.flatnonzero(steps).tolist()
    if len(axes) != 1 or steps[axes[0]] < 0:
        raise _StopError("reverses time, or takes one moment of it")
    first, stride = int(view.start[track.axis]), int(steps[axes[0]])
    return _strided(track, axes[0], node.output.shape, first, stride)


def _joined_in_time(node: Node, tracks: Mapping[Tensor, Track]) -> Track | None:
    """The longest part is taken as the signal, and the others as its padding."""
    axis, start, found = joined_axis(node), 0, []
    for part in filter(None, node.inputs):
        if part in tracks and tracks[part].axis == axis:
            found.append(_strided(tracks[part], axis, node.output.shape, first=-start))
        start += part.shape[axis]
    return max(found, key=lambda track: len(track.steady), default=None)


def _columnwise(node: Node, tracks: Mapping[Tensor, Track]) -> Track:
    """Of a node that makes each column from the same column of its inputs, always alike."""
    inputs = [tracks[tensor] for tensor in filter(None, node.inputs) if tensor in tracks]
    if len({track.shift for track in inputs}) > 1:
        raise _StopError("reads values that move at different rates")
    for axis, size in enumerate(node.output.shape):
        if size > 1 and _follows(node, axis, tracks):
            start = max(track.steady.start for track in inputs)
            stop = min(track.steady.stop for track in inputs)
            return Track(axis, inputs[0].shift, range(start, stop))
    raise _StopError("needs the whole window")


def _follows(node: Node, axis: int, tracks: Mapping[Tensor, Track]) -> bool:
    """Asks what the second index of this axis needs, and compares that with what all need."""
    everything, second = whole(node.output.shape), range(1, 2)
    column = along(everything, axis, second)
    for_all, for_one = crop_of(node, everything), crop_of(node, column)
    if for_all is None or for_one is None or for_one.output != column:
        return False
    needs = for_one.needs(node)
    if len(needs) != len(for_all.needs(node)):
        return False
    constants = []
    for (_, tensor, box), (_, _, full) in zip(needs, for_all.needs(node), strict=True):
        if tensor.data is not None:
            cut = [index for index, span in enumerate(box) if span != full[index]]
            constants += [(tensor.data.reshape(tensor.shape), index) for index in cut]
            continue
        time = tracks[tensor].axis
        if box != along(full, time, second) or tensor.shape[time] != len(everything[axis]):
            return False
    if any(np.any(values != values.take([0], index)) for values, index in constants):
        raise _StopError("treats each place in the window differently")
    return True
