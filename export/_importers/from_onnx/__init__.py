"""ONNX models, each of whose operators is one short function in the modules of this folder."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import onnx

from implantc.core._arrays import Array
from implantc.core._errors import InputError
from implantc.core._progress import log
from implantc.export._graph import Graph
from implantc.export._importers.agreement import runs_each_example_alike
from implantc.export._importers.conversion import Conversion
from implantc.export._importers.from_onnx import arithmetic, classical, layers, reading, shapes
from implantc.export._importers.from_onnx.runtime import OnnxRuntime
from implantc.export._importers.from_onnx.table import OPERATORS, Call
from implantc.export._importers.lowering.values import Operand, Value, fixed

# The modules are listed because importing them fills the table of operators.
__all__ = ["arithmetic", "classical", "import_onnx", "layers", "shapes"]

_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
_RELABELLING = ("Cast", "Identity", "Reshape", "ArrayFeatureExtractor")


def import_onnx(data: bytes, source: str, folder: Path | None = None) -> Graph:
    """`folder` is where any external weights are."""
    model = reading.parse(data, source)
    importer = _Importer(model, source, folder)
    graph = importer.run()
    batch = importer.stated_batch
    if batch > 1:
        single = _Importer(model, source, folder, surplus_batch=batch)
        try:
            candidate = single.run()
        except InputError:
            candidate = None
        if candidate and runs_each_example_alike(graph, candidate):
            log.info(f"{source} was exported for batches of {batch}; it is compiled for one.")
            graph = candidate
            assert graph.origin is not None
            graph.origin.batch = batch
    importer.conversion.announce()
    return graph


class _Importer:
    def __init__(
        self, model: onnx.ModelProto, source: str, folder: Path | None, surplus_batch: int = 1
    ) -> None:
        self.model, self.source, self.folder = model, source, folder
        self.surplus_batch = surplus_batch
        self.conversion = Conversion(source)
        self.values: dict[str, Operand] = {}
        self.lost: set[str] = set()  # the outputs of nodes that failed
        self.opset = reading.opset_of(model)

    @property
    def stated_batch(self) -> int:
        """The first size of every input, if they agree and have other axes."""
        inputs = self.conversion.builder.inputs
        sizes = {tensor.shape[0] if len(tensor.shape) > 1 else 1 for tensor in inputs}
        return sizes.pop() if len(sizes) == 1 else 1

    def run(self) -> Graph:
        graph = self.model.graph
        self.conversion.check_count(len(graph.node))
        weights = {tensor.name for tensor in graph.initializer}
        for given in graph.input:
            if given.name not in weights:
                shape = reading.input_shape(given, self.source)
                if self.surplus_batch > 1:
                    shape[0] = 1
                kind = reading.kind_of(given.type.tensor_type.elem_type)
                self.values[given.name] = self.conversion.input(str(given.name), shape, kind)
        names = self._without_labels([output.name for output in graph.output])
        self._walk(graph, names)
        runtime = OnnxRuntime(self.model, names, self.folder)
        return self.conversion.finish([(str(name), self._read(name)) for name in names], runtime)

    def _without_labels(self, outputs: list[str]) -> list[str]:
        """A classifier's label only repeats its scores, and may be text."""
        labels: set[str] = set()
        for node in self.model.graph.node:
            is_relabelling = node.op_type in _RELABELLING and labels.intersection(node.input)
            if node.op_type in (*classical.CLASSIFIERS, "ArgMax") or is_relabelling:
                labels.update(node.output[:1])
        kept = [name for name in outputs if name not in labels] or outputs
        for name in outputs:
            if name not in kept:
                notice = f"has the label '{name}' as an output; only its scores are compiled."
                self.conversion.builder.notices.append(notice)
        return kept

    def _walk(self, graph: onnx.GraphProto, outputs: Iterable[str]) -> None:
        nodes, needed = reading.needed_nodes(graph, outputs)
        for tensor in graph.initializer:
            if tensor.name in needed:
                values = reading.array_of(tensor, self.source, self.folder)
                self.values[tensor.name] = self.conversion.check_weights(tensor.name, values)
        for node in nodes:
            results = self._lower(node, [name in needed for name in node.output])
            if results is None:
                self._stand_in(node)
            else:
                self.values.update(zip(node.output, results, strict=False))

    def _read(self, name: str) -> Operand | None:
        if name and name not in self.values and name not in self.lost:
            raise reading.damaged(self.source, f"nothing in it computes '{name}'")
        return self.values.get(name)

    def _lower(self, node: onnx.NodeProto, used: list[bool]) -> list[Operand] | None:
        op, name = str(node.op_type), str(node.name or node.output[0])
        if node.domain not in _DOMAINS or (op not in OPERATORS and op != "If"):
            self.conversion.refuse(name, op)
            return None
        inputs = [self._read(given) for given in node.input]
        if any(given in self.lost for given in node.input):
            return None

        if self.surplus_batch > 1 and op in ("Concat", "Add", "Mul", "Where"):
            inputs = _for_one_example(inputs, self.surplus_batch)

        def lower() -> Operand | Sequence[Operand]:
            attributes = reading.attributes_of(node, self.source, self.folder)
            builder = self.conversion.builder
            call = Call(op, inputs, attributes, used, self.opset, builder, self.surplus_batch)
            return self._branch(call) if op == "If" else OPERATORS[op](call)

        return self.conversion.lower(name, op, lower)

    def _branch(self, call: Call) -> list[Operand]:
        taken = "then_branch" if fixed(call[0], "its condition").item() else "else_branch"
        names = [output.name for output in call.attributes[taken].output]
        self._walk(call.attributes[taken], names)
        return [self.values[name] for name in names]

    def _stand_in(self, node: onnx.NodeProto) -> None:
        for name in node.output:
            if name in self._shapes:
                self.values[name] = self.conversion.stand_in(self._shapes[name])
            elif name:
                self.lost.add(name)

    @cached_property
    def _shapes(self) -> dict[str, list[int]]:
        """Of the float tensors whose shapes the file states, or ONNX can infer."""
        try:
            known = onnx.shape_inference.infer_shapes(self.model).graph.value_info
        except (onnx.shape_inference.InferenceError, RuntimeError, ValueError):
            return {}
        found = {}
        for entry in known:
            if entry.type.tensor_type.elem_type == onnx.TensorProto.FLOAT:
                try:
                    found[entry.name] = reading.input_shape(entry, self.source)
                except InputError:
                    continue
        return found


def _for_one_example(inputs: list[Operand | None], batch: int) -> list[Operand | None]:
    """Cuts down constants, such as a class token, that were repeated for a fixed batch."""
    ranks = {x.ndim for x in inputs if isinstance(x, Value) and x.shape[:1] == (1,)}

    def is_repeated(x: Array) -> bool:
        return x.ndim in ranks and len(x) == batch and bool((x == x[:1]).all())

    return [x[:1] if isinstance(x, np.ndarray) and is_repeated(x) else x for x in inputs]
