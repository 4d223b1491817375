"""QDQ files and torch's quantisation-aware models keep the scales that they were given."""

import numpy as np
import onnx
import pytest
import torch
from onnxruntime import quantization as ort
from torch import nn
from torch.ao import quantization as ao

from implantc.core._errors import InputError
from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.export._importers import import_model
from support import zoo, zoo_onnx, zoo_torch
from support.graphs import assert_parity
from support.zoo_onnx import model, node

pytestmark = pytest.mark.filterwarnings("ignore")
CALIBRATION, FRESH = (zoo.signals([(2, 48)], 96, seed) for seed in (0, 1))
WEIGHTED = ("CONV_2D", "FULLY_CONNECTED")


def layers():
    first = [nn.Conv1d(2, 8, 7), nn.BatchNorm1d(8), nn.ReLU(), nn.MaxPool1d(2)]
    return [*first, nn.Conv1d(8, 6, 5), nn.ReLU(), nn.Flatten(), nn.Linear(102, 3)]


def compiled(source, folder):
    export(source, folder / "bundle", calibrate=CALIBRATION)
    return Bundle.open(folder / "bundle").compiled.graph


def steps_off(graph, expected):
    (found,), step = zoo.run_real(graph, FRESH), graph.outputs[0].quantisation.scale
    return np.round(np.abs(found - np.reshape(expected, found.shape)) / step, 2)


def assert_follows_torch(graph, module):
    # torch has weights of -128, which TFLite's specification forbids, so they move by one step.
    steps = steps_off(graph, zoo_torch.run(module, FRESH))
    assert steps.max() <= 2
    assert steps.mean() < 0.5


def scales_of(graph):
    return [node.output.quantisation.scale for node in graph.nodes if node.op in WEIGHTED]


def quantised_by_onnxruntime(folder, **settings):
    class Examples(ort.CalibrationDataReader):
        rows = iter(CALIBRATION[0])

        def get_next(self):
            return next(({"x": row[None]} for row in self.rows), None)

    module = zoo_torch.build(lambda: nn.Sequential(*layers()))
    onnx.save(zoo_onnx.traced(module, [FRESH[0][:1]], input_names=["x"]), folder / "float.onnx")
    ort.quantize_static(folder / "float.onnx", folder / "qdq.onnx", Examples(), **settings)
    return folder / "qdq.onnx"


@pytest.mark.parametrize(
    ("kind", "per_channel"), [(ort.QuantType.QInt8, False), (ort.QuantType.QUInt8, True)]
)
def test_a_qdq_file_keeps_its_scales_and_its_weights(kind, per_channel, tmp_path):
    path = quantised_by_onnxruntime(tmp_path, activation_type=kind, per_channel=per_channel)
    source, graph = onnx.load(path), compiled(path, tmp_path)
    stated = {t.name: onnx.numpy_helper.to_array(t) for t in source.graph.initializer}
    scales = {values.item() for name, values in stated.items() if values.size == 1}
    assert {graph.inputs[0].quantisation.scale, *scales_of(graph)} <= scales
    assert zoo.operators(graph) == ["TRANSPOSE", "CONV_2D", "MAX_POOL_2D", *WEIGHTED]

    weights = graph.producers()[graph.outputs[0]].input(1)
    np.testing.assert_array_equal(np.sort(weights.data), np.sort(stated["7.weight_quantized"]))
    assert np.allclose(weights.quantisation.scales, stated["7.weight_scale"], 1e-6, 0)
    steps = steps_off(graph, zoo_onnx.run(source, FRESH))
    assert steps.max() <= 1
    assert steps.mean() < 0.1
    assert_parity(graph, zoo.as_integers(graph, [FRESH[0][:4]]), on=())


def test_a_qdq_file_of_16_bit_activations_gets_new_scales(tmp_path):
    path = quantised_by_onnxruntime(tmp_path, activation_type=ort.QuantType.QUInt16)
    found = zoo.run_real(compiled(path, tmp_path), FRESH)
    assert zoo.decibels(zoo_onnx.run(onnx.load(path), FRESH), found) > 22


def test_the_operator_form_is_refused_with_the_form_to_use(tmp_path):
    settings = {"quant_format": ort.QuantFormat.QOperator, "activation_type": ort.QuantType.QUInt8}
    with pytest.raises(InputError, match=r"QLinearConv at .* statically in ONNX's QDQ form"):
        import_model(quantised_by_onnxruntime(tmp_path, **settings))


@pytest.mark.parametrize("top", [255, 15])
def test_rounding_alone_clips_where_the_source_does(top, tmp_path):
    nodes = [
        node("QuantizeLinear", "x scale zero", "q"),
        node("Clip", "q  top", "few"),
        node("DequantizeLinear", "few scale zero"),
    ]
    source = model(nodes, {"x": (1, 2, 48)}, scale=0.125, zero=np.uint8(4), top=np.uint8(top))
    assert not steps_off(compiled(source, tmp_path), zoo_onnx.run(source, FRESH)).any()


def prepared(backend, version=1):
    module = zoo_torch.build(lambda: nn.Sequential(ao.QuantStub(), *layers(), ao.DeQuantStub()))
    module.qconfig = ao.get_default_qat_qconfig(backend, version)
    return ao.prepare_qat(ao.fuse_modules_qat(module.train(), [["1", "2", "3"], ["5", "6"]]))


def observed(module):
    for batch in np.split(CALIBRATION[0], 6):
        module(torch.from_numpy(batch))
    return module.eval()


@pytest.mark.parametrize(("backend", "version"), [("qnnpack", 1), ("x86", 0)])
def test_a_quantisation_aware_module_keeps_its_scales(backend, version, tmp_path):
    module = observed(prepared(backend, version))
    graph = compiled(module, tmp_path)
    assert module[0].activation_post_process.observer_enabled[0]
    module.apply(ao.disable_observer)
    assert_follows_torch(graph, module)
    stated = [module[index].activation_post_process.scale.item() for index in (0, 1, 5, 8)]
    assert [graph.inputs[0].quantisation.scale, *scales_of(graph)] == stated


def test_a_converted_module_keeps_its_scales(tmp_path):
    module = ao.convert(observed(prepared("x86")))
    graph = compiled(module, tmp_path)
    assert_follows_torch(graph, module)
    assert scales_of(graph) == pytest.approx([module[index].scale for index in (1, 5, 8)])


def test_a_module_whose_observers_saw_nothing_is_refused():
    with pytest.raises(InputError, match="its observers have seen no data"):
        import_model(prepared("qnnpack"), example_inputs=FRESH[0][:1])
