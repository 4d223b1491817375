import subprocess
import sys

import numpy as np
import onnx
import pytest

from implantc.core._errors import InputError
from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from support import zoo, zoo_onnx
from support.zoo_onnx import assert_equals_onnxruntime, model, node


@pytest.mark.parametrize("op", ["Conv", "ConvTranspose", "MaxPool", "AveragePool"])
def test_windows_of_any_size_stride_and_padding_equal_onnxruntime(op):
    random = np.random.default_rng(0)
    for _ in range(40):
        rank, groups = random.integers(1, 3), int(random.integers(1, 4))
        kernel, strides = random.integers(1, 5, rank), random.integers(1, 4, rank)
        shape = (1, groups * int(random.integers(1, 3)), *random.integers(8, 13, rank).tolist())
        settings = {"kernel_shape": kernel.tolist(), "strides": strides.tolist()}
        if random.random() < 0.3 and (kernel >= strides).all():
            settings["auto_pad"] = str(random.choice(["SAME_UPPER", "SAME_LOWER", "VALID"]))
        else:
            settings["pads"] = random.integers(0, np.tile(kernel // 2 + 1, 2)).tolist()
            if op != "AveragePool":
                settings["dilations"] = random.integers(1, 3, rank).tolist()
            if op == "ConvTranspose":
                settings["output_padding"] = random.integers(0, strides).tolist()
            elif op != "Conv":
                settings["ceil_mode"] = int(random.integers(2))
        if op == "AveragePool":
            settings["count_include_pad"] = int(random.integers(2))
        if op.endswith("Pool"):
            source = model([node(op, "x", **settings)], {"x": shape}, opset=19)
        else:
            sizes = (2 * groups, shape[1] // groups) if op == "Conv" else (shape[1], 2)
            weights, bias = random.normal(size=(*sizes, *kernel)), random.normal(size=2 * groups)
            source = model(
                [node(op, "x w b", group=groups, **settings)], {"x": shape}, w=weights, b=bias
            )
        assert_equals_onnxruntime(source, shape)


def random_step(random, x, earlier):
    """A node that suits the array `x`: its operator, other inputs, attributes and result."""
    axis = int(random.integers(1, x.ndim))
    kind = random.integers(11)
    if kind == 0:
        order = [0, *(1 + random.permutation(x.ndim - 1)).tolist()]
        return "Transpose", [], {"perm": order}, x.transpose(order)
    if kind == 1:
        factor = int(random.choice([n for n in range(1, 7) if x.size % n == 0]))
        shape = [(1, factor, -1), (1, -1, factor), (1, factor, 1, -1)][random.integers(3)]
        return "Reshape", [np.array(shape)], {}, x.reshape(shape)
    if kind == 2:
        start, step = int(random.integers(x.shape[axis])), int(random.choice([1, 1, 2, -1]))
        stop = 99 if step > 0 else -99
        result = x.take(range(x.shape[axis])[start:stop:step], axis)
        return "Slice", [np.array([n]) for n in (start, stop, axis, step)], {}, result
    if kind in (3, 4):
        shape = np.where(random.random(x.ndim) < 0.5, x.shape, 1)
        return str(random.choice(["Add", "Mul", "Sub"])), [random.uniform(0.5, 2, shape)], {}, x
    if kind == 5:
        weights = random.normal(size=(x.shape[-1], random.integers(2, 7)))
        return "MatMul", [weights], {}, x @ weights
    if kind == 6:
        other = random.choice([n for n, a in earlier.items() if a.shape == x.shape])
        if random.random() < 0.5:
            return str(random.choice(["Add", "Mul"])), [str(other)], {}, x
        return "Concat", [str(other)], {"axis": axis}, np.concatenate([x, x], axis)
    if kind == 7:
        widths = random.integers(0, 2, (x.ndim, 2)) * (np.arange(x.ndim) > 0)[:, None]
        return "Pad", [widths.T.ravel()], {}, np.pad(x, widths)
    if kind == 8:
        op = str(random.choice(["ReduceMean", "ReduceMax"]))
        return op, [], {"axes": [axis]}, x.max(axis, keepdims=True)
    if kind == 9 and x.shape[axis] > 1:
        return "Softmax", [], {"axis": axis}, x
    return str(random.choice(["Relu", "Tanh", "Sigmoid"])), [], {}, x


def test_random_chains_keep_their_meaning_through_every_pass():
    for seed in range(200):
        random = np.random.default_rng(seed)
        arrays, nodes, constants = {"t0": np.zeros((1, 4, 3, 6))}, [], {}
        for index in range(1, 9):
            name = f"t{index - 1}"
            op, others, settings, result = random_step(random, arrays[name], arrays)
            names = [x if isinstance(x, str) else f"c{index}_{n}" for n, x in enumerate(others)]
            constants |= {
                n: x for n, x in zip(names, others, strict=True) if not isinstance(x, str)
            }
            nodes.append(node(op, " ".join([name, *names]), f"t{index}", **settings))
            arrays[f"t{index}"] = result
        outputs = ["t8", f"t{random.integers(1, 8)}"][: random.integers(1, 3)]
        source = model(nodes, {"t0": (1, 4, 3, 6)}, outputs, **constants)
        inputs, graph = zoo.signals([(4, 3, 6)], 16, seed), import_model(source)
        expected = [output.reshape(16, -1) for output in zoo_onnx.run(source, inputs)]
        whole = quantise(graph, inputs, activations="int16").graph
        runs = zip(expected, zoo.run_real(graph, inputs), zoo.run_real(whole, inputs), strict=True)
        for wanted, found, rounded in runs:
            np.testing.assert_allclose(found, wanted, 1e-3, 1e-4, err_msg=f"seed {seed}")
            assert np.linalg.norm(rounded - wanted) <= 0.05 * np.linalg.norm(wanted) + 0.01, seed


def test_the_attention_operator_equals_onnxruntime():
    attend = node("Attention", "x x x", q_num_heads=2, kv_num_heads=2, is_causal=1)
    assert_equals_onnxruntime(model([attend], {"x": (1, 5, 8)}, opset=23), (1, 5, 8))


def test_a_dense_layer_that_is_split_keeps_an_offset_folded_into_it():
    # Only once all but the last row is pruned can the offset be folded, and the layer split.
    nodes = [
        node("Add", "x positions", "placed"),
        node("MatMul", "placed w", "mixed"),
        node("Gather", "mixed last", "row", axis=1),
        node("Split", "row", "a b", axis=1),
        node("Mul", "a b"),
    ]
    random = np.random.default_rng(0)
    constants = {"positions": random.normal(size=(4, 6)), "w": random.normal(size=(6, 8))}
    assert_equals_onnxruntime(model(nodes, {"x": (1, 4, 6)}, last=3, **constants), (1, 4, 6))


def test_a_relu_between_a_mask_and_its_softmax_is_kept():
    nodes = [node("Add", "x mask", "a"), node("Relu", "a", "b"), node("Softmax", "b")]
    mask = np.triu(np.full((4, 4), -1e9), 1)
    assert_equals_onnxruntime(model(nodes, {"x": (1, 4, 4)}, mask=mask), (1, 4, 4))


def test_a_masks_fill_is_broadcast_like_any_other_operand():
    nodes = [node("Where", "shown x fill", "a"), node("Softmax", "a")]
    constants = {"shown": np.arange(4) < 3, "fill": np.full((3, 4), -1e9)}
    assert_equals_onnxruntime(model(nodes, {"x": (1, 1, 4)}, **constants), (1, 1, 4))


def test_rounding_takes_ties_to_the_even_neighbour():
    quarters = np.arange(-16, 16, dtype=np.float32).reshape(4, 8) / 4
    graph = import_model(model([node("Round", "x")], {"x": (1, 8)}))
    np.testing.assert_array_equal(zoo.run_real(graph, [quarters])[0], np.round(quarters))


@pytest.mark.parametrize("divisor", [2, 41, -41])
@pytest.mark.parametrize(("op", "settings"), [("Div", {}), ("Mod", {}), ("Mod", {"fmod": 1})])
def test_integers_are_divided_exactly(op, settings, divisor):
    nodes = [
        node("Cast", "x", "whole", to=onnx.TensorProto.INT64),
        node(op, "whole divisor", "result", **settings),
        node("Cast", "result", to=onnx.TensorProto.FLOAT),
    ]
    source = model(nodes, {"x": (1, 256)}, divisor=divisor)
    inputs = [np.arange(-128, 128, dtype=np.float32)[None]]
    found = zoo.run_real(import_model(source), inputs)
    np.testing.assert_array_equal(found[0], zoo_onnx.run(source, inputs)[0][0])


def test_a_scaler_a_linear_classifier_and_a_normaliser_equal_onnxruntime():
    settings = {"coefficients": [1.0, 2, 3, -1, 0, 2], "intercepts": [0.1, 0.2]}
    settings |= {"classlabels_ints": [0, 1], "post_transform": "LOGISTIC"}
    nodes = [
        node("Scaler", "x", "scaled", offset=[0.5, 0, -0.5], scale=[2.0, 1, 0.5]),
        node("LinearClassifier", "scaled", "label p", **settings),
        node("Normalizer", "p", norm="L1", domain="ai.onnx.ml"),
    ]
    assert_equals_onnxruntime(model(nodes, {"x": (1, 3)}), (1, 3))


def test_infinite_padding_and_a_kept_aspect_ratio_are_refused_as_such():
    nodes = [
        node("Pad", "x widths fill", "y"),
        node("Resize", "x   sizes", "z", keep_aspect_ratio_policy="not_larger"),
    ]
    constants = {"widths": [0, 1, 0, 1], "fill": -np.inf, "sizes": [2, 12]}
    with pytest.raises(InputError, match=r"(?s)pads with infinity.*keeps the aspect ratio"):
        import_model(model(nodes, {"x": (1, 4)}, ["y", "z"], opset=18, **constants))


def test_every_unsupported_node_is_listed_at_once_with_a_remedy():
    nodes = [
        node("Atan", "x", "a", name="first_angle"),
        node("Atan", "a", "b", name="second_angle"),
        node("Resize", "b  scales", "c", mode="cubic", name="stretch"),
        node("Secret", "c", "d", domain="acme", name="custom"),
        node("TopK", "d k", "y places", name="best"),
        node("Det", "x", "unused", name="dead"),
    ]
    with pytest.raises(InputError) as caught:
        import_model(model(nodes, {"x": (1, 4, 4)}, k=[2], scales=[1.0, 2.0, 2.0]))
    heading, *lines = str(caught.value).splitlines()
    assert "has 5 nodes that can't be compiled" in heading
    assert "Atan at 'first_angle', 'second_angle'" in lines[0]
    assert "'stretch': it is cubic or anti-aliased; use the mode 'nearest' or 'linear'" in lines[1]
    assert "Secret at 'custom'" in lines[2]
    assert "use max pooling" in lines[3]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_weights_that_are_not_finite_are_refused(bad):
    with pytest.raises(InputError, match=r"NaN or infinite weights in '(w|dense)'"):
        import_model(zoo_onnx.dense(np.array([[1, bad]])))


def test_a_dynamic_axis_other_than_the_batch_is_refused():
    with pytest.raises(InputError, match=r"dynamic shape \(batch, 2, time\)"):
        import_model(model([node("Relu", "x")], {"x": ("batch", 2, "time")}))


HUGE = {
    "input": lambda: model([node("Relu", "x")], {"x": (1, 2**20, 2**20)}),
    "expansion": lambda: model([node("Expand", "x s")], {"x": (1, 4)}, s=[2**40, 4]),
    "constant": lambda: model([node("ConstantOfShape", "s")], {"x": (1, 4)}, s=[2**20, 2**20]),
    "padding": lambda: model([node("Pad", "x p")], {"x": (1, 4)}, p=[0, 0, 0, 2**40]),
    "tile": lambda: model([node("Tile", "x r")], {"x": (1, 4)}, r=[1, 2**40]),
    "nodes": lambda: model([node("Relu", "x")] * 20_001, {"x": (1, 4)}),
    "steps": lambda: model(
        [node("GRU", "x w w", hidden_size=2)], {"x": (50_000, 1, 2)}, w=np.ones((1, 6, 2))
    ),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_model_beyond_the_limits_is_refused_before_it_is_built(name):
    with pytest.raises(InputError, match=r"too large for a microcontroller|the limit is"):
        import_model(HUGE[name]())


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("m.pth", "torch.onnx.export"),
        ("m.joblib", "pickle"),
        ("m.txt", "give an ONNX"),
        ("m.onnx", "truncated"),
    ],
)
def test_a_file_of_another_kind_gets_a_remedy(name, complaint, tmp_path):
    (tmp_path / name).write_text("not a model")
    with pytest.raises(InputError, match=complaint):
        import_model(tmp_path / name)


def test_onnx_and_tflite_need_no_framework_and_the_rest_name_their_extra(tmp_path):
    onnx.save(zoo_onnx.dense(np.eye(3)), tmp_path / "m.onnx")
    for name in ("m.pt2", "m.keras"):
        (tmp_path / name).touch()
    script = """
import sys
from importlib.machinery import PathFinder

class BaseInstall(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        absent = ("torch", "tensorflow", "keras", "onnxruntime", "sklearn", "onnxscript")
        return None if name in absent else super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(PathFinder)] = BaseInstall
import numpy as np
from implantc.export import export, inspect_model
export("m.onnx", "bundle", calibrate=np.random.default_rng(0).normal(size=(32, 3)))
inspect_model("bundle/model.tflite")
for name in ("m.pt2", "m.keras"):
    try:
        inspect_model(name)
    except Exception as error:
        print(error)
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "'train' extra" in result.stdout
    assert "'keras' extra" in result.stdout
