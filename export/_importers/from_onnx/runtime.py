"""Runs an ONNX model in onnxruntime, or in ONNX's reference evaluator if that can't."""

import copy
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from implantc.core._face import Array
from implantc.export._importers.conversion import first_line
from implantc.export._importers.from_onnx import protobuf
from implantc.export._importers.origin import CannotRunError, Runtime

_Session = Callable[[dict[str, Array]], Sequence[Any]]
_OLDEST_OPSET = 7  # that onnxruntime runs
_NEWEST_FORMAT = 10  # that every release of it reads; later ones only add types
_HALVES = (onnx.TensorProto.FLOAT16, onnx.TensorProto.BFLOAT16)


class OnnxRuntime(Runtime):
    name = "onnxruntime"

    def __init__(self, model: onnx.ModelProto, outputs: list[str], folder: Path | None) -> None:
        self._model, self._outputs, self._folder = model, outputs, folder
        self._session: _Session | None = None
        graph = model.graph
        weights = {tensor.name for tensor in graph.initializer}
        self._inputs = [given for given in graph.input if given.name not in weights]
        types = [tensor.data_type for tensor in graph.initializer]
        types += [given.type.tensor_type.elem_type for given in graph.input]
        self.rounds = any(kind in _HALVES for kind in types) or any(
            node.op_type == "QuantizeLinear" for node in graph.node
        )

    def run(self, example: Sequence[Array]) -> list[Array]:
        self._session = self._session or self._open(self._outputs, example)
        return [np.asarray(x) for x in self._call(self._session, example)]

    def layers(self, example: Sequence[Array]) -> Iterator[tuple[str, Array]]:
        nodes = protobuf.needed_nodes(self._model.graph, self._outputs)[0]
        results = self._call(self._open([node.output[0] for node in nodes], example), example)
        for node, result in zip(nodes, results, strict=True):
            if isinstance(result, np.ndarray) and result.dtype.kind == "f":
                yield str(node.name or node.output[0]), result

    def _call(self, session: _Session, example: Sequence[Array]) -> Sequence[Any]:
        feeds = {}
        try:
            for given, values in zip(self._inputs, example, strict=True):
                stated = given.type.tensor_type
                typed = values.astype(onnx.helper.tensor_dtype_to_np_dtype(stated.elem_type))
                feeds[given.name] = typed if stated.shape.dim else typed.reshape(())
            return session(feeds)
        except Exception as error:  # neither runtime has one class for its errors
            raise CannotRunError(first_line(error)) from None

    def _open(self, outputs: list[str], example: Sequence[Array]) -> _Session:
        reasons = []
        for name, opener in (("onnxruntime", _onnxruntime), ("ONNX's evaluator", _evaluator)):
            try:
                session = opener(self._prepared(outputs))
                self._call(session, example)
            except Exception as error:  # as above
                reasons.append(first_line(error))
            else:
                self.name = name
                return session
        raise CannotRunError(reasons[0])

    def _prepared(self, outputs: list[str]) -> onnx.ModelProto:
        """A copy with these outputs, and like the import, without noise or a map of labels."""
        model = onnx.ModelProto()
        model.CopyFrom(self._model)
        onnx.load_external_data_for_model(model, str(self._folder or ""))
        if protobuf.opset_of(model) < _OLDEST_OPSET:
            model = onnx.version_converter.convert_version(model, _OLDEST_OPSET + 2)
        model.ir_version = min(model.ir_version, _NEWEST_FORMAT)
        graph = model.graph
        nodes = [_repeatable(node) for node in protobuf.needed_nodes(graph, outputs)[0]]
        for field in ("node", "output", "value_info"):
            graph.ClearField(field)
        graph.node.extend(nodes)
        graph.output.extend(map(onnx.helper.make_empty_tensor_value_info, outputs))
        return model


def _repeatable(node: onnx.NodeProto) -> onnx.NodeProto:
    if node.op_type in ("Dropout", "ZipMap"):
        return onnx.helper.make_node("Identity", node.input[:1], node.output[:1])
    settings = {entry.name: onnx.helper.get_attribute_value(entry) for entry in node.attribute}
    if node.op_type.startswith("RandomNormal"):
        settings["scale"] = 1e-30
    elif node.op_type.startswith("RandomUniform"):
        middle = (settings.get("low", 0.0) + settings.get("high", 1.0)) / 2
        settings |= {"low": middle, "high": middle}
    else:
        return copy.deepcopy(node)
    return onnx.helper.make_node(node.op_type, node.input, node.output, **settings)


def _onnxruntime(model: onnx.ModelProto) -> _Session:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    # Its fused kernels compute something slightly other than the nodes that they replace.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    providers = ["CPUExecutionProvider"]
    session = onnxruntime.InferenceSession(model.SerializeToString(), options, providers)
    return lambda feeds: list(session.run(None, feeds))


def _evaluator(model: onnx.ModelProto) -> _Session:
    from onnx.reference import ReferenceEvaluator

    evaluator = ReferenceEvaluator(model)
    return np.errstate(all="ignore")(lambda feeds: list(evaluator.run(None, feeds)))
