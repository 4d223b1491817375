"""An operator's definition is all that the importer and the quantiser need to know of it."""

import numpy as np
import pytest

from implantc.export._graph import Graph
from implantc.export._importers import import_model
from implantc.export._importers.lowering.built_ins import built_in
from implantc.export._importers.lowering.values import Builder as Lowering
from implantc.export._importers.lowering.values import LoweringError, transpose
from implantc.export._ops import OPERATORS
from implantc.export._quantiser import quantise
from implantc.export._tflite import write_tflite
from support import zoo
from support.graphs import Builder, assert_parity, float_twin
from support.operator_cases import CASES

# An index has no scale, and a float model has no other scale to go to.
IN_FLOAT = [op for op in CASES if op == "SOFTMAX" or not OPERATORS[op].converts]


def float_use(op):
    """The largest of a few uses, as a float graph of one node, and examples for it."""
    build = Builder(2)
    for _ in range(4):
        CASES[op](build, op)
    uses = [n for n in build.graph.nodes if n.op == op and all(t.quantisation for t in computed(n))]
    node = float_twin(max(uses, key=lambda node: node.output.size))
    inputs = [build.rng.normal(size=(32, *t.shape)).astype(np.float32) for t in computed(node)]
    if op == "RSQRT":
        inputs = [np.abs(inputs[0]) + 0.5]
    if op == "SOFTMAX":
        inputs = [inputs[0] / node.options["beta"]]
    return Graph(computed(node), node.outputs, [node]), inputs


def computed(node):
    return [
        tensor
        for tensor in node.inputs
        if tensor and tensor.data is None and not tensor.is_variable
    ]


def assert_quantises(graph, inputs, expected):
    """Gives the operators of the wide graph."""
    for activations in ("int8", "int16"):
        whole = quantise(graph, inputs, activations=activations).graph
        assert zoo.decibels(expected, zoo.run_real(whole, inputs)) > 20
        assert_parity(whole, zoo.as_integers(whole, inputs), on=())
    return zoo.operators(whole)


@pytest.mark.parametrize("op", IN_FLOAT)
def test_a_float_file_with_any_operator_is_imported_and_quantised(op, tmp_path):
    source, inputs = float_use(op)
    (tmp_path / "model.tflite").write_bytes(write_tflite(source))
    graph, expected = import_model(tmp_path / "model.tflite"), zoo.run_real(source, inputs)
    zoo.assert_same_in_float(graph, inputs, expected)
    assert_quantises(graph, inputs, expected)


@pytest.mark.parametrize(
    "op", ["L2_NORMALIZATION", "LOG_SOFTMAX", "MIRROR_PAD", "REDUCE_MAX", "RESIZE_BILINEAR"]
)
def test_an_operator_without_an_int16_form_is_quantised_as_it_is(op):
    graph, inputs = float_use(op)
    assert op in assert_quantises(graph, inputs, zoo.run_real(graph, inputs))


def test_an_importer_can_keep_an_operator_as_it_is():
    lowering, margins = Lowering(), np.array([[0, 0], [2, 1]])
    x = np.arange(6, dtype=np.float32).reshape(3, 2)
    expected = np.pad(x.T, margins, "reflect")
    turned = transpose(lowering.input("x", x.shape), [1, 0])
    graph = lowering.finish([("y", built_in("MIRROR_PAD", [turned, margins], mode="REFLECT"))])
    assert np.array_equal(zoo.run_real(graph, [x[None]])[0][0], expected.ravel())
    assert np.array_equal(built_in("MIRROR_PAD", [x.T, margins], mode="REFLECT"), expected)
    with pytest.raises(LoweringError, match="longer than its input"):
        built_in("MIRROR_PAD", [turned, 3 * margins], mode="REFLECT")
