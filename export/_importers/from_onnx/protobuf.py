"""Opens an ONNX file, and turns its messages into plain values."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnx.inliner
from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

from implantc.core import InputError
from implantc.core._face import Array
from implantc.export._ops.checks import MAX_ELEMENTS

_BATCH_NAMES = ("n", "b", "bs")


def damaged(source: str, cause: str) -> InputError:
    return InputError(f"{source} isn't a whole ONNX model: {cause}; export or copy it again.")


def parse(data: bytes, source: str) -> onnx.ModelProto:
    try:
        model = onnx.load_model_from_string(data)
    except (DecodeError, UnicodeDecodeError):
        raise damaged(source, "it is truncated, damaged or in another format") from None
    if not model.graph.output or not model.opset_import:
        raise damaged(source, "it is truncated or empty")
    if model.functions:
        try:
            return onnx.inliner.inline_local_functions(model)
        except (RuntimeError, ValueError, onnx.checker.ValidationError):
            raise damaged(source, "its functions can't be expanded") from None
    return model


def array_of(tensor: onnx.TensorProto, source: str, folder: Path | None) -> Array:
    if np.prod(tensor.dims, dtype=float) > MAX_ELEMENTS:
        raise InputError(
            f"{source} is too large for a microcontroller: '{tensor.name}' has the shape "
            f"{tuple(tensor.dims)}, and the limit is {MAX_ELEMENTS:,} values; use a smaller model."
        )
    try:
        values = onnx.numpy_helper.to_array(tensor, str(folder or ""))
    except (ValueError, TypeError, KeyError, OSError, onnx.checker.ValidationError):
        places = [entry.value for entry in tensor.external_data if entry.key == "location"]
        if places:
            raise InputError(
                f"{source} keeps its weights in {places[0]}, which is missing, truncated or not a "
                "plain file beside it; copy the two files together."
            ) from None
        raise damaged(source, f"the values of '{tensor.name}' don't fill its shape") from None
    if values.dtype.kind in "cOSU":
        raise InputError(f"'{tensor.name}' in {source} isn't real numbers; export a float model.")
    with np.errstate(all="ignore"):
        return values if values.dtype.kind in "biu" else values.astype(np.float32, copy=False)


def attributes_of(node: onnx.NodeProto, source: str, folder: Path | None) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(item) for item in value]
        if isinstance(value, onnx.TensorProto):
            return array_of(value, source, folder)
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {entry.name: plain(onnx.helper.get_attribute_value(entry)) for entry in node.attribute}


def input_shape(given: onnx.ValueInfoProto, source: str) -> list[int]:
    """With 1 for the batch axis: the first, or one that is named as a batch."""
    if not given.type.tensor_type.HasField("shape"):
        raise InputError(
            f"The input '{given.name}' of {source} has no stated shape; export the model again "
            "with an example input."
        )
    axes = given.type.tensor_type.shape.dim
    shape = []
    for index, axis in enumerate(axes):
        label = str(axis.dim_param).lower()
        is_batch = "batch" in label or label in _BATCH_NAMES
        if axis.dim_value > 0:
            shape.append(axis.dim_value)
        elif is_batch or (index == 0 and not any(w in label for w in ("seq", "time", "len"))):
            shape.append(1)
        else:
            shown = ", ".join(str(a.dim_value or a.dim_param or "?") for a in axes)
            raise InputError(
                f"The input '{given.name}' of {source} has the dynamic shape ({shown}), and "
                "firmware needs fixed sizes; export it again with only the batch axis dynamic."
            )
    return shape


def opset_of(model: onnx.ModelProto, domain: str = "") -> int:
    """The version of a domain's operators. A model that uses none of them needn't state one."""
    stated = [
        e.version for e in model.opset_import if (e.domain or "ai.onnx") == (domain or "ai.onnx")
    ]
    return int(max(stated, default=1 if domain else 17))


def dtype_of(element_type: int) -> np.dtype[Any]:
    try:
        return np.dtype(onnx.helper.tensor_dtype_to_np_dtype(element_type))
    except KeyError:
        return np.dtype(np.float32)


def needed_nodes(
    graph: onnx.GraphProto, outputs: Iterable[str]
) -> tuple[list[onnx.NodeProto], set[str]]:
    """The nodes that the outputs depend on, in order, and the names of all that those read."""
    needed, nodes = set(outputs), []
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            nodes.append(node)
            needed.update(_names_read(node))
    return nodes[::-1], needed


def _names_read(node: onnx.NodeProto) -> list[str]:
    names = [name for name in node.input if name]
    for attribute in node.attribute:
        if attribute.HasField("g"):
            names += [name for inner in attribute.g.node for name in _names_read(inner)]
            names += [output.name for output in attribute.g.output]
    return names
