"""Lowers the nodes of an ONNX graph in order, keeping the value and the type of each name."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from implantc.core._face import Array
from implantc.export._importers.conversion import Conversion, unsupported
from implantc.export._importers.from_onnx import protobuf, versions
from implantc.export._importers.from_onnx.table import OPERATORS, Call, result_type
from implantc.export._importers.lowering.values import LoweringError, Operand, Value, fixed

_DOMAINS = ("", "ai.onnx", versions.ML)


@dataclass
class Walker:
    conversion: Conversion
    model: onnx.ModelProto
    folder: Path | None  # where any external weights are
    surplus_batch: int
    shape_of: Callable[[str], list[int] | None]  # as far as the file tells
    values: dict[str, Operand] = field(default_factory=dict)
    types: dict[str, np.dtype[Any]] = field(default_factory=dict)  # that the file gives them
    lost: set[str] = field(default_factory=set)  # the outputs of nodes that failed

    def walk(self, graph: onnx.GraphProto, outputs: Iterable[str]) -> None:
        nodes, needed = protobuf.needed_nodes(graph, outputs)
        for tensor in graph.initializer:
            if tensor.name in needed:
                values = protobuf.array_of(tensor, self.conversion.source, self.folder)
                self.values[tensor.name] = self.conversion.check_weights(tensor.name, values)
                self.types[tensor.name] = protobuf.dtype_of(tensor.data_type)
        for node in nodes:
            self._lower(node, [name in needed for name in node.output])
            for name in node.output:
                if name and name not in self.values:
                    self._stand_in(name)

    def read(self, name: str) -> Operand | None:
        if name and name not in self.values and name not in self.lost:
            raise protobuf.damaged(self.conversion.source, f"nothing in it computes '{name}'")
        return self.values.get(name)

    def _type(self, name: str) -> np.dtype[Any]:
        value = self.values.get(name)
        return self.types.get(name, getattr(value, "dtype", np.dtype(np.float32)))

    def _lower(self, node: onnx.NodeProto, used: list[bool]) -> None:
        op, name = str(node.op_type), str(node.name or node.output[0])
        opset = protobuf.opset_of(self.model, versions.ML if node.domain == versions.ML else "")
        schema = versions.schema_of(node, opset)
        is_defined = schema and (schema.has_function or schema.has_context_dependent_function)  # type: ignore[attr-defined]
        if node.domain not in _DOMAINS or not (op in OPERATORS or op == "If" or is_defined):
            self.conversion.refuse(name, op)
            return
        inputs = [self.read(given) for given in node.input]
        if any(given in self.lost for given in node.input):
            return
        if self.surplus_batch > 1 and op in ("Concat", "Add", "Mul", "Where"):
            inputs = _for_one_example(inputs, self.surplus_batch)
        types = [self._type(given) for given in node.input]

        def lower() -> Sequence[Operand]:
            attributes = protobuf.attributes_of(node, self.conversion.source, self.folder)
            builder = self.conversion.builder
            call = Call(op, inputs, types, attributes, used, opset, builder, self.surplus_batch)
            if op == "If":
                return self._branch(call, node.output)
            results, reason = self._directly(call, node, schema)
            if not reason:
                return results
            pairs = [None if x is None else (x, t) for x, t in zip(inputs, types, strict=True)]
            if (parts := versions.definition(node, schema, opset, pairs)) is None:
                raise LoweringError(reason)
            return self._expanded(parts, node, used)

        results = self.conversion.lower(name, op, lower)
        self.values.update(zip(node.output, results or [], strict=False))
        self.values.pop("", None)

    def _directly(
        self, call: Call, node: onnx.NodeProto, schema: onnx.defs.OpSchema | None
    ) -> tuple[Sequence[Operand], str]:
        """What the operator's own lowering gives, and why that isn't the whole of it, if so."""
        if call.op not in OPERATORS:
            return [], unsupported(call.op)
        versions.check_version(schema)
        versions.with_old_broadcasting(call)
        result = OPERATORS[call.op](call)
        results = result if isinstance(result, Sequence) else [result]
        if unread := versions.unread_attributes(node, schema, call.read):
            return [], f"its attribute '{unread[0]}' isn't supported; export the layer without it"
        if any(call.used[len(results) :]):
            return [], f"its output {len(results) + 1} isn't supported; use only those before it"
        for name, value in zip(node.output, results, strict=False):
            if isinstance(value, Value):
                self.types[name] = result_type(call)
        return results, ""

    def _branch(self, call: Call, outputs: Sequence[str]) -> list[Operand]:
        taken = "then_branch" if fixed(call[0], "its condition").item() else "else_branch"
        names = [output.name for output in call.required(taken).output]
        self.walk(call.required(taken), names)
        self.types.update(zip(outputs, map(self._type, names), strict=True))
        return [] if self.lost.intersection(names) else [self.values[name] for name in names]

    def _expanded(
        self, parts: onnx.ModelProto, node: onnx.NodeProto, used: list[bool]
    ) -> list[Operand]:
        given = [name for name in node.input if name]
        inner = dataclasses.replace(
            self,
            model=parts,
            values={name: self.values[name] for name in given},
            types={name: self._type(name) for name in given},
            lost=set(),
        )
        wanted = [name for name, is_used in zip(node.output, used, strict=True) if is_used]
        inner.walk(parts.graph, wanted)
        self.types.update({name: inner._type(name) for name in wanted})
        if inner.lost.intersection(wanted):
            return []
        return [inner.values.get(name, np.zeros(())) for name in node.output]

    def _stand_in(self, name: str) -> None:
        """For an output of a node that failed, so that later nodes can be checked too."""
        if self.conversion.has_failed and (shape := self.shape_of(name)) is not None:
            self.values[name] = self.conversion.stand_in(shape)
        else:
            self.lost.add(name)


def _for_one_example(inputs: list[Operand | None], batch: int) -> list[Operand | None]:
    """Cuts down constants, such as a class token, that were repeated for a fixed batch."""
    ranks = {x.ndim for x in inputs if isinstance(x, Value) and x.shape[:1] == (1,)}

    def is_repeated(x: Array) -> bool:
        return x.ndim in ranks and len(x) == batch and bool((x == x[:1]).all())

    return [x[:1] if isinstance(x, np.ndarray) and is_repeated(x) else x for x in inputs]
