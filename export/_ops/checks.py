"""Finds everything in a graph that can't be compiled, and says it all at once."""

import math

import numpy as np

from implantc.core import InputError
from implantc.core._face import listed
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.operator import Kind, Operator, UnsupportedError, require
from implantc.export._ops.scales import type_range, zero_point
from implantc.export._ops.table import OPERATORS, WEIGHTED

MAX_NODES = 20_000
MAX_ELEMENTS = 1 << 24  # in one tensor: more than any of the chips could hold
_NAMES_SHOWN = 8  # of the nodes that share a reason

_FROM_SOURCE = "export the Keras, PyTorch or ONNX model itself, which implantc lowers"
_FIX_SHAPES = "convert with a fixed batch size of 1, so that shapes are constants"
_ADVICE = {
    **dict.fromkeys(
        ("WHILE", "VAR_HANDLE", "READ_VARIABLE", "ASSIGN_VARIABLE", "CALL_ONCE"),
        f"for an LSTM or a GRU, {_FROM_SOURCE}",
    ),
    **dict.fromkeys(("SHAPE", "FILL", "RANGE", "REDUCE_PROD", "BROADCAST_ARGS"), _FIX_SHAPES),
    "DEQUANTIZE": f"it opens a float island; {_FROM_SOURCE}",
    "IF": "compute both branches, or move the choice out of the model",
    "TILE": "broadcast, or concatenate copies",
    "ADD_N": "add two tensors at a time",
    "CONV_3D": "fold one axis into the channels, and use a 2-D convolution",
}


def check_graph(graph: Graph, source: str) -> None:
    """Raise an InputError that lists every node at fault. A float graph may be checked too."""
    if len(graph.nodes) > MAX_NODES:
        raise InputError(
            f"{source} has {len(graph.nodes):,} operators, and the limit is {MAX_NODES:,}; "
            "shorten any sequence that is unrolled."
        )
    faults: dict[tuple[str, str], list[str]] = {}
    for number, node in enumerate(graph.nodes):
        if reason := why_unsupported(node, is_float=graph.is_float):
            faults.setdefault((node.op, reason), []).append(f"'{node.name or number}'")
    if faults:
        lines = [
            f"  {op} {listed(names, _NAMES_SHOWN)}: {reason}."
            for (op, reason), names in faults.items()
        ]
        count = sum(map(len, faults.values()))
        nodes = "a node" if count == 1 else f"{count} nodes"
        raise InputError("\n".join([f"{source} has {nodes} that can't be compiled:", *lines]))
    _check_states(graph, source)
    if not graph.is_float:
        for tensor in (*graph.inputs, *graph.outputs):
            if tensor.dtype.name not in ("int8", "uint8", "int16", "int32") or not tensor.size:
                raise InputError(
                    f"{source} has the edge '{tensor.name}', of {tensor.size} {tensor.dtype} "
                    "values; give it int8, uint8, int16 or int32 inputs and outputs."
                )


def why_unsupported(node: Node, *, is_float: bool = False) -> str | None:
    operator = OPERATORS.get(node.op)
    if operator is None:
        advice = _ADVICE.get(node.op, "rewrite it with those that `implantc ops` lists")
        return f"implantc doesn't have this operator; {advice}"
    try:
        with np.errstate(all="ignore"):
            _check_shapes(operator, node)
            if is_float:
                _check_finite(node)
            else:
                _check_types(operator, node)
                operator.check(node)
    except UnsupportedError as error:
        return str(error)
    except (ValueError, TypeError, IndexError, ArithmeticError):
        # A damaged file can hold any number of inputs, of any shape.
        return "its inputs, options and outputs don't fit together; convert the model again"
    return None


def _check_states(graph: Graph, source: str) -> None:
    """An LSTM changes its state in place, so another reader would see what the reference can't."""
    readers = graph.consumers()
    for state in (tensor for tensor in graph.tensors() if tensor.is_variable):
        if state in graph.outputs or [node.op for node in readers.get(state, [])] != [LSTM]:
            raise InputError(
                f"{source} uses the state '{state.name}' outside its one LSTM; read the LSTM's "
                "output instead."
            )


def _check_shapes(operator: Operator, node: Node) -> None:
    require(operator.operands_of(node), "it has no input")
    for tensor in (*operator.operands_of(node), *node.outputs):
        require(
            0 < tensor.size <= MAX_ELEMENTS,
            f"its tensor '{tensor.name}' holds {tensor.size:,} values, and must hold from 1 to "
            f"{MAX_ELEMENTS:,}",
        )
        require(
            len(tensor.shape) <= operator.max_rank,
            f"it takes at most {operator.max_rank} axes; merge some with a reshape",
        )
    expected = [tuple(shape) for shape in operator.shapes(node)]
    declared = [tensor.shape for tensor in node.outputs]
    require(expected == declared, f"it gives the shape {expected}, but the model says {declared}")
    if operator.elementwise or (operator.kind is Kind.ROWS and node.op not in WEIGHTED):
        require(len(node.inputs) == operator.operands.stop, "it has the wrong number of inputs")


def _check_finite(node: Node) -> None:
    for tensor in filter(None, node.inputs):
        if tensor.data is not None and tensor.dtype.kind == "f":
            require(
                not np.isnan(tensor.data).any(),
                f"its constant '{tensor.name}' holds NaN; train the model again",
            )


def _check_types(operator: Operator, node: Node) -> None:
    operands = operator.operands_of(node)
    dtype = operands[0].dtype
    require(operator.types, f"TFLite Micro has no integer form of it; {_FROM_SOURCE}")
    require(dtype.kind != "f", f"it is in float; {_FROM_SOURCE}")
    require(dtype.name in operator.types, f"it takes {' or '.join(operator.types)}, not {dtype}")
    alike = operands if operator.converts else [*operands, *node.outputs]
    require(all(tensor.dtype == dtype for tensor in alike), "it mixes types")
    for tensor in filter(None, (*node.inputs, *node.outputs)):
        scales = tensor.quantisation.scales if tensor.quantisation else ()
        # A bias's scale is never used, and the product that gives it can underflow.
        require(
            tensor.dtype.itemsize > 2 or all(0 < each < math.inf for each in scales),
            f"its tensor '{tensor.name}' has a scale that isn't a positive number",
        )
    computes = not (operator.same_scale or operator.converts)
    for tensor in (*operands, *node.outputs):
        _check_activation(tensor, symmetric=computes and dtype == np.int16)


def _check_activation(tensor: Tensor, *, symmetric: bool) -> None:
    if tensor.quantisation is None or tensor.dtype.kind not in "iu":
        return
    require(len(tensor.quantisation.scales) == 1, f"its tensor '{tensor.name}' has several scales")
    lowest, highest = (0, 0) if symmetric else type_range(tensor)
    require(
        lowest <= zero_point(tensor) <= highest,
        f"the {tensor.dtype} '{tensor.name}' can't have a zero point of {zero_point(tensor)}",
    )
