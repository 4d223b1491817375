"""The C of the operators that only move values."""

import math
from dataclasses import replace

import numpy as np

from implantc.core._face import Integers, integers
from implantc.export._graph import Node, Tensor
from implantc.export._kernels.layer import Layer, Writer
from implantc.export._kernels.loops import Loop, around, dense_steps, nest, place, pointer, repeat
from implantc.export._kernels.nodes import PLACE, VIEW, placed_start
from implantc.export._ops import OPERATORS
from implantc.export._ops.movement import gathered_axis, joined_axis, pad_value, paddings
from implantc.export._ops.operator import Kind, Shape
from implantc.export._ops.scales import zero_point
from implantc.export._ops.table import names_of_kind

_FEW_BYTES = 32  # up to which a copy is inline


def source_places(node: Node) -> list[Integers]:
    """For each output, the flat index of the input that each value comes from, or -1 for none."""
    operator = OPERATORS[node.op]
    (source,) = operator.operands_of(node)
    # Counting from 1 leaves 0, the zero point of an output with no scale, to mean padding.
    numbered = np.arange(1, source.size + 1).reshape(1, *source.shape)
    plain = replace(node, outputs=[replace(tensor, quantisation=None) for tensor in node.outputs])
    result = operator.run_float(plain, *(numbered if t is source else None for t in node.inputs))
    return [integers(part[0]) - 1 for part in (result if isinstance(result, list) else [result])]


def _copy_run(layer: Layer, target: str, to: str, source: str, start: str, count: int) -> str:
    if count == 1:
        return f"{target}[{to}] = {source}[{start}];"
    size = count * layer.node.output.dtype.itemsize
    layer.include("icc_copy.h")
    function = "icc_copy_few" if size <= _FEW_BYTES and layer.optimize == "speed" else "icc_copy"
    return f"{function}({pointer(target, to)}, {pointer(source, start)}, {size});"


def _copy_block(
    layer: Layer, source: Tensor, shape: Shape, reads: tuple[int, Shape], writes: tuple[int, Shape]
) -> None:
    """`reads` and `writes` are each a first offset, and a step for each axis of `shape`."""
    name, output = layer.read(source), layer.write(layer.node.output)
    loops, run = nest(shape, [reads[1], writes[1]]), 1
    if loops[-1].steps == (1, 1):
        run = loops.pop().count
    body = _copy_run(
        layer, output, place(loops, 1, writes[0]), name, place(loops, 0, reads[0]), run
    )
    _emit_loops(layer, loops, body, unroll=run == 1)


def _emit_loops(layer: Layer, loops: list[Loop], body: str, *, unroll: bool) -> None:
    layer.include("icc_lanes.h")
    layer.emit(around(loops, body, unroll=unroll and layer.optimize == "speed"))


def _fill(output: Tensor, target: str, start: str, count: int, value: int) -> str:
    if output.dtype.itemsize == 1 or value == 0:
        return f"memset({pointer(target, start)}, {value}, {count * output.dtype.itemsize});"
    offset = "fill" if start == "0" else f"{start} + fill"
    return repeat("fill", count, f"{target}[{offset}] = {value};")


def write_reshape(layer: Layer) -> None:
    source = layer.node.input(0)
    _copy_block(layer, source, (source.size,), (0, (1,)), (0, (1,)))


def write_view(layer: Layer) -> None:
    source, shape, view = layer.node.input(0), layer.node.output.shape, layer.node.options["view"]
    reads = view.offset_in(source), view.steps_in(source)
    _copy_block(layer, source, shape, reads, (0, dense_steps(shape)))


def write_place(layer: Layer) -> None:
    part = layer.node.input(0)
    writes = placed_start(layer.node), dense_steps(layer.node.output.shape)
    _copy_block(layer, part, part.shape, (0, dense_steps(part.shape)), writes)


def write_join(layer: Layer) -> None:
    output = layer.node.output
    rows, start = math.prod(output.shape[: joined_axis(layer.node)]), 0
    for part in filter(None, layer.node.inputs):
        width = part.size // rows
        _copy_block(layer, part, (rows, width), (0, (width, 1)), (start, (output.size // rows, 1)))
        start += width


def write_pad(layer: Layer) -> None:
    node = layer.node
    source, steps = node.input(0), dense_steps(node.output.shape)
    start = sum(before * step for (before, _), step in zip(paddings(node), steps, strict=True))
    output = layer.write(node.output)
    layer.emit(_fill(node.output, output, "0", node.output.size, int(pad_value(node))))
    _copy_block(layer, source, source.shape, (0, dense_steps(source.shape)), (start, steps))


def write_by_table(layer: Layer) -> None:
    """Any fixed rearrangement, from a table of where each run of values starts."""
    node = layer.node
    (places,) = source_places(node)
    rows, row_step, run, starts = _compress(places)
    name, output = layer.read(node.input(0)), layer.write(node.output)
    dtype = np.min_scalar_type(int(starts.max()) + 1)
    table = layer.array("starts", starts.astype(dtype))
    loops = [Loop("i", rows, (row_step, len(starts) * run))] if rows > 1 else []
    start = f"{table}[j]" if rows == 1 else f"{place(loops, 0)} + (int32_t){table}[j]"
    loops.append(Loop("j", len(starts), (0, run)))
    body = _copy_run(layer, output, place(loops, 1), name, start, run)
    if starts.min() < 0:
        fill = _fill(node.output, output, place(loops, 1), run, zero_point(node.output))
        body = (
            f"if ({table}[j] == {np.iinfo(dtype).max}u) {{\n    {fill}\n}} else {{\n    {body}\n}}"
        )
    _emit_loops(layer, loops, body, unroll=run == 1)


def _compress(places: Integers) -> tuple[int, int, int, Integers]:
    """Rows that repeat one pattern, the step between them, a run's length, and one row's runs."""
    shape = places.shape
    for axis in range(len(shape) + 1):
        runs = places.reshape(-1, math.prod(shape[axis:]))
        expected = np.where(runs[:, :1] < 0, -1, runs[:, :1] + np.arange(runs.shape[1]))
        if np.array_equal(runs, expected):
            break
    for outer in reversed(range(axis + 1)):
        rows = runs[:, 0].reshape(math.prod(shape[:outer]), -1)
        step = int(rows[1].max() - rows[0].max()) if len(rows) > 1 else 0
        expected = np.where(rows[0] < 0, -1, rows[0] + step * np.arange(len(rows))[:, None])
        if np.array_equal(rows, expected) and np.all((rows < 0) == (rows[0] < 0)):
            break
    return len(rows), step, runs.shape[1], rows[0]


def write_gather(layer: Layer) -> None:
    node = layer.node
    source, indices, axis = node.input(0), node.input(1), gathered_axis(node)
    if indices.data is not None:
        write_by_table(layer)
        return
    rows, choices = math.prod(source.shape[:axis]), source.shape[axis]
    run = math.prod(source.shape[axis + 1 :])
    name, chosen = layer.read(source, "values"), layer.read(indices, "indices")
    loops = [Loop("i", rows, (choices * run, indices.size * run))] if rows > 1 else []
    loops.append(Loop("j", indices.size, (0, run)))
    start = place([*loops, Loop("index", choices, (run, 0))], 0)
    copy = _copy_run(layer, layer.write(node.output), place(loops, 1), name, start, run)
    body = f"const int32_t index = icc_clamp({chosen}[j], 0, {choices - 1});\n{copy}"
    _emit_loops(layer, loops, body, unroll=False)


WRITERS: dict[str, Writer] = {
    **dict.fromkeys(names_of_kind(Kind.JOIN), write_join),
    **dict.fromkeys(names_of_kind(Kind.PAD), write_pad),
    **dict.fromkeys(names_of_kind(Kind.SHUFFLE), write_by_table),
    "GATHER": write_gather,
    "RESHAPE": write_reshape,
    VIEW: write_view,
    PLACE: write_place,
}
