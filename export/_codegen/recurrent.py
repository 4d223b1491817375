"""The C of an LSTM: a call of icc_lstm.h for each sequence in the batch."""

import numpy as np

from implantc.core._arrays import Array
from implantc.export._codegen.layer import Layer, Writer
from implantc.export._codegen.loops import Loop, around, dense_steps, place, pointer
from implantc.export._graph import Node
from implantc.export._ops import lstm
from implantc.export._ops.fixedpoint import sigmoid_table
from implantc.export._ops.operator import option
from implantc.export._ops.scaling import zero_point

_CHUNK = 8  # ICC_LSTM_CHUNK


def write_lstm(layer: Layer) -> None:
    node = layer.node
    source, units, parts = node.input(0), node.output.shape[-1], lstm.projections(node)
    weights = np.concatenate([_in_chunks(part.weights) for part in parts], axis=None)
    bias_type = node.input(lstm.BIASES[0]).dtype
    factors = np.array([part.factors for part in parts], np.int32)
    longest = max(source.shape[-1], units)
    batch_axis = 1 if option(node, "time_major") else 0
    strides = dense_steps(source.shape)[batch_axis], dense_steps(node.output.shape)[batch_axis]
    batches = source.shape[batch_axis]
    loops = [Loop("batch", batches, (*strides, units))] if batches > 1 else []
    edges = [
        pointer(layer.read(source), place(loops, 0)),
        pointer(layer.write(node.input(lstm.HIDDEN), "hidden"), place(loops, 2)),
        pointer(layer.write(node.output), place(loops, 1)),
    ]
    shape = layer.struct("shape", "icc_lstm_shape_t", _shape_fields(node, 1 - batch_axis))
    members = {
        "shape": f"&{shape}",
        "weights": layer.array("weights", weights),
        "biases": layer.array("biases", parts[0].bias.astype(bias_type), align=8),
        "factors": layer.array("factors", factors),
        "sigmoid": layer.array("sigmoid", sigmoid_table()),
        "cell": pointer(layer.write(node.input(lstm.CELL), "cell"), place(loops, 2)),
        "gates": layer.scratch(4 * units, np.int16, "gates"),
        "values": layer.scratch(longest + -longest % _CHUNK, np.int16, "values"),
    }
    members["sums"] = (
        layer.scratch(4 * units, np.int32, "sums") if source.dtype == np.int8 else "NULL"
    )
    listed = "".join(f"    .{name} = {value},\n" for name, value in members.items())
    call = f"icc_lstm_{source.dtype}(&lstm, {', '.join(edges)});"
    layer.include("icc_lstm.h")
    layer.emit(around(loops, f"const icc_lstm_t lstm = {{\n{listed}}};\n{call}"))


def _in_chunks(weights: Array) -> Array:
    """As (block of four rows, chunk, row in the block, place in the chunk)."""
    padded = np.pad(weights, [(0, 0), (0, -weights.shape[1] % _CHUNK)])
    return padded.reshape(len(weights) // 4, 4, -1, _CHUNK).swapaxes(1, 2)


def _shape_fields(node: Node, time_axis: int) -> dict[str, int]:
    source, scaling = node.input(0), lstm.cell_scaling(node)
    fields = {
        "steps": source.shape[time_axis],
        "features": source.shape[-1],
        "units": node.output.shape[-1],
        "input_step": dense_steps(source.shape)[time_axis],
        "output_step": dense_steps(node.output.shape)[time_axis],
        "input_zero_point": zero_point(source),
        "hidden_zero_point": zero_point(node.input(lstm.HIDDEN)),
    }
    factors = {"update": scaling.update, "output": scaling.output, "tanh": scaling.tanh}
    for name, factor in factors.items():
        fields[f"{name}_multiplier"], fields[f"{name}_shift"] = factor
    fields["cell_lowest"], fields["cell_highest"] = scaling.limits
    return fields


WRITERS: dict[str, Writer] = {lstm.LSTM: write_lstm}
