"""The loop over an LSTM's steps. Each has two projections onto the gates, and an update."""

import numpy as np

from implantc.core._face import indent
from implantc.export._graph import Node
from implantc.export._kernels.layer import Layer
from implantc.export._kernels.loops import Loop, around, dense_steps, place, pointer
from implantc.export._kernels.recurrent.dsp import DspKernel
from implantc.export._kernels.recurrent.gates import GATES, Gates, gates_of
from implantc.export._kernels.recurrent.helium import HeliumKernel
from implantc.export._kernels.sigmoid import sigmoid_array
from implantc.export._ops import lstm
from implantc.export._ops.operator import option
from implantc.export._ops.scales import zero_point

_CHUNK = 8  # ICC_LSTM_CHUNK
_KERNEL = """\
#if {when}
static ICC_NAKED void $name(const void *values ICC_UNUSED,
        const void *table ICC_UNUSED, void *gates ICC_UNUSED) {{
{body}
}}
#endif"""


def write_lstm(layer: Layer) -> None:
    node = layer.node
    source, units, loops = node.input(0), node.output.shape[-1], _loops(node)
    features = pointer(layer.read(source), place(loops, 0))
    output = pointer(layer.write(node.output), place(loops, 1))
    hidden = pointer(layer.write(node.input(lstm.HIDDEN), "hidden"), place(loops, 2))
    cell = pointer(layer.write(node.input(lstm.CELL), "cell"), place(loops, 2))
    longest = max(source.shape[-1], units)
    layer.scratch(GATES * units, np.int16, "gates")
    layer.scratch(longest + -longest % _CHUNK, np.int16, "values")

    from_features, from_hidden = lstm.projections(node)
    parts = {
        features: gates_of("features", from_features, adds=False),
        hidden: gates_of("hidden", from_hidden, adds=True),
    }
    shape = layer.struct("cell", "icc_lstm_cell_t", _cell_fields(node))
    update = f"icc_lstm_update_{source.dtype}(&{shape}, {sigmoid_array(layer)}, gates,\n" + indent(
        f"{cell}, {hidden}, {output});"
    )
    layer.include("icc_lstm.h")
    layer.emit(around(loops, "\n".join([*_projecting(layer, parts), update])))


def _loops(node: Node) -> list[Loop]:
    """Their arrays are the input, the output and the states."""
    source, time_axis = node.input(0), 0 if option(node, "time_major") else 1
    loops = []
    for index, axis, state_step in (
        ("batch", 1 - time_axis, node.output.shape[-1]),
        ("step", time_axis, 0),
    ):
        steps = dense_steps(source.shape)[axis], dense_steps(node.output.shape)[axis], state_step
        loops.append(Loop(index, source.shape[axis], steps))
    return [loop for loop in loops if loop.count > 1]


def _projecting(layer: Layer, parts: dict[str, Gates]) -> list[str]:
    """Statements that set `gates`. `parts` has the C of each source, and what that gives."""
    if layer.node.input(0).dtype == np.int16:
        return [_library_call(layer, gates, source, "") for source, gates in parts.items()]
    helium, dsp, others = ["(void)values;"], [], []
    for source, gates in parts.items():
        helium.append(_kernel_call(layer, gates, HeliumKernel, source))
        dsp.append(f"icc_lstm_widen({source}, {gates.count}, {gates.zero_point}, values);")
        dsp.append(_kernel_call(layer, gates, DspKernel, "values"))
        others.append(_library_call(layer, gates, source, "!ICC_DSP"))
    return ["#if ICC_HELIUM", *helium, "#elif ICC_DSP", *dsp, "#else", *others, "#endif"]


def _kernel_call(
    layer: Layer, gates: Gates, kind: type[DspKernel | HeliumKernel], values: str
) -> str:
    kernel, name = kind(gates, layer.optimize), f"{gates.name}_{kind.name}"
    function = layer.helper(name, _KERNEL.format(when=kind.when, body=indent(kernel.body())))
    note = f"in the order that {function} loads it"
    table = layer.array(f"{name}_table", kernel.table(), note=note, when=kind.when)
    return f"{function}({values}, {table}, gates);"


def _library_call(layer: Layer, gates: Gates, source: str, when: str) -> str:
    node, name = layer.node, gates.name
    padded = np.pad(gates.weights, [(0, 0), (0, 0), (0, -gates.count % _CHUNK)])
    chunks = padded.reshape(gates.units, GATES, -1, _CHUNK).swapaxes(1, 2).astype(np.int8)
    biases = gates.biases.astype(node.input(lstm.BIASES[0]).dtype)
    members = {
        "count": gates.count,
        "zero_point": gates.zero_point,
        "units": gates.units,
        "weights": layer.array(f"{name}_weights", chunks, when=when),
        "biases": "NULL" if gates.adds else layer.array("biases", biases, when=when, align=8),
        "factors": layer.array(f"{name}_factors", gates.factors.astype(np.int32), when=when),
    }
    listed = "".join(f"    .{member} = {value},\n" for member, value in members.items())
    return (
        f"const icc_lstm_projection_t from_{name} = {{\n{listed}}};\n"
        f"icc_lstm_project_{node.input(0).dtype}(&from_{name}, {source}, values, gates);"
    )


def _cell_fields(node: Node) -> dict[str, int]:
    scaling = lstm.cell_scaling(node)
    fields = {
        "units": node.output.shape[-1],
        "hidden_zero_point": zero_point(node.input(lstm.HIDDEN)),
    }
    factors = {"update": scaling.update, "output": scaling.output, "tanh": scaling.tanh}
    for name, factor in factors.items():
        fields[f"{name}_multiplier"], fields[f"{name}_shift"] = factor
    fields["cell_lowest"], fields["cell_highest"] = scaling.limits
    return fields
