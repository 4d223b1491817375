"""The C that calls a generated kernel on each tile of a convolution."""

import numpy as np

from implantc.core._face import indent
from implantc.export._kernels.layer import Layer
from implantc.export._kernels.loops import Term, c_sum, repeat_if_many
from implantc.export._kernels.matrix.convolution import Axis
from implantc.export._kernels.matrix.tiles import Tiling

_KERNEL = """\
#if {when}
static ICC_NAKED void $name(const void *input ICC_UNUSED,
        const void *table ICC_UNUSED, void *output ICC_UNUSED{more}) {{
{body}
}}
#endif"""


def tiled_scratch_bytes(tiling: Tiling) -> int:
    return tiling.copy_bytes + tiling.kernel.spare_bytes(tiling.tile)


def tiled_code(layer: Layer, tiling: Tiling, when: str) -> str:
    """Statements that compute it from `input`, `output` and, if they need that, `scratch`."""
    kernel, tile, conv = tiling.kernel, tiling.tile, tiling.kernel.conv
    down, along, through = tiling.counts
    scaling = np.frombuffer(kernel.scaling_table(), "<u4")
    more = ", const void *scaling ICC_UNUSED" if scaling.size else ""
    body = kernel.assemble(tile).body()
    function = layer.helper(kernel.name, _KERNEL.format(when=when, more=more, body=indent(body)))

    channels = tile.groups * conv.filters
    words = np.frombuffer(tiling.table(), "<u4")
    table = layer.array(
        f"{kernel.name}_table", words, note=f"in the order that {function} loads it", when=when
    )

    # A variable is left out where its loop would run once.
    y, x = ("y" if down > 1 else None), ("x" if along > 1 else None)
    group = "group" if through > 1 else None
    source: list[Term] = [("input", 1), (group, tile.groups * conv.depth)]
    if tiling.strips is None:
        for variable, axis in ((y, conv.y), (x, conv.x)):
            source += [(variable, axis.stride * axis.input_step), ("", -axis.pad * axis.input_step)]
        copying, first = "", c_sum(source)
    else:
        copying, first = _copying(layer, tiling, when, c_sum(source), y, x) + "\n", "scratch"
    target = [("output", 1), (y, conv.y.output_step), (x, conv.x.output_step), (group, channels)]
    arguments = [
        first,
        c_sum([(table, 1), (group, len(words) // through)]),
        c_sum([*target, ("", conv.output_offset)]),
    ]
    if scaling.size:
        arguments.append(layer.array(f"{kernel.name}_scaling", scaling, when=when))
    code = f"{copying}{function}({', '.join(arguments)});"
    code = repeat_if_many("group", through, code)
    code = _over_tiles("x", conv.x, tile.columns, code)
    return _over_tiles("y", conv.y, tile.rows, code)


def _over_tiles(variable: str, axis: Axis, size: int, code: str) -> str:
    if size == axis.outputs:
        return code
    if axis.outputs % size:
        last = axis.outputs - size
        code = f"{variable} = {variable} < {last} ? {variable} : {last};\n{code}"
    head = f"for (int32_t {variable} = 0; {variable} < {axis.outputs}; {variable} += {size})"
    return f"{head} {{\n{indent(code)}\n}}"


def _copying(
    layer: Layer, tiling: Tiling, when: str, source: str, y: str | None, x: str | None
) -> str:
    assert tiling.strips is not None
    conv, (down, along) = tiling.kernel.conv, tiling.strips
    size = conv.dtype.itemsize
    fields = {
        "input_height": conv.y.inputs,
        "input_row_step": conv.y.input_step * size,
        "input_width": conv.x.inputs,
        "input_pixel_step": conv.x.input_step * size,
        "height": down.length,
        "width": along.length,
        "channels": tiling.tile.groups * conv.depth * size,
        "padding": conv.input_zero_point,
    }
    layer.include("icc_tile.h")
    shape = layer.struct(f"{tiling.kernel.name}_tile", "icc_tile_t", fields, when=when)
    row, column = ("row" if down.pieces > 1 else None), ("column" if along.pieces > 1 else None)
    top = c_sum([(y, conv.y.stride), (row, conv.y.dilation), ("", -conv.y.pad)])
    left = c_sum([(x, conv.x.stride), (column, conv.x.dilation), ("", -conv.x.pad)])
    piece = tiling.piece_bytes
    copy = c_sum([("scratch", 1), (row, along.pieces * piece), (column, piece)])
    function = "icc_tile_widen" if tiling.kernel.widens else "icc_tile_copy"
    call = f"{function}(&{shape}, {source}, {top}, {left}, {copy});"
    return repeat_if_many("row", down.pieces, repeat_if_many("column", along.pieces, call))
