"""ONNX's own node tests, and the old and new forms of its operators that they leave out."""

import numpy as np
import onnx
import pytest

from implantc.core._errors import InputError
from implantc.export._importers import import_model
from support import zoo, zoo_onnx
from support.zoo_node_tests import node_tests, verdict
from support.zoo_onnx import assert_equals_onnxruntime, model, node


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_node_test_is_wrong_and_most_are_right():
    verdicts = [(test, verdict(test)) for test in node_tests()]
    assert [test.name for test, said in verdicts if said == "wrong"] == []
    right = [test for test, said in verdicts if said == "right"]
    # An expanded test repeats another, with the operator spelt out in simpler ones.
    plain = [t for t in right if t.signal.dtype == np.float32 and "expanded" not in t.name]
    print(f"{len(right)} of {len(verdicts)} are right, and {len(plain)} of those plain float32")
    assert len(plain) >= 450
    assert len(right) >= 0.72 * len(verdicts)


def test_an_attribute_that_nothing_reads_is_refused():
    source = model([node("Relu", "x", ceiling=3.0, name="bend")], {"x": (1, 4)})
    with pytest.raises(InputError, match="'bend': its attribute 'ceiling' isn't supported"):
        import_model(source)


def test_an_opset_from_the_future_is_refused():
    source = model([node("Relu", "x")], {"x": (1, 4)}, opset=onnx.defs.onnx_opset_version() + 1)
    with pytest.raises(InputError, match="whose operators may mean something new"):
        import_model(source)


def test_attention_keeps_to_its_window():
    attend = node("Attention", "x x x", is_causal=1, left_window_size=1)
    (x,) = zoo.signals([(1, 5, 4)], 4, seed=0)
    lags = np.subtract.outer(np.arange(5), np.arange(5))
    weights = np.exp(x @ x.swapaxes(-1, -2) / 2) * np.isin(lags, (0, 1))
    graph = import_model(model([attend], {"x": (1, 1, 5, 4)}, opset=25))
    zoo.assert_same_in_float(graph, [x], [weights / weights.sum(-1, keepdims=True) @ x])


def test_attention_gives_zeros_for_a_row_that_is_all_masked():
    shown = np.tri(4, k=-1, dtype=bool)
    source = model([node("Attention", "x x x shown")], {"x": (1, 1, 4, 3)}, opset=24, shown=shown)
    (x,) = zoo.signals([(1, 4, 3)], 4, seed=0)
    rows = zoo.run_real(import_model(source), [x])[0].reshape(4, 4, 3)
    assert not rows[:, 0].any()
    np.testing.assert_allclose(rows[:, 1], x[:, 0, 0], 1e-5)


@pytest.mark.parametrize("mode", ["nearest", "linear"])
@pytest.mark.parametrize("scale", [0.4, 0.6, 1.5, 3.0])
def test_resize_of_opset_10_equals_onnxruntime(mode, scale):
    resize = node("Resize", "x scales", mode=mode)
    source = model([resize], {"x": (1, 2, 1, 11)}, opset=10, scales=[1, 1, 1, scale])
    assert_equals_onnxruntime(source, (1, 2, 1, 11))


def test_opset_6_broadcasts_at_the_stated_axis():
    gains, (x,) = np.array([1.0, 2, 3]), zoo.signals([(3, 3)], 4, seed=0)
    source = model([node("Mul", "x g", broadcast=1, axis=1)], {"x": (1, 3, 3)}, opset=6, g=gains)
    zoo.assert_same_in_float(import_model(source), [x], [x * gains[:, None]])


def test_two_computed_integers_are_divided_as_integers():
    nodes = [
        node("Cast", "x", "a", to=onnx.TensorProto.INT32),
        node("Cast", "d", "b", to=onnx.TensorProto.INT32),
        node("Div", "a b", "whole"),
        node("Cast", "whole", to=onnx.TensorProto.FLOAT),
    ]
    source = model(nodes, {"x": (1, 200), "d": (1, 1)})
    inputs = [np.tile(np.arange(-100, 100), (4, 1)), np.array([[1], [3], [-7], [41]])]
    inputs = [values.astype(np.float32) for values in inputs]
    found = zoo.run_real(import_model(source), inputs)[0]
    np.testing.assert_array_equal(found, zoo_onnx.run(source, inputs)[0][:, 0])


@pytest.mark.parametrize("transform", ["NONE", "LOGISTIC", "SOFTMAX"])
def test_a_linear_classifier_of_one_row_scores_both_classes(transform):
    settings = {"coefficients": [1.0, -2, 3], "intercepts": [0.1], "classlabels_ints": [0, 1]}
    classify = node("LinearClassifier", "x", "label y", post_transform=transform, **settings)
    assert_equals_onnxruntime(model([classify], {"x": (1, 3)}), (1, 3))


@pytest.mark.parametrize("classes", [2, 3])
def test_a_linear_support_vector_machine_equals_onnxruntime(classes):
    random = np.random.default_rng(0)
    settings = {
        "classlabels_ints": range(classes),
        "kernel_type": "LINEAR",
        "kernel_params": [0.1, 0.0, 3.0],
        "vectors_per_class": [2] * classes,
        "support_vectors": random.normal(size=2 * classes * 4).tolist(),
        "coefficients": random.normal(size=2 * classes * (classes - 1)).tolist(),
        "rho": random.normal(size=classes * (classes - 1) // 2).tolist(),
    }
    classify = node("SVMClassifier", "x", "label y", domain="ai.onnx.ml", **settings)
    assert_equals_onnxruntime(model([classify], {"x": (1, 4)}), (1, 4))
