"""The table of ONNX operators, and what each is called with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx

from implantc.core._face import Array
from implantc.export._importers.from_onnx.protobuf import dtype_of
from implantc.export._importers.lowering.values import Builder, Operand, fixed


@dataclass(frozen=True)
class Call:
    op: str
    inputs: list[Operand | None]
    types: list[np.dtype[Any]]  # of the inputs, as the file has them
    attributes: dict[str, Any]
    used: list[bool]  # for each output, whether anything reads it
    opset: int
    builder: Builder
    surplus_batch: int = 1  # the batch that the file's constants were written for, if not ours
    read: set[str] = field(default_factory=set)  # the attributes that have been asked for

    def __getitem__(self, index: int) -> Operand:
        given = self.optional(index)
        if given is None:
            raise ValueError(f"its input {index} is missing")
        return given

    def optional(self, index: int) -> Operand | None:
        return self.inputs[index] if index < len(self.inputs) else None

    def all(self) -> list[Operand]:
        return [self[index] for index in range(len(self.inputs))]

    def get(self, name: str, default: Any = None) -> Any:
        self.read.add(name)
        return self.attributes.get(name, default)

    def required(self, name: str) -> Any:
        if (value := self.get(name)) is None:
            raise ValueError(f"it has no {name}")
        return value

    def weights(self, index: int) -> Array:
        return fixed(self[index], "a weight")

    def optional_weights(self, index: int) -> Array | None:
        return None if self.optional(index) is None else self.weights(index)

    def numbers(self, name: str, index: int, default: Any = None) -> Any:
        """A list that older opsets give as an attribute, and newer ones as an input."""
        given = self.optional(index)
        if given is None:
            return self.get(name, default)
        return fixed(given, f"its '{name}'").ravel().tolist()


_TESTS = {"Greater", "GreaterOrEqual", "Less", "LessOrEqual", "Equal", "IsNaN", "IsInf"}
_SCORING = ("Tree", "Linear", "SVM", "Scaler", "Normalizer", "DequantizeLinear")


def result_type(call: Call) -> np.dtype[Any]:
    """Every value is computed in float, but what a node does can depend on its stated type."""
    if call.op in _TESTS:
        return np.dtype(bool)
    if call.op.startswith(_SCORING):
        return np.dtype(np.float32)
    if call.op == "QuantizeLinear":
        stated = dtype_of(call.get("output_dtype") or onnx.TensorProto.UINT8)
        return stated if call.optional(2) is None else call.types[2]
    if call.op == "Cast":
        to = call.required("to")
        number = onnx.TensorProto.DataType.Value(to) if isinstance(to, str) else to
        return np.dtype(onnx.helper.tensor_dtype_to_np_dtype(number))
    return call.types[int(call.op in ("CastLike", "Where"))]


Lowering = Callable[[Call], Operand | Sequence[Operand]]
OPERATORS: dict[str, Lowering] = {}


def lowers(*names: str) -> Callable[[Lowering], Lowering]:
    def register(function: Lowering) -> Lowering:
        OPERATORS.update(dict.fromkeys(names, function))
        return function

    return register
