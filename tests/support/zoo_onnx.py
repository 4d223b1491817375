"""ONNX models made by hand or by torch, and onnxruntime as their judge."""

import io
import warnings

import numpy as np
import onnx
from onnx import helper

from implantc.export._importers import import_model
from support import zoo


def node(op, inputs, outputs="y", **attributes):
    domain = "ai.onnx.ml" if op.startswith(("Tree", "Linear", "Scaler", "ZipMap")) else ""
    attributes.setdefault("domain", domain)
    return helper.make_node(op, inputs.split(" "), outputs.split(" "), **attributes)


def model(nodes, inputs, outputs=("y",), *, opset=17, ml_opset=3, **constants):
    """`inputs` maps names to shapes, and the other keywords are the initialisers."""
    arrays = {name: np.asarray(values) for name, values in constants.items()}
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, s) for n, s in inputs.items()],
        [helper.make_empty_tensor_value_info(name) for name in outputs],
        [
            onnx.numpy_helper.from_array(a.astype(np.float32) if a.dtype.kind == "f" else a, name)
            for name, a in arrays.items()
        ],
    )
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", ml_opset)]
    opsets.append(helper.make_opsetid("acme", 1))
    return helper.make_model(graph, opset_imports=opsets, ir_version=10)


def dense(weights, bias=None):
    bias = np.zeros(len(weights)) if bias is None else bias
    layer = node("Gemm", "x w b", transB=1, name="dense")
    return model([layer], {"x": (1, weights.shape[1])}, w=weights, b=bias)


def traced(module, examples, **options):
    import torch

    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module, tuple(map(torch.from_numpy, examples)), file, dynamo=False, **options
        )
    return onnx.load_model_from_string(file.getvalue())


def run(source, inputs):
    """One example at a time. Gives (examples, ...) for each output."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    # Without this, its int8 products saturate on an x86 processor that lacks VNNI.
    options.add_session_config_entry("session.x64quantprecision", "1")
    session = onnxruntime.InferenceSession(source.SerializeToString(), options)
    edges = session.get_inputs()
    shapes = [[size if isinstance(size, int) else 1 for size in edge.shape] for edge in edges]
    results = [
        session.run(
            None, {e.name: x.reshape(s) for e, x, s in zip(edges, row, shapes, strict=True)}
        )
        for row in zip(*inputs, strict=True)
    ]
    return [np.array(output) for output in zip(*results, strict=True)]


def assert_equals_onnxruntime(source, shape):
    inputs = zoo.signals([shape[1:]], 4, seed=0)
    graph, expected = import_model(source), run(source, inputs)
    assert [t.shape for t in graph.outputs] == [output.shape[1:] for output in expected]
    zoo.assert_same_in_float(graph, inputs, expected)
