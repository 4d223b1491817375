"""The C of softmax, pooling and the other operators that are a loop around one small kernel."""

import math

import numpy as np

from implantc.export._kernels.layer import Layer, Writer
from implantc.export._kernels.loops import (
    Loop,
    around,
    broadcast_steps,
    dense_steps,
    nest,
    place,
    plus,
    pointer,
    repeat,
)
from implantc.export._kernels.nodes import SUM_OF_SQUARES
from implantc.export._ops.arithmetic import quotient_factor
from implantc.export._ops.matrix import channel_multipliers
from implantc.export._ops.normalisation import (
    softmax16_tables,
    softmax_exponentials,
    softmax_factor,
)
from implantc.export._ops.reductions import reduced_axes
from implantc.export._ops.resizes import bilinear_taps
from implantc.export._ops.scales import activation_range, zero_point
from implantc.export._ops.sliding_window import SlidingWindow, window_of
from implantc.export._requantise import rounding_shift

_NEGLIGIBLE = 1 << 11  # an exponential that rounds to zero, both in the sum and in the output
_HOT_SOFTMAX = 64  # elements, from which a layer gets unrolled code of its own


def write_softmax(layer: Layer) -> None:
    node = layer.node
    source, length = node.input(0), node.output.shape[-1]
    if source.dtype == node.output.dtype:
        layer.may_overwrite(source)
    if source.dtype == np.int16:
        _write_softmax16(layer)
        return
    powers = softmax_exponentials(node)
    powers = np.append(powers[powers >= _NEGLIGIBLE], 0)[:256].astype(np.int32)
    is_hot = layer.optimize == "speed" and source.size >= _HOT_SOFTMAX
    if is_hot:
        powers = np.pad(powers, (0, 256 - len(powers)))  # so that no index needs a clamp
    row = f"{{{layer.array('exponentials', powers)}, {len(powers) - 1}, {length}}}"
    outputs = "8, output, NULL" if node.output.dtype == np.int8 else "16, NULL, output"
    function = layer.helper(
        "softmax",
        f"{'ICC_INLINE' if is_hot else 'ICC_NOINLINE static'} void $name(icc_softmax_t row, "
        f"const int8_t *input, {node.output.dtype}_t *output) {{\n"
        f"    icc_softmax(row, input, {outputs});\n}}",
    )
    edges = f"&{layer.read(source)}[{length} * i], &{layer.write(node.output)}[{length} * i]"
    layer.include("icc_softmax.h")
    layer.emit(f"const icc_softmax_t row = {row};")
    layer.emit(repeat("i", source.size // length, f"{function}(row, {edges});"))


def _write_softmax16(layer: Layer) -> None:
    node, length = layer.node, layer.node.output.shape[-1]
    fields = {"rows": node.output.size // length, "length": length}
    fields["multiplier"], fields["shift"] = softmax_factor(node)
    arguments = [
        f"&{layer.struct('shape', 'icc_softmax16_t', fields)}",
        *map(layer.array, ("exponentials", "reciprocals"), softmax16_tables()),
        layer.read(node.input(0)),
        layer.write(node.output),
    ]
    layer.include("icc_softmax16.h")
    layer.emit(f"icc_softmax16({', '.join(arguments)});")


def write_log_softmax(layer: Layer) -> None:
    node, length = layer.node, layer.node.output.shape[-1]
    powers = rounding_shift(softmax_exponentials(node), 12).astype(np.int32)
    multiplier, shift = softmax_factor(node)
    # A shift of 31 is beyond icc_requantise, but it leaves only a distance of 0 to be scaled.
    fields = {"length": length, "furthest": len(powers) - 1}
    fields |= {"multiplier": multiplier, "shift": min(shift, 30)}
    arguments = [
        f"&{layer.struct('row', 'icc_log_softmax_t', fields)}",
        layer.array("exponentials", powers),
        f"&{layer.read(node.input(0))}[{length} * i]",
        f"&{layer.write(node.output)}[{length} * i]",
    ]
    layer.include("icc_log_softmax.h")
    layer.emit(repeat("i", node.output.size // length, f"icc_log_softmax({', '.join(arguments)});"))
    layer.may_overwrite(node.input(0))


def write_unit_length(layer: Layer) -> None:
    source, length = layer.node.input(0), layer.node.output.shape[-1]
    row = f"&{layer.read(source)}[{length} * i], {length}, {zero_point(source)}"
    call = f"icc_unit_length({row}, &{layer.write(layer.node.output)}[{length} * i]);"
    layer.include("icc_unit_length.h")
    layer.emit(repeat("i", source.size // length, call))
    layer.may_overwrite(source)


def write_bilinear(layer: Layer) -> None:
    source, output = layer.node.input(0), layer.node.output
    fields = dict(zip(("height", "width", "channels"), output.shape[1:], strict=True))
    arguments = [f"&{layer.struct('shape', 'icc_bilinear_t', fields)}"]
    for axis, name in ((1, "rows"), (2, "columns")):
        step = dense_steps(source.shape)[axis]
        taps = bilinear_taps(layer.node, axis) * [step, step, 1]
        arguments.append(layer.array(name, taps.astype(np.int32)))
    for name, tensor in ((layer.read(source), source), (layer.write(output), output)):
        arguments.append(f"&{name}[{dense_steps(tensor.shape)[0]} * image]")
    layer.include("icc_bilinear.h")
    layer.emit(repeat("image", output.shape[0], f"icc_bilinear({', '.join(arguments)});"))


def write_pool(layer: Layer) -> None:
    node, window = layer.node, window_of(layer.node)
    source, channels = node.input(0), node.output.shape[-1]
    reads, writes = dense_steps(source.shape), dense_steps(node.output.shape)
    loops = [
        Loop(index, count, (0, step))
        for index, count, step in zip(("image", "y", "x"), node.output.shape, writes, strict=False)
        if count > 1
    ]
    (top, rows), (left, columns) = _taps(window, 0, "y"), _taps(window, 1, "x")
    firsts = ("image" if source.shape[0] > 1 else "0", top, left)
    start = place([Loop(f, 1, (s,)) for f, s in zip(firsts, reads, strict=False) if f != "0"], 0)
    fields = ", ".join(map(str, (rows, reads[1], columns, channels, *activation_range(node))))
    kind = "max" if node.op == "MAX_POOL_2D" else "average"
    edges = pointer(layer.read(source), start), pointer(layer.write(node.output), place(loops, 1))
    layer.include("icc_pool.h")
    layer.emit(
        around(
            loops,
            f"const icc_pool_t window = {{{fields}}};\n"
            f"icc_{kind}_pool_{source.dtype}(window, {', '.join(edges)});",
        )
    )
    if window.pad_before == (0, 0):
        layer.may_overwrite(source)


def _taps(window: SlidingWindow, axis: int, index: str) -> tuple[str, str]:
    """The C for a window's first position on the input, and for how many positions it covers."""
    kernel, size, pad = window.kernel[axis], window.input[axis], window.pad_before[axis]
    stride, count = window.stride[axis], window.output[axis]
    if count == 1:
        return "0", str(min(kernel - pad, size))
    start = plus(index if stride == 1 else f"{stride} * {index}", -pad)
    is_inside = pad == 0 and (count - 1) * stride + kernel <= size
    taps = str(kernel) if is_inside else f"icc_pool_taps({start}, {kernel}, {size})"
    return (f"({start} > 0 ? {start} : 0)" if pad else start), taps


def write_divide(layer: Layer) -> None:
    node, shape = layer.node, layer.node.output.shape
    inputs = node.input(0), node.input(1)
    loops = nest(shape, [broadcast_steps(tensor.shape, shape) for tensor in (*inputs, node.output)])
    a, b = (
        plus(f"{layer.read(tensor)}[{place(loops, index)}]", -zero_point(tensor))
        for index, tensor in enumerate(inputs)
    )
    multiplier, shift = quotient_factor(node)
    quotient = f"icc_quotient({a}, {b}, {multiplier}, {shift})"
    layer.include("icc_reciprocal.h")
    layer.emit(around(loops, _store_byte(layer, place(loops, 2), quotient)))
    layer.may_overwrite(*(tensor for tensor in inputs if tensor.size == node.output.size))


def write_sum_of_squares(layer: Layer) -> None:
    node = layer.node
    source, length = node.input(0), node.input(0).size // node.output.size
    total = f"icc_sum_squares(&{layer.read(source)}[{length} * i], {length}, {zero_point(source)})"
    multipliers, shifts = channel_multipliers(node.options["product"])
    rescaled = f"icc_requantise({total}, {multipliers[0]}, {shifts[0]})"
    layer.include("icc_sum.h", "icc_requantise.h")
    layer.emit(repeat("i", node.output.size, _store_byte(layer, "i", rescaled)))


def _store_byte(layer: Layer, offset: str, rescaled: str) -> str:
    output = layer.node.output
    lowest, highest = (limit - zero_point(output) for limit in activation_range(layer.node))
    value = plus(f"icc_clamp(value, {lowest}, {highest})", zero_point(output))
    return (
        f"const int32_t value = {rescaled};\n{layer.write(output)}[{offset}] = (int8_t)({value});"
    )


def write_position(layer: Layer) -> None:
    node = layer.node
    source, (axis,) = node.input(0), reduced_axes(node)
    count, inner = source.shape[axis], math.prod(source.shape[axis + 1 :])
    loops = nest((node.output.size // inner, inner), [(count * inner, 1), (inner, 1)])
    sign = ">" if node.op == "ARG_MAX" else "<"
    step = f"{inner} * " if inner > 1 else ""
    better = f"if (line[{step}at] {sign} line[{step}best]) {{\n    best = at;\n}}"
    lines = [
        f"const int8_t *line = {pointer(layer.read(source), place(loops, 0))};",
        "int32_t best = 0;",
        repeat("at", count, better),
        f"{layer.write(node.output)}[{place(loops, 1)}] = best;",
    ]
    layer.emit(around(loops, "\n".join(lines)))


WRITERS: dict[str, Writer] = {
    "SOFTMAX": write_softmax,
    "LOG_SOFTMAX": write_log_softmax,
    "L2_NORMALIZATION": write_unit_length,
    "RESIZE_BILINEAR": write_bilinear,
    "MAX_POOL_2D": write_pool,
    "AVERAGE_POOL_2D": write_pool,
    "DIV": write_divide,
    "ARG_MAX": write_position,
    "ARG_MIN": write_position,
    SUM_OF_SQUARES: write_sum_of_squares,
}
