"""ONNX models, each of whose operators is one short function in the modules of this folder."""

from functools import cached_property
from pathlib import Path

import onnx

from implantc.core import InputError
from implantc.core._face import log
from implantc.export._importers.agreement import runs_each_example_alike
from implantc.export._importers.conversion import Conversion
from implantc.export._importers.from_onnx import (
    arithmetic,
    classical,
    layers,
    protobuf,
    quantised,
    shapes,
    spectra,
    versions,
)
from implantc.export._importers.from_onnx.runtime import OnnxRuntime
from implantc.export._importers.from_onnx.walker import Walker
from implantc.export._importers.origin import ImportedGraph

# The modules are listed because importing them fills the table of operators.
__all__ = ["arithmetic", "classical", "import_onnx", "layers", "quantised", "shapes", "spectra"]

_RELABELLING = ("Cast", "Identity", "Reshape", "ArrayFeatureExtractor")


def import_onnx(data: bytes, source: str, folder: Path | None = None) -> ImportedGraph:
    """`folder` is where any external weights are."""
    model = protobuf.parse(data, source)
    versions.check_opsets(model, source)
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
        self.walker = Walker(
            self.conversion, model, folder, surplus_batch, lambda name: self._shapes.get(name)
        )

    @property
    def stated_batch(self) -> int:
        """The first size of every input, if they agree and have other axes."""
        inputs = self.conversion.builder.inputs
        sizes = {tensor.shape[0] if len(tensor.shape) > 1 else 1 for tensor in inputs}
        return sizes.pop() if len(sizes) == 1 else 1

    def run(self) -> ImportedGraph:
        graph = self.model.graph
        self.conversion.check_count(len(graph.node))
        weights = {tensor.name for tensor in graph.initializer}
        for given in graph.input:
            if given.name not in weights:
                shape = protobuf.input_shape(given, self.source)
                if self.surplus_batch > 1:
                    shape[0] = 1
                dtype = protobuf.dtype_of(given.type.tensor_type.elem_type)
                value = self.conversion.input(str(given.name), shape, dtype.kind)
                self.walker.values[given.name], self.walker.types[given.name] = value, dtype
        names = self._without_labels([output.name for output in graph.output])
        self.walker.walk(graph, names)
        runtime = OnnxRuntime(self.model, names, self.folder)
        return self.conversion.finish(
            [(str(name), self.walker.read(name)) for name in names], runtime
        )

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
                    found[entry.name] = protobuf.input_shape(entry, self.source)
                except InputError:
                    continue
        return found
