"""What each version of ONNX means by a node, so that nothing in a file is passed over."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import onnx
import onnx.inliner

from implantc.core import InputError
from implantc.export._importers.from_onnx.protobuf import opset_of
from implantc.export._importers.from_onnx.table import Call
from implantc.export._importers.lowering.values import LoweringError, Operand, reshape

ML = "ai.onnx.ml"
# The lowerings follow every change to an operator up to these versions.
_NEWEST = {"": 29, ML: 5}
# Attributes that repeat what shapes say, choose a precision, or matter only in training.
_ALWAYS_IDLE = {"consumed_inputs", "stash_type", "seed", "saturate", "round_mode"}
_IDLE = {
    "BatchNormalization": "is_test momentum",
    "Conv": "group kernel_shape",
    "ConvTranspose": "kernel_shape",
    "DequantizeLinear": "output_dtype",
    "Dropout": "is_test ratio",
    "EyeLike": "dtype",
    "Gemm": "broadcast",
    "LinearClassifier": "classlabels_ints classlabels_strings multi_class",
    "LinearRegressor": "targets",
    "MaxPool": "storage_order",
    "QuantizeLinear": "output_dtype precision",
    "Resize": "cubic_coeff_a exclude_outside extrapolation_value",
    "Split": "num_outputs",
    "SVMClassifier": "kernel_params",
    "SVMRegressor": "kernel_params",
    "TreeEnsemble": "nodes_hitrates nodes_missing_value_tracks_true",
    "ZipMap": "classlabels_int64s classlabels_strings",
    **dict.fromkeys(("LSTM", "GRU", "RNN"), "hidden_size output_sequence"),
    **dict.fromkeys(
        ("RandomNormal", "RandomNormalLike", "RandomUniform", "RandomUniformLike"), "dtype scale"
    ),
    **dict.fromkeys(
        ("TreeEnsembleClassifier", "TreeEnsembleRegressor"),
        "nodes_hitrates nodes_hitrates_as_tensor nodes_missing_value_tracks_true",
    ),
}
# ONNX defines these by other operators too, but they are random, or work on bits.
_NOT_EXPANDED = ("Bernoulli", "DynamicQuantizeLinear", "Pack", "Unpack")


def check_opsets(model: onnx.ModelProto, source: str) -> None:
    known = {"": onnx.defs.onnx_opset_version(), ML: onnx.defs.onnx_ml_opset_version()}
    for domain, newest in known.items():
        if not 1 <= (stated := opset_of(model, domain)) <= newest:
            raise InputError(
                f"{source} is written in opset {stated} of {domain or 'ONNX'}, whose operators "
                f"may mean something new; export it with opset {min(newest, _NEWEST[domain])} or "
                "lower."
            )


def schema_of(node: onnx.NodeProto, opset: int) -> onnx.defs.OpSchema | None:
    try:
        return onnx.defs.get_schema(str(node.op_type), opset, ML if node.domain == ML else "")
    except onnx.defs.SchemaError:
        return None


def check_version(schema: onnx.defs.OpSchema | None) -> None:
    if schema and schema.since_version > _NEWEST[schema.domain]:
        raise LoweringError(
            f"it changed in opset {schema.since_version}; export with opset "
            f"{_NEWEST[schema.domain]} or lower"
        )


def unread_attributes(
    node: onnx.NodeProto, schema: onnx.defs.OpSchema | None, read: Iterable[str]
) -> list[str]:
    """Those that a lowering passed over, though they could change the result."""
    known = {*read, *_ALWAYS_IDLE, *_IDLE.get(node.op_type, "").split()}
    defaults = _defaults(schema) if schema else {}
    value_of = onnx.helper.get_attribute_value
    return [
        str(given.name)
        for given in node.attribute
        if given.name not in known
        and not (given.name in defaults and value_of(defaults[given.name]) == value_of(given))
    ]


def _defaults(schema: onnx.defs.OpSchema) -> dict[str, onnx.AttributeProto]:
    described = schema.attributes.items()
    return {name: entry.default_value for name, entry in described if entry.default_value.type}


def with_old_broadcasting(call: Call) -> None:
    """Before opset 7, the second operand lines up at a stated axis, and not at the last."""
    if call.opset >= 7 or len(call.inputs) != 2 or call.op == "Gemm":
        return
    first, second = call.all()
    axis = 1 if call.op == "PRelu" and second.ndim == 1 else None
    if "broadcast" in call.attributes:
        stated = call.get("axis")
        axis = stated if call.get("broadcast") else None
    if axis is not None:
        missing = first.ndim - axis % first.ndim - second.ndim
        call.inputs[1] = reshape(second, (*second.shape, *[1] * missing))


def definition(
    node: onnx.NodeProto,
    schema: onnx.defs.OpSchema | None,
    opset: int,
    inputs: Sequence[tuple[Operand, np.dtype[Any]] | None],
) -> onnx.ModelProto | None:
    """The node as simpler ones, if ONNX defines it so. The names of its edges stay as they are."""
    if schema is None or node.op_type in _NOT_EXPANDED:
        return None
    if any(given.name not in schema.attributes for given in node.attribute):
        return None
    call = onnx.helper.make_node(node.op_type, node.input, node.output)
    stated = {given.name: given for given in node.attribute}
    call.attribute.extend((_defaults(schema) | stated).values())
    if (body := _body(call, schema, opset, inputs)) is None:
        return None
    call.domain = body.domain = "definition"
    graph = onnx.helper.make_graph([call], node.op_type, [], [])
    opsets = [*body.opset_import, onnx.helper.make_opsetid(call.domain, 1)]
    model = onnx.helper.make_model(graph, functions=[body], opset_imports=opsets)
    expanded = onnx.inliner.inline_local_functions(model)
    for inner in expanded.graph.node:
        inner.name = node.name or node.output[0]
    return expanded


def _body(
    call: onnx.NodeProto,
    schema: Any,
    opset: int,
    inputs: Sequence[tuple[Operand, np.dtype[Any]] | None],
) -> onnx.FunctionProto | None:
    def nearest(versions: list[int]) -> int:
        return max((version for version in versions if version <= opset), default=versions[0])

    if versions := schema.context_dependent_function_opset_versions:
        types = [_type_of(*given) if given else onnx.TypeProto() for given in inputs]
        data = schema.get_context_dependent_function_with_opset_version(
            nearest(versions), call.SerializeToString(), [t.SerializeToString() for t in types]
        )
    elif versions := schema.function_opset_versions:
        data = schema.get_function_with_opset_version(nearest(versions))
    else:
        return None
    body = onnx.FunctionProto()
    body.ParseFromString(data)
    return body if body.node else None


def _type_of(x: Operand, dtype: np.dtype[Any]) -> onnx.TypeProto:
    return onnx.helper.make_tensor_type_proto(onnx.helper.np_dtype_to_tensor_dtype(dtype), x.shape)
