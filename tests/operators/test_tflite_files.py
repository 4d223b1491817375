"""Reading and writing .tflite files, what is refused, and the files for TFLite Micro."""

import dataclasses
import re
import subprocess

import flatbuffers
import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema

from implantc.core import InputError
from implantc.export._codegen import write_network
from implantc.export._graph import Node, Quantisation
from implantc.export._ops import OPERATORS, check_graph, lstm
from implantc.export._ops.reference import run_graph
from implantc.export._tflite import micro, read_tflite, write_tflite
from support.graphs import Builder, indices, quantisation
from support.operator_cases import CASES
from support.tools import need_module, need_program


def small_network():
    build = Builder(0)
    x = build.input((1, 4, 6, 2))
    x = build.add("CONV_2D", [x, *build.weights(x, (3, 2, 2, 2))], fused_activation_function="RELU")
    x = build.add("MAX_POOL_2D", [x], filter_height=2, filter_width=2, stride_w=2)
    x = build.add("MEAN", [build.add("ADD", [x, build.constant((3,))]), indices([1, 2])])
    build.add("SOFTMAX", [build.dense(x, 2)])
    return build.finish()


def edited(change):
    """The small network's file, after a change to its model and its one subgraph."""
    model = schema.ModelT.InitFromPackedBuf(write_tflite(small_network()[0]), 0)
    change(model, model.subgraphs[0])
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def refusal(graph):
    with pytest.raises(InputError) as caught:
        check_graph(graph, "m.tflite")
    return str(caught.value)


@pytest.mark.parametrize("dtype", ["int8", "int16"])
def test_every_operator_survives_writing_and_reading(dtype):
    build = Builder(3, dtype)
    for op, case in CASES.items():
        if dtype in OPERATORS[op].types:
            case(build, op)
    graph, inputs = build.finish()
    model = write_tflite(graph)
    again = read_tflite(model, "m.tflite")
    assert write_tflite(again) == model
    before, after = run_graph(graph, inputs), run_graph(again, inputs)
    for old, new in zip(graph.outputs, again.outputs, strict=True):
        assert np.array_equal(before[old], after[new])


def test_constants_are_aligned_to_16_bytes():
    graph, _ = small_network()
    model = write_tflite(graph)
    weights = [node.input(1) for node in graph.nodes if node.op in ("CONV_2D", "FULLY_CONNECTED")]
    assert [model.index(tensor.data.tobytes()) % 16 for tensor in weights] == [0, 0]


@pytest.mark.parametrize("dtype", ["int8", "int16"])
def test_litert_runs_a_written_network_to_nearly_the_same_values(dtype):
    from ai_edge_litert.interpreter import Interpreter

    build = Builder(1, dtype)
    x = build.input((1, 5, 6))
    x = CASES[lstm.LSTM](build, lstm.LSTM, x) if dtype == "int8" else x
    build.add("TANH", [build.dense(x, 3)])
    graph, inputs = build.finish()
    interpreter = Interpreter(model_content=write_tflite(graph))
    interpreter.allocate_tensors()
    interpreter.set_tensor(interpreter.get_input_details()[0]["index"], inputs[0][-1])
    interpreter.invoke()
    theirs = interpreter.get_tensor(interpreter.get_output_details()[0]["index"])
    assert np.abs(theirs * 1.0 - run_graph(graph, inputs)[graph.outputs[0]][-1]).max() <= 3


def test_a_file_cut_short_anywhere_is_refused():
    model = write_tflite(small_network()[0])
    for length in range(0, len(model) - 16, 13):
        with pytest.raises(InputError, match=r"^m\.tflite (is damaged|isn't a TFLite)"):
            read_tflite(model[:length], "m.tflite")


def test_a_file_with_damaged_bytes_is_refused_or_else_runs_and_compiles():
    model, rng, refused = write_tflite(small_network()[0]), np.random.default_rng(0), 0
    for _ in range(400):
        damaged = bytearray(model)
        damaged[rng.integers(len(model))] = rng.choice([0, 1, 2, 127, 128, 255])
        try:
            graph = read_tflite(bytes(damaged), "m.tflite")
            check_graph(graph, "m.tflite")
        except InputError:
            refused += 1
            continue
        run_graph(graph, [np.zeros((1, *tensor.shape)) for tensor in graph.inputs])
        write_network(graph, optimize="size")
    assert 50 < refused < 350


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, g: setattr(g.tensors[0], "shape", [1, 2**20, 2**20, 2]), "no microcontroller"),
        (lambda m, g: setattr(g.tensors[0], "shapeSignature", [1, 4, -1, 2]), "dynamic axis"),
        (lambda m, g: setattr(g.tensors[1], "type", schema.TensorType.INT4), "the int4 tensor"),
        (lambda m, g: setattr(g.tensors[1], "shape", [3, 2, 2, 9]), "doesn't fit its shape"),
        (lambda m, g: g.operators.reverse(), "before it is read"),
        (lambda m, g: g.operators.append(g.operators[0]), "has two sources"),
        (lambda m, g: g.operators.extend([schema.OperatorT()] * 20_000), "the limit is 20,000"),
        (lambda m, g: m.subgraphs.clear(), "holds no graph"),
    ],
)
def test_an_impossible_file_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=f"^m.tflite .*{message}"):
        read_tflite(edited(change), "m.tflite")


def test_every_unsupported_node_is_listed_at_once_with_a_remedy():
    graph, _ = small_network()
    x, y = graph.inputs[0], graph.outputs[0]
    graph.nodes += [Node(op, [x], [y], name=f"my_{op.lower()}") for op in ("WHILE", "TOPK_V2")]
    graph.nodes += [Node("GELU", [x], [x], name=f"gelu{index}") for index in range(2)]
    first, *lines = refusal(graph).splitlines()
    assert first == "m.tflite has 4 nodes that can't be compiled:"
    assert re.match(r"  WHILE 'my_while': .*export the Keras", lines[0])
    assert re.match(r"  TOPK_V2 'my_topk_v2': .*`implantc ops`", lines[1])
    assert re.match(r"  GELU 'gelu0', 'gelu1': .*no integer form", lines[2])


def test_an_accumulator_is_refused_only_once_it_could_overflow():
    build = Builder(0)
    x = build.input((1, 1000), quantisation(0.01, -128))
    weights, bias = build.weights(x, (1, 1000))
    weights.data[...] = 127
    build.add("FULLY_CONNECTED", [x, weights, bias])
    graph, _ = build.finish()
    bias.data[0] = 2**31 - 1 - 1000 * 127 * 255
    check_graph(graph, "m.tflite")
    bias.data[0] += 1
    assert "'fully_connected0': its accumulator could overflow" in refusal(graph)


@pytest.mark.parametrize(
    ("position", "scaling", "message"),
    [
        (0, quantisation(1e-14), "far too small"),
        (2, quantisation(1e-14), "too far from its inputs'"),
        (2, quantisation(0), "isn't a positive number"),
        (2, quantisation(float("nan")), "isn't a positive number"),
        (2, quantisation(0.1, 300), "zero point of 300"),
        (2, Quantisation((0.1, 0.2), (0, 0)), "several scales"),
        (2, None, "has no scale"),
        (5, quantisation(0.1), "a scale of 1/256"),
    ],
)
def test_a_scale_that_cannot_work_is_refused(position, scaling, message):
    graph, _ = small_network()
    graph.nodes[position].output.quantisation = scaling
    assert message in refusal(graph)


@pytest.mark.parametrize(("dtype", "zero_point"), [("int8", 128), ("int8", -129), ("int16", 1)])
def test_an_lstm_whose_state_has_an_impossible_zero_point_is_refused(dtype, zero_point):
    build = Builder(0, dtype)
    CASES[lstm.LSTM](build, lstm.LSTM)
    graph, _ = build.finish()
    graph.nodes[0].input(lstm.HIDDEN).quantisation = quantisation(0.01, zero_point)
    assert f"state can't have a zero point of {zero_point}" in refusal(graph)


@pytest.mark.parametrize("reader", ["a node", "the caller"])
def test_an_lstm_whose_state_has_another_reader_is_refused(reader):
    build = Builder(0, "int8")
    CASES[lstm.LSTM](build, lstm.LSTM)
    graph, _ = build.finish()
    state = graph.nodes[0].input(lstm.HIDDEN)
    if reader == "a node":
        graph.outputs.append(dataclasses.replace(state, is_variable=False))
        graph.nodes.append(Node("RESHAPE", [state], graph.outputs[-1:]))
    else:
        graph.outputs.append(state)
    assert "outside its one LSTM" in refusal(graph)


def test_int16_sums_of_32_bits_are_refused_with_or_without_a_bias():
    build = Builder(0, "int16")
    build.dense(build.input((1, 4)), 3, quantized_bias_type="INT32")
    graph, _ = build.finish()
    (node,) = graph.nodes
    node.input(2).dtype = np.dtype(np.int32)
    assert "needs an int64 bias" in refusal(graph)
    node.inputs[2] = None
    assert "needs an int64 bias" in refusal(graph)
    node.options.clear()
    check_graph(graph, "m.tflite")


def test_a_shape_that_the_operator_does_not_give_is_refused():
    graph, _ = small_network()
    graph.nodes[1].options["stride_w"] = 3
    assert "gives the shape [(1, 4, 2, 3)], but the model says [(1, 4, 3, 3)]" in refusal(graph)


def stated_arena(files):
    return int(re.search(r"ICC_ARENA_BYTES (\d+)", files["icc_model.h"])[1])


def test_the_stated_arena_is_accepted_and_is_not_generous():
    need_module("tflite_micro")
    from tflite_micro import runtime

    build = Builder(0)
    build.dense(build.add("TANH", [build.input((100, 200))]), 5)
    graph, _ = build.finish()
    model = write_tflite(graph)
    arena = stated_arena(micro.micro_files(graph, model))
    runtime.Interpreter.from_bytes(model, arena_size=arena).invoke()
    assert 2 * 20_000 < arena < 2 * 20_000 + 4000


def test_without_tflite_micro_the_arena_is_a_larger_estimate_and_says_so(monkeypatch, caplog):
    need_module("tflite_micro")
    graph, inputs = small_network()
    model = write_tflite(graph)
    seen = micro.micro_files(graph, model)
    monkeypatch.setattr(micro, "micro_installed", lambda: False)
    estimated = micro.micro_files(graph, model)
    assert stated_arena(estimated) > stated_arena(seen)
    assert "UNVERIFIED" in estimated["icc_model.h"]
    assert "UNVERIFIED" not in seen["icc_model.h"]
    assert "is an estimate" in caplog.text
    with pytest.raises(InputError, match="needs tflite-micro"):
        micro.run_micro(model, inputs)


def test_the_c_array_is_the_model_aligned_to_16_bytes(tmp_path):
    need_program("g++")
    graph, _ = small_network()
    model = write_tflite(graph)
    files = micro.micro_files(graph, model)
    files["main.cc"] = (
        '#include <stdio.h>\n#include "icc_model.h"\n'
        "int main() { fwrite(icc_model, 1, ICC_MODEL_BYTES, stdout);"
        " return (uintptr_t)icc_model % 16; }"
    )
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    subprocess.run(["g++", "-Wall", "-Werror", "main.cc", "icc_model.cc"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"]) == model
    added = re.findall(r"resolver\.Add(\w+)\(", files["icc_resolver.h"])
    assert added == ["Add", "Conv2D", "FullyConnected", "MaxPool2D", "Mean", "Softmax"]
