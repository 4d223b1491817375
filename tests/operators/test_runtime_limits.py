"""The table of what other runtimes can't run, and the forms that go round it."""

import re

import numpy as np
import pytest

from implantc.export import inspect_model
from implantc.export._ops import OPERATORS
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.reference import run_graph
from implantc.export._tflite import write_tflite
from implantc.export._tflite.limits import (
    LIMITS,
    LITERT,
    limits_met_by,
    unfit_runtimes,
    within_limits,
)
from implantc.export._tflite.micro import micro_files
from support.bundles import graph_bundle
from support.graphs import Builder, assert_parity
from support.limit_cases import LIMIT_CASES, meeting
from support.manual import text_of
from support.operator_cases import CASES

AVOIDABLE = [(limit, dtype) for limit in LIMITS if limit.way_round for dtype in limit.types]


def test_every_limit_has_a_case():
    assert list(LIMIT_CASES) == [limit.what for limit in LIMITS]


@pytest.mark.parametrize(("limit", "dtype"), AVOIDABLE, ids=lambda x: getattr(x, "what", x))
def test_the_way_round_a_limit_meets_none_and_gives_the_same_bits(limit, dtype):
    graph, inputs = meeting(limit, dtype, count=6)
    assert sum(limit in limits_met_by(node) for node in graph.nodes) >= 6
    values = run_graph(graph, inputs)
    written = within_limits(graph)
    assert unfit_runtimes(written) == []
    for tensor, found in zip(graph.outputs, assert_parity(written, inputs, on=()), strict=True):
        np.testing.assert_array_equal(found, values[tensor])


@pytest.mark.parametrize("dtype", ["int8", "int16"])
def test_the_c_takes_every_way_round(dtype):
    build = Builder(2, dtype)
    for limit, kind in AVOIDABLE:
        if kind == dtype:
            LIMIT_CASES[limit.what](build)
    graph, inputs = build.finish()
    assert_parity(within_limits(graph), inputs, micro=False)


def test_a_graph_within_the_limits_is_written_as_it_is():
    build = Builder(0)
    build.dense(build.input((1, 8)), 3)
    graph = build.finish()[0]
    assert within_limits(graph) is graph


def test_layers_that_shared_their_weights_still_do():
    build = Builder(0, np.int16)
    x = build.input((1, 8))
    weights = build.weights(x, (3, 8))
    for _ in range(2):
        build.add("FULLY_CONNECTED", [x, *weights])
    layers = [node for node in within_limits(build.finish()[0]).nodes if node.op == "CONV_2D"]
    assert layers[0].input(1) is layers[1].input(1)


def test_a_bundle_holds_the_form_that_cmsis_nn_takes(tmp_path, caplog):
    build = Builder(0, np.int16)
    build.dense(build.input((1, 8)), 3)
    bundle, _ = graph_bundle(tmp_path, build, "wide")
    assert [node.op for node in bundle.graph().nodes] == ["RESHAPE", "CONV_2D", "RESHAPE"]
    assert inspect_model(bundle.path)["unfit_runtimes"] == []
    assert "can't run" not in caplog.text


@pytest.mark.parametrize(
    ("what", "runtime"),
    [(limit.what, limit.runtime) for limit in LIMITS if not limit.way_round],
)
def test_export_says_which_runtime_cannot_run_the_file(what, runtime, tmp_path, caplog):
    build = Builder(0, np.int16)
    LIMIT_CASES[what](build)
    bundle, _ = graph_bundle(tmp_path, build, "unfit")
    (unfit,) = inspect_model(bundle.path)["unfit_runtimes"]
    assert (unfit["runtime"], unfit["reason"]) == (runtime, what)
    assert f"{runtime} can't run model.tflite, as '{unfit['layer']}' is {what}" in caplog.text


@pytest.mark.parametrize("dtype", ["int8", "int16"])
def test_desktop_litert_runs_just_what_the_table_says(dtype):
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    refused, foretold = set(), set()
    for op in (op for op in CASES if dtype in OPERATORS[op].types):
        build = Builder(0, dtype)
        for _ in range(4):
            CASES[op](build, op)
        graph, inputs = build.finish()
        graph = within_limits(graph)
        if any(unfit["runtime"] == LITERT for unfit in unfit_runtimes(graph)):
            foretold.add(op)
        try:
            interpreter = Interpreter(
                model_content=write_tflite(graph),
                experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
            )
            interpreter.allocate_tensors()
            for edge, values in zip(interpreter.get_input_details(), inputs, strict=True):
                interpreter.set_tensor(edge["index"], values[-1])
            interpreter.invoke()
        except (RuntimeError, ValueError):
            refused.add(op)
    assert refused == foretold
    assert (LSTM in refused) == (dtype == "int16")


@pytest.mark.parametrize(
    ("op", "shape", "filters", "used"),
    [
        ("CONV_2D", (1, 1, 70, 64), (8, 1, 64, 64), 21428),
        ("DEPTHWISE_CONV_2D", (1, 1, 70, 4), (1, 1, 64, 4), 32532),
        ("DEPTHWISE_CONV_2D", (1, 1, 20, 300), (1, 1, 16, 300), 19940),
    ],
)
def test_the_arena_for_cmsis_nn_holds_what_it_was_seen_to_use(op, shape, filters, used):
    """`used` is the greater of a Cortex-M4's and a Cortex-M55's arena_used_bytes()."""
    build = Builder(0)
    x = build.input(shape)
    build.add(
        op, [x, *build.weights(x, filters, axis=0 if op == "CONV_2D" else 3)], padding="VALID"
    )
    graph = build.finish()[0]
    header = micro_files(graph, write_tflite(graph))["icc_model.h"]
    plain, stated = map(int, re.findall(r"ARENA_BYTES (\d+)", header))
    assert plain < used <= stated < 2 * used


def test_the_manual_lists_every_limit():
    page = text_of("docs/quantisation.md")
    assert [limit.what for limit in LIMITS if f"| {limit.what} |" not in page] == []
