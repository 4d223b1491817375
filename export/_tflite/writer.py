"""Writes a graph as a .tflite file. The same graph gives the same bytes."""

from dataclasses import replace
from typing import Any

import flatbuffers
import numpy as np

from implantc.export._graph import Graph, Node, Quantisation, Tensor
from implantc.export._ops import OPERATORS
from implantc.export._ops.lstm import HIDDEN, LSTM
from implantc.export._ops.operator import DEFAULT_OPTIONS, constant
from implantc.export._tflite.schema import IDENTIFIER, OPTION_ENUMS, VERSION, schema, snake_case

_ALIGNMENT = 16  # of constants, which TFLite Micro reads in place
_LAST_SHORT_CODE = 127


class _AlignedBuffer:
    """Stands in for the schema's BufferT, which doesn't align its data."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def Pack(self, builder: Any) -> int:
        vector = None
        if self._data:
            builder.Prep(_ALIGNMENT, len(self._data))
            vector = builder.CreateByteVector(self._data)
        schema.BufferStart(builder)
        if vector is not None:
            schema.BufferAddData(builder, vector)
        return int(schema.BufferEnd(builder))


def write_tflite(graph: Graph) -> bytes:
    nodes = [part for node in graph.nodes for part in _padded_apart(_completed(node))]
    extras = {node: _intermediates(node) for node in nodes}
    tensors = Graph(graph.inputs, graph.outputs, nodes).tensors()
    tensors += [tensor for node in nodes for tensor in extras[node]]
    index: dict[Tensor | None, int] = {None: -1, **{t: i for i, t in enumerate(tensors)}}
    ops = sorted({node.op for node in nodes})
    buffers = {b"": 0}

    subgraph = schema.SubGraphT()
    subgraph.name = "main"
    subgraph.tensors = [_tensor(tensor, buffers) for tensor in tensors]
    subgraph.inputs = [index[tensor] for tensor in graph.inputs]
    subgraph.outputs = [index[tensor] for tensor in graph.outputs]
    subgraph.operators = []
    for node in nodes:
        operator = _operator(node)
        operator.opcodeIndex = ops.index(node.op)
        operator.inputs = [index[tensor] for tensor in node.inputs]
        operator.outputs = [index[tensor] for tensor in node.outputs]
        operator.intermediates = [index[tensor] for tensor in extras[node]] or None
        subgraph.operators.append(operator)

    model = schema.ModelT()
    model.version = VERSION
    model.description = "implantc"
    model.operatorCodes = [_operator_code(op) for op in ops]
    model.subgraphs = [subgraph]
    model.buffers = [_AlignedBuffer(data) for data in buffers]
    builder = flatbuffers.Builder(sum(map(len, buffers)) + 200 * len(tensors))
    builder.Finish(model.Pack(builder), IDENTIFIER)
    return bytes(builder.Output())


def _completed(node: Node) -> Node:
    """With a bias of zeros where an interpreter can't do without one."""
    position = OPERATORS[node.op].required_bias
    if position is None or node.optional_input(position) is not None:
        return node
    source, weights = OPERATORS[node.op].operands_of(node)[0], node.input(1)
    dtype = np.dtype({"int8": "int32", "int16": "int64"}.get(source.dtype.name, source.dtype.name))
    channels = node.output.shape[-1]
    bias = Tensor(f"{node.name}/bias", (channels,), dtype, data=np.zeros(channels, dtype))
    if source.quantisation and weights.quantisation:
        scales = tuple(source.quantisation.scale * each for each in weights.quantisation.scales)
        bias.quantisation = Quantisation(scales, (0,) * len(scales))
    return Node(node.op, [*node.inputs[:position], bias], node.outputs, node.options, node.name)


def _padded_apart(node: Node) -> list[Node]:
    """TFLite Micro's SPACE_TO_BATCH_ND pads with uninitialised memory, so a PAD goes before it."""
    if node.op != "SPACE_TO_BATCH_ND" or not constant(node, 2).any():
        return [node]
    source, given = node.input(0), node.input(2)
    margins = np.pad(constant(node, 2).reshape(-1, 2), [(1, 1), (0, 0)])
    shape = tuple((margins.sum(axis=1) + source.shape).tolist())
    padded = Tensor(f"{node.name}/padded", shape, source.dtype, source.quantisation)
    nothing = replace(given, data=np.zeros(given.shape, given.dtype))
    return [
        Node("PAD", [source, replace(given, shape=margins.shape, data=margins)], [padded]),
        replace(node, inputs=[padded, node.input(1), nothing]),
    ]


def _intermediates(node: Node) -> list[Tensor]:
    """LiteRT's integer LSTM wants five, and takes the hidden state's scale from the last."""
    if node.op != LSTM or node.output.dtype.kind == "f":
        return []
    gates = [Tensor(f"{node.name}/gate{i}", (0,), np.dtype(np.float32)) for i in range(4)]
    hidden = node.input(HIDDEN)
    return [*gates, Tensor(f"{node.name}/hidden", (0,), hidden.dtype, hidden.quantisation)]


def _tensor(tensor: Tensor, buffers: dict[bytes, int]) -> Any:
    table = schema.TensorT()
    table.name = tensor.name
    table.shape = np.array(tensor.shape, np.int32)
    table.hasRank = True
    table.type = getattr(schema.TensorType, tensor.dtype.name.upper())
    table.isVariable = tensor.is_variable
    if tensor.data is not None and not tensor.is_variable:
        data = np.asarray(tensor.data, tensor.dtype.newbyteorder("<")).tobytes()
        table.buffer = buffers.setdefault(data, len(buffers))
    if tensor.quantisation:
        table.quantization = schema.QuantizationParametersT()
        table.quantization.scale = np.array(tensor.quantisation.scales, np.float32)
        table.quantization.zeroPoint = np.array(tensor.quantisation.zero_points, np.int64)
        table.quantization.quantizedDimension = tensor.quantisation.axis
    return table


def _operator_code(op: str) -> Any:
    code = schema.OperatorCodeT()
    code.builtinCode = getattr(schema.BuiltinOperator, op)
    code.deprecatedBuiltinCode = min(code.builtinCode, _LAST_SHORT_CODE)
    code.version = OPERATORS[op].version
    return code


def _operator(node: Node) -> Any:
    operator = schema.OperatorT()
    kind = OPERATORS[node.op].options
    if not kind:
        return operator
    operator.builtinOptionsType = getattr(schema.BuiltinOptions, kind)
    operator.builtinOptions = getattr(schema, f"{kind}T")()
    options = {**DEFAULT_OPTIONS, **node.options, **_implied_options(node)}
    for field in vars(operator.builtinOptions):
        name = snake_case(field)
        if name in options:
            value = options[name]
            if isinstance(value, str):
                value = getattr(OPTION_ENUMS[name], value)
            setattr(operator.builtinOptions, field, value)
    return operator


def _implied_options(node: Node) -> dict[str, Any]:
    """Options that only repeat what the node's tensors say."""
    source, output = OPERATORS[node.op].operands_of(node)[0], node.output
    return {
        "num_splits": len(node.outputs),
        "num": len(node.outputs),
        "values_count": len(node.inputs),
        "in_data_type": source.dtype.name.upper(),
        "out_data_type": output.dtype.name.upper(),
        "output_type": output.dtype.name.upper(),
        "pot_scale_int16": False,
        **OPERATORS[node.op].implied_options(node),
    }
