import logging

import numpy as np
import pytest
import torch
from torch import nn

from implantc.core._errors import InputError
from implantc.export._compiled.summary import summarise
from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from support import zoo, zoo_onnx, zoo_torch
from support.graphs import assert_parity
from support.zoo_torch import Forward

pytestmark = pytest.mark.filterwarnings("ignore")


def from_zoo(name):
    make, shapes = zoo_torch.MODELS[name]
    return zoo_torch.build(make), zoo.signals(shapes, 8, seed=0)


def imported(model, inputs):
    return import_model(model, example_inputs=[x[:1] for x in inputs])


@pytest.mark.parametrize("opset", [11, 14, 20])
@pytest.mark.parametrize("name", ["handwritten_gpt", "stacked_lstm", "eegnet"])
def test_the_tracing_exporters_files_with_a_dynamic_batch_equal_onnxruntime(name, opset):
    model, inputs = from_zoo(name)
    options = {
        "input_names": ["eeg"],
        "dynamic_axes": {"eeg": {0: "batch"}},
        "opset_version": opset,
    }
    source = zoo_onnx.traced(model, [x[:1] for x in inputs], **options)
    graph = import_model(source)
    assert [(tensor.name, tensor.shape[0]) for tensor in graph.inputs] == [("eeg", 1)]
    zoo.assert_same_in_float(graph, inputs, zoo_onnx.run(source, inputs))


def test_the_dynamo_exporters_external_weights_are_read_and_missed_when_gone(tmp_path):
    model, inputs = from_zoo("post_norm_transformer")
    path = tmp_path / "encoder.onnx"
    batch = {0: torch.export.Dim("batch")}
    torch.onnx.export(model, (torch.from_numpy(inputs[0]),), path, dynamic_shapes=((batch,),))
    zoo.assert_same_in_float(import_model(path), inputs, zoo_torch.run(model, inputs))

    weights = tmp_path / "encoder.onnx.data"
    weights.write_bytes(weights.read_bytes()[:100])
    with pytest.raises(InputError, match=r"encoder\.onnx\.data, which is missing, truncated"):
        import_model(path)
    weights.unlink()
    with pytest.raises(InputError, match="copy the two files together"):
        import_model(path)


def test_a_pt2_file_is_read_and_a_truncated_one_refused(tmp_path):
    model, inputs = from_zoo("two_inputs")
    path = tmp_path / "model.pt2"
    torch.export.save(torch.export.export(model, tuple(map(torch.from_numpy, inputs))), path)
    zoo.assert_same_in_float(import_model(path), inputs, zoo_torch.run(model, inputs))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"isn't a whole \.pt2 file"):
        import_model(path)


@pytest.mark.parametrize("name", ["eegnet", "gru", "post_norm_transformer", "pre_norm_transformer"])
def test_a_file_exported_for_a_fixed_batch_is_compiled_for_one_example(name):
    model, inputs = from_zoo(name)
    graph = import_model(zoo_onnx.traced(model, [x[:3] for x in inputs]))
    assert graph.inputs[0].shape == (1, *inputs[0].shape[1:])
    zoo.assert_same_in_float(graph, inputs, zoo_torch.run(model, inputs))


def test_a_first_axis_of_steps_is_not_taken_for_a_batch():
    model = zoo_torch.build(lambda: Forward(lambda m, x: m.rnn(x)[0], rnn=nn.LSTM(4, 3)))
    (inputs,) = zoo.signals([(7, 1, 4)], 16, seed=0)
    graph = import_model(model, example_inputs=inputs[0])
    assert graph.inputs[0].shape == (7, 1, 4)
    expected = np.array([zoo_torch.run(model, [x])[0] for x in inputs])
    assert zoo.decibels([expected], zoo.run_real(quantise(graph, [inputs]).graph, [inputs])) > 20


def test_inputs_and_outputs_keep_their_names_and_the_module_its_mode():
    class Named(nn.Module):
        def forward(self, signal, gain):
            return {"louder": signal * gain, "level": signal.mean(1)}

    model = Named().train()
    graph = import_model(
        model, example_inputs={"gain": torch.ones(1, 1), "signal": torch.ones(1, 4)}
    )
    assert [(t.name, t.shape) for t in graph.inputs] == [("signal", (1, 4)), ("gain", (1, 1))]
    assert [tensor.name for tensor in graph.outputs] == ["louder", "level"]
    assert model.training


class Adjusted(nn.Module):
    def forward(self, x, offset=0.5, gain=3.0):
        return (x + offset) * gain


def test_an_argument_left_at_its_default_is_no_input():
    inputs = zoo.signals([(4,)], 8, seed=0)
    zoo.assert_same_in_float(imported(Adjusted(), inputs), inputs, [(inputs[0] + 0.5) * 3])


def test_a_named_example_is_never_given_as_another_argument():
    first, second = zoo.signals([(4,), (4,)], 1, seed=0)
    with pytest.raises(InputError, match="the examples are named x, gain"):
        import_model(Adjusted(), example_inputs={"x": first, "gain": second})
    graph = import_model(Adjusted(), example_inputs={"arr_0": first, "arr_1": second})
    assert [tensor.name for tensor in graph.inputs] == ["x", "offset"]


def test_sampling_becomes_its_mean_with_a_notice(caplog):
    with caplog.at_level(logging.INFO, "implantc"):
        graph = imported(*from_zoo("conv_vae"))
    assert "their mean is used" in caplog.text
    assert "EXP" not in zoo.operators(graph)


@pytest.mark.parametrize("name", ["dropout", "dropout1d"])
def test_dropout_is_left_out_even_if_it_is_always_on(name):
    model = Forward(lambda m, x: getattr(nn.functional, name)(x.tanh(), 0.3, training=True))
    inputs = zoo.signals([(40, 4)], 8, seed=0)
    zoo.assert_same_in_float(imported(model, inputs), inputs, [np.tanh(inputs[0])])


def test_channels_first_convolutions_transpose_only_at_the_input():
    assert "TRANSPOSE" not in zoo.operators(imported(*from_zoo("eegnet")))
    ops = zoo.operators(imported(*from_zoo("tcn")))
    assert ops.count("TRANSPOSE") == 1
    assert ops.index("TRANSPOSE") < ops.index("CONV_2D")


def test_batch_norms_and_relus_leave_no_nodes_of_their_own():
    def make():
        first = [nn.Conv1d(2, 4, 3), nn.BatchNorm1d(4), nn.MaxPool1d(2), nn.ReLU()]
        return nn.Sequential(*first, nn.BatchNorm1d(4), nn.Flatten(), nn.Linear(16, 3), nn.ReLU6())

    model, inputs = zoo_torch.build(make), zoo.signals([(2, 10)], 8, seed=0)
    graph = imported(model, inputs)
    assert zoo.operators(graph) == ["TRANSPOSE", "CONV_2D", "MAX_POOL_2D", "FULLY_CONNECTED"]
    zoo.assert_same_in_float(graph, inputs, zoo_torch.run(model, inputs))


def test_a_transformers_last_block_runs_only_for_the_position_that_is_used():
    model = zoo_torch.build(lambda: zoo_torch.causal_transformer(16, layers=1, features=16))
    rows = summarise(imported(model, zoo.signals([(8, 16)], 1, seed=0)))
    dense = sum(row.multiplies for row in rows if row.op == "FULLY_CONNECTED")
    # The embedding, keys and values for 8 positions; the query, projection and feed-forward for 1.
    assert dense == 16 * 16 * (3 * 8 + 1 + 1 + 4)


def test_attention_over_one_position_computes_no_scores():
    attend = nn.MultiheadAttention(8, 2, batch_first=True)
    model, inputs = Forward(lambda m, x: m.a(x, x, x)[0], a=attend), zoo.signals([(1, 8)], 8, 0)
    graph = imported(model, inputs)
    assert "SOFTMAX" not in zoo.operators(graph)
    zoo.assert_same_in_float(graph, inputs, zoo_torch.run(model, inputs))


def test_an_lstm_is_one_node_however_long_its_window():
    model, _ = from_zoo("stacked_lstm")
    assert len(zoo.operators(imported(model, zoo.signals([(2000, 4)], 1, seed=0)))) == 4


@pytest.mark.parametrize("activations", ["int8", "int16"])
def test_a_padding_mask_can_be_an_input(activations):
    def forward(m, x, hidden):
        causal = torch.ones(6, 6).triu(1).bool()
        return m.attend(x, x, x, hidden, need_weights=False, attn_mask=causal)[0]

    model = zoo_torch.build(
        lambda: Forward(forward, attend=nn.MultiheadAttention(8, 2, batch_first=True))
    )
    lengths = np.random.default_rng(0).integers(1, 7, (64, 1))
    inputs = [*zoo.signals([(6, 8)], 64, seed=0), np.arange(6) >= lengths]
    graph = quantise(imported(model, inputs), inputs, activations=activations).graph
    assert zoo.decibels(zoo_torch.run(model, inputs), zoo.run_real(graph, inputs)) > 22
    assert_parity(graph, zoo.as_integers(graph, inputs))


@pytest.mark.parametrize("words", [50, 512])
def test_an_embedding_takes_its_tokens_as_they_are(words):
    model = zoo_torch.build(lambda: nn.Sequential(nn.Embedding(words, 6), nn.Linear(6, 2)))
    tokens = [np.random.default_rng(0).integers(0, words, (64, 5))]
    graph = quantise(imported(model, tokens), tokens).graph
    assert (graph.inputs[0].quantisation.scale, graph.inputs[0].quantisation.zero_point) == (1, 0)
    assert zoo.decibels(zoo_torch.run(model, tokens), zoo.run_real(graph, tokens)) > 28
    assert_parity(graph, zoo.as_integers(graph, [tokens[0] * 3 - 20]))


def test_a_branch_on_the_data_is_refused_and_not_frozen():
    model = Forward(lambda m, x: x * 2 if x.sum() > 0 else x.tanh())
    with pytest.raises(InputError, match="choose between results with where"):
        import_model(model, example_inputs=torch.ones(1, 4))


def test_a_module_without_a_fitting_example_is_refused():
    with pytest.raises(InputError, match="give calibration data or example_inputs"):
        import_model(nn.Linear(4, 2))
    with pytest.raises(InputError, match=r"fails on an input of shape \(1, 5\)"):
        import_model(nn.Linear(4, 2), example_inputs=np.ones((1, 5)))
