"""Reads a .tflite file, which may be damaged, into a graph. `check_graph` judges its operators."""

import math
import struct
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.export._graph import Graph, Node, Quantisation, Tensor
from implantc.export._ops import OPERATORS
from implantc.export._ops.checks import MAX_ELEMENTS, MAX_NODES
from implantc.export._tflite.schema import (
    DTYPES,
    IDENTIFIER,
    OPERATOR_NAMES,
    OPTION_ENUMS,
    OPTION_TABLES,
    VERSION,
    names_of,
    schema,
    snake_case,
)

_MAX_RANK = 8
_MAX_NAME = 200


class _DamagedError(Exception):
    pass


def read_tflite(data: bytes, source: str) -> Graph:
    """`source` names the file in errors."""
    if data[4:8] != IDENTIFIER:
        raise InputError(
            f"{source} isn't a TFLite model; give a file that a TFLite converter wrote."
        )
    try:
        return _Reader(data, source).graph()
    except _DamagedError as error:
        cause = str(error)
    except (struct.error, ValueError, TypeError, LookupError, OverflowError):
        cause = "it points outside itself"
    raise InputError(f"{source} is damaged or cut short ({cause}); copy or convert it again.")


def _expect(condition: object, cause: str) -> None:
    if not condition:
        raise _DamagedError(cause)


class _Reader:
    def __init__(self, data: bytes, source: str) -> None:
        self._data = data
        self._source = source
        self._model = schema.Model.GetRootAs(data, 0)
        _expect(self._model.Version() == VERSION, "its schema version isn't 3")
        _expect(self._model.SubgraphsLength() > 0, "it holds no graph")
        self._subgraph = self._model.Subgraphs(0)
        self._tensors: dict[int, Tensor] = {}
        # Many tables can point at one long list, so the file's size alone doesn't bound the work.
        self._allowance = 4 * len(data) + 100_000

    def graph(self) -> Graph:
        subgraph = self._subgraph
        count = subgraph.OperatorsLength()
        _expect(4 * count < len(self._data), "it claims more operators than it could hold")
        if count > MAX_NODES:
            raise InputError(
                f"{self._source} has {count:,} operators, and the limit is {MAX_NODES:,}; "
                "shorten any sequence that is unrolled."
            )
        inputs = self._list(subgraph.InputsAsNumpy())
        graph = Graph(
            inputs=[self._tensor(index) for index in inputs],
            outputs=[self._tensor(index) for index in self._list(subgraph.OutputsAsNumpy())],
            nodes=[self._node(subgraph.Operators(index)) for index in range(count)],
        )
        for index in inputs:
            if -1 in self._list(subgraph.Tensors(index).ShapeSignatureAsNumpy())[1:]:
                raise InputError(
                    f"{self._source} has a dynamic axis in its input '{self._tensor(index).name}'; "
                    "convert it with every axis but the batch fixed."
                )
        self._name_edges()
        _check_order(graph)
        return graph

    def _spend(self, amount: int) -> None:
        self._allowance -= amount
        _expect(self._allowance >= 0, "its lists are longer than the file")

    def _list(self, vector: Any) -> list[Any]:
        """The schema's accessors give 0 for a vector that is absent."""
        if not isinstance(vector, np.ndarray):
            return []
        self._spend(vector.size)
        return list(vector.tolist())

    def _text(self, raw: bytes | None) -> str:
        self._spend(len(raw or b""))
        text = (raw or b"")[:_MAX_NAME].decode(errors="replace")
        return "".join(letter if letter.isprintable() else "_" for letter in text)

    def _tensor(self, index: int) -> Tensor:
        if index not in self._tensors:
            _expect(0 <= index < self._subgraph.TensorsLength(), "it names a missing tensor")
            self._tensors[index] = self._read_tensor(self._subgraph.Tensors(index), index)
        return self._tensors[index]

    def _read_tensor(self, table: Any, index: int) -> Tensor:
        name = self._text(table.Name()) or f"tensor_{index}"
        shape = tuple(self._list(table.ShapeAsNumpy()))
        _expect(len(shape) <= _MAX_RANK and min(shape, default=0) >= 0, "a shape is impossible")
        if math.prod(shape) > MAX_ELEMENTS:
            raise InputError(
                f"{self._source} has the tensor '{name}' of {math.prod(shape):,} values, and the "
                f"limit is {MAX_ELEMENTS:,}; no microcontroller could hold it, so shrink the model."
            )
        if table.Type() not in DTYPES or table.Sparsity() is not None:
            kind = names_of(schema.TensorType).get(table.Type(), "unknown").lower()
            raise InputError(
                f"{self._source} has the {'sparse' if table.Sparsity() else kind} tensor '{name}'; "
                "convert with dense int8 weights, or export the source model itself."
            )
        tensor = Tensor(name, shape, DTYPES[table.Type()], is_variable=bool(table.IsVariable()))
        tensor.quantisation = self._quantisation(table.Quantization())
        raw = self._buffer(table.Buffer())
        if (raw.size or not tensor.size) and not tensor.is_variable:
            _expect(raw.size == tensor.nbytes, f"the data of '{name}' doesn't fit its shape")
            tensor.data = raw.view(tensor.dtype).reshape(shape)
        return tensor

    def _buffer(self, index: int) -> np.ndarray[Any, Any]:
        _expect(index < max(self._model.BuffersLength(), 1), "it names a missing buffer")
        if index == 0:
            return np.empty(0, np.uint8)
        buffer = self._model.Buffers(index)
        if buffer.Offset() > 1:
            return np.frombuffer(self._data, np.uint8, buffer.Size(), buffer.Offset())
        return np.asarray(buffer.DataAsNumpy() if buffer.DataLength() else [], np.uint8)

    def _quantisation(self, table: Any) -> Quantisation | None:
        scales = self._list(table.ScaleAsNumpy()) if table else []
        if not scales:
            return None
        zero_points = self._list(table.ZeroPointAsNumpy()) or [0]
        if len(zero_points) == 1:
            zero_points *= len(scales)
        _expect(len(zero_points) == len(scales), "its scales and zero points differ in number")
        axis = table.QuantizedDimension() if len(scales) > 1 else 0
        return Quantisation(tuple(scales), tuple(zero_points), axis)

    def _node(self, table: Any) -> Node:
        _expect(table.OpcodeIndex() < self._model.OperatorCodesLength(), "an operator has no code")
        code = self._model.OperatorCodes(table.OpcodeIndex())
        number = max(code.BuiltinCode(), code.DeprecatedBuiltinCode())
        op = OPERATOR_NAMES.get(number, f"BUILTIN_{number}")
        if op == "CUSTOM":
            op = f"CUSTOM:{self._text(code.CustomCode())}"
        inputs = [None if i == -1 else self._tensor(i) for i in self._list(table.InputsAsNumpy())]
        outputs = [self._tensor(index) for index in self._list(table.OutputsAsNumpy())]
        if op not in OPERATORS:
            return Node(op, inputs, outputs, name=outputs[0].name if outputs else "")
        _expect(outputs, "an operator has no output")
        # Converters join the names of all that they fuse, and the first is the layer's.
        return Node(op, inputs, outputs, self._options(op, table), outputs[0].name.split(";")[0])

    def _options(self, op: str, table: Any) -> dict[str, Any]:
        kind, stored = OPERATORS[op].options, table.BuiltinOptions()
        if not kind or stored is None or not table.BuiltinOptionsType():
            return {}
        _expect(OPTION_TABLES.get(table.BuiltinOptionsType()) == kind, f"{op} has foreign options")
        accessor = getattr(schema, kind)()
        accessor.Init(stored.Bytes, stored.Pos)
        options = {}
        for field, value in vars(getattr(schema, f"{kind}T").InitFromObj(accessor)).items():
            name = snake_case(field)
            if name in OPTION_ENUMS:
                value = names_of(OPTION_ENUMS[name]).get(value)
                _expect(value, f"{op} has an unknown {name}")
            elif isinstance(value, np.ndarray):
                value = self._list(value)
            if isinstance(value, int | float | str | list):
                options[name] = value
        return options

    def _name_edges(self) -> None:
        """A signature has the names that the model's author gave its inputs and outputs."""
        if self._model.SignatureDefsLength() == 0:
            return
        signature = self._model.SignatureDefs(0)
        if signature.SubgraphIndex() != 0:
            return
        self._spend(signature.InputsLength() + signature.OutputsLength())
        for edge in (
            *map(signature.Inputs, range(signature.InputsLength())),
            *map(signature.Outputs, range(signature.OutputsLength())),
        ):
            if tensor := self._tensors.get(edge.TensorIndex()):
                tensor.name = self._text(edge.Name()) or tensor.name


def _check_order(graph: Graph) -> None:
    """Each tensor has one source, which comes before any reader."""
    _expect(graph.inputs and graph.outputs, "it has no input or no output")
    known: set[Tensor] = set()

    def define(tensors: list[Tensor]) -> None:
        for tensor in tensors:
            stored = (tensor.data is not None and tensor.size) or tensor.is_variable
            _expect(tensor not in known and not stored, f"'{tensor.name}' has two sources")
            known.add(tensor)

    def use(tensors: list[Tensor]) -> None:
        for tensor in tensors:
            ready = tensor in known or tensor.data is not None or tensor.is_variable
            _expect(ready, f"nothing computes '{tensor.name}' before it is read")

    define(graph.inputs)
    for node in graph.nodes:
        use(list(filter(None, node.inputs)))
        define(node.outputs)
    use(graph.outputs)
