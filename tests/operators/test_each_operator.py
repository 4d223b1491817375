"""Seeded property tests: random shapes, scales and zero points for every operator."""

import functools

import numpy as np
import pytest

from implantc.export._codegen import write_network
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.matrix import WRITERS as MATRIX_WRITERS
from implantc.export._ops import OPERATORS
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.reference import run_graph, run_node, walk_graph
from implantc.export._tflite import read_tflite, write_tflite
from support.graphs import Builder, assert_parity, float_twin, indices, quantisation, real_values
from support.operator_cases import CASES

TYPES = ("int8", "int16")
TYPED = [(op, dtype) for op in CASES for dtype in TYPES if dtype in OPERATORS[op].types]


def uses(op, dtype, count):
    build = Builder(1, dtype)
    for _ in range(count):
        CASES[op](build, op)
    return build.finish()


@functools.cache
def every_operator(dtype, seed, count):
    """In one graph, as compiling is the cost. The matrix kernels have tests of their own."""
    build = Builder(seed, dtype)
    for op, case in CASES.items():
        if (op, dtype) in TYPED and op not in MATRIX_WRITERS:
            for _ in range(count):
                case(build, op)
    return build.finish()


def test_every_integer_operator_has_a_case():
    assert set(CASES) == {name for name, operator in OPERATORS.items() if operator.types}


@pytest.mark.parametrize(("op", "dtype"), TYPED)
def test_the_reference_equals_tflite_micro(op, dtype):
    assert_parity(*uses(op, dtype, 20), on=())


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(
    ("core", "toolchain", "optimize", "seed"),
    [
        ("host", "gcc", "size", 1),
        ("m0plus", "clang", "size", 2),
        ("m4", "gcc", "speed", 3),
        ("m55", "clang", "speed", 4),
    ],
)
def test_the_c_equals_the_reference(dtype, core, toolchain, optimize, seed):
    graph, inputs = every_operator(dtype, seed, 2)
    checks = ("-fsanitize=undefined", "-fsanitize-undefined-trap-on-error", "-O1")
    flags = checks if core == "host" else ()
    assert_parity(graph, inputs, on=(core,), toolchain=toolchain, optimize=optimize, flags=flags)


@pytest.mark.parametrize("op", [op for op in CASES if op not in ("CAST", "QUANTIZE")])
def test_the_float_reference_equals_litert(op):
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    graph, inputs = uses(op, "int8", 4)
    values = dict(walk_graph(graph, inputs))
    for node in (node for node in graph.nodes if node.op == op):
        twin = float_twin(node)
        given = {
            real: real_values(tensor, values[tensor][-1:])
            for tensor, real in zip(node.inputs, twin.inputs, strict=True)
            if tensor in values
        }
        model = write_tflite(Graph(list(given), twin.outputs, [twin]))
        single = read_tflite(model, "The test's file")
        ours = run_graph(single, list(given.values()))
        theirs = Interpreter(
            model_content=model, experimental_op_resolver_type=OpResolverType.BUILTIN_REF
        )
        theirs.allocate_tensors()
        for edge, array in zip(theirs.get_input_details(), given.values(), strict=True):
            theirs.set_tensor(edge["index"], array[0])
        theirs.invoke()
        for edge, tensor in zip(theirs.get_output_details(), single.outputs, strict=True):
            expected = theirs.get_tensor(edge["index"])
            np.testing.assert_allclose(ours[tensor][0], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("op", ["FULLY_CONNECTED", "BATCH_MATMUL", "SUB"])
def test_the_last_bit_of_a_multiplier_is_tflite_micros(op):
    """The factor is nearly a half or a sixth, so many values land just beside a tie."""
    build = Builder(0)
    for _ in range(8):
        first, second = np.float32(build.rng.uniform(0.01, 0.1, 2))
        inputs, output = [build.input((64, 1), quantisation(first))], 2 * first * second
        if op in MATRIX_WRITERS:
            inputs.append(build.constant((1, 1), quantisation(second)))
            inputs[1].data[...] = 1
        else:
            output = np.float32(first * 6)
            inputs.append(build.input((64, 1), quantisation(first)))
        build.add(op, inputs, scaling=quantisation(output))
    assert_parity(*build.finish(), on=())


def test_the_widest_sums_and_windows_fit_their_registers():
    """Around the sizes at which kernels stop packing sums into 16 or 32 bits."""
    build = Builder(0)
    for width in (127, 128, 129, 256, 257):
        source = build.input((1, 1, width + 1, 5))
        build.add("AVERAGE_POOL_2D", [source], padding="VALID", filter_height=1, filter_width=width)
    CASES[LSTM](build, LSTM, build.input((1, 2, 40)))
    build.dtype = np.dtype(np.int16)
    CASES[LSTM](build, LSTM, build.input((1, 2, 600), quantisation(2**-22)))
    build.graph.nodes[-1].input(1).data[...] = -127
    assert_parity(*build.finish(), on=("m4", "m55"))


def test_a_tiny_quotient_is_zero_and_a_zero_divisor_is_one_step():
    build, unit = Builder(0), quantisation(1)
    numerator, divisor = build.input((256, 1), unit), build.input((256,), unit)
    build.add("DIV", [numerator, divisor], scaling=quantisation(1.01))
    every = np.arange(-128, 128).astype(np.int8)
    inputs = [every[None, :, None], every[None]]
    (result,) = assert_parity(build.finish()[0], inputs, micro=False, toolchain="gcc")
    exact = every[:, None] / np.where(every == 0, 1, every) / 1.01
    assert np.abs(result[0] - exact).max() <= 0.75


@pytest.mark.parametrize("divisor", [(), (64,)], ids=["as a table", "as a loop"])
def test_a_model_that_divides_gets_one_warning(divisor, caplog):
    build = Builder(0)
    for _ in range(2):
        build.add("DIV", [build.input((64,)), build.constant(divisor)])
    write_network(build.finish()[0])
    assert caplog.text.count("int8 DIV") == 1


def test_an_index_out_of_range_takes_the_nearest_end():
    build = Builder(0)
    table = build.constant((5, 3))
    picks = build.add("CAST", [build.input((9,), quantisation(1))], dtype=np.int32)
    build.add("GATHER", [table, picks])
    graph, inputs = build.finish()
    (result,) = assert_parity(graph, inputs, micro=False, toolchain="gcc")
    assert np.array_equal(result, table.data[np.clip(inputs[0], 0, 4)])


def test_a_softmax_too_flat_for_tflite_micro_gives_zeros():
    build = Builder(0)
    build.add("SOFTMAX", [build.input((1, 1500))])
    (result,) = assert_parity(*build.finish(), micro=False, toolchain="gcc")
    assert np.all(result[0] == -128)


def test_a_log_softmax_is_exact_on_the_longest_rows_and_the_furthest_scales():
    build = Builder(0)
    for scale in (2e-8, 1e-4, 0.0624, 0.0626, 0.12, 0.5, 7.9, 15.9, 16.1, 31.9, 100):
        for shape in ((1, 4095), (200, 3)):
            build.add("LOG_SOFTMAX", [build.input(shape, quantisation(scale))])
    checks = ("-fsanitize=undefined", "-fsanitize-undefined-trap-on-error", "-O1")
    assert_parity(*build.finish(), toolchain="gcc", flags=checks)


@pytest.mark.parametrize("approximate", [False, True])
def test_gelu_is_the_normal_distribution_times_its_input(approximate):
    from scipy.stats import norm

    x, y = (Tensor(name, (81,), np.dtype(np.float32)) for name in "xy")
    values = np.linspace(-4, 4, 81, dtype=np.float32)[None]
    (result,) = run_node(Node("GELU", [x], [y], {"approximate": approximate}), [values])
    np.testing.assert_allclose(
        result, values * norm.cdf(values), atol=1e-3 if approximate else 1e-6
    )


def test_the_reference_gives_the_same_bits_however_many_examples_run_together():
    build = Builder(0)
    build.add("MEAN", [build.add("TANH", [build.input((300, 700))]), indices([1])])
    graph, (examples,) = build.finish()
    (output,) = graph.outputs
    singly = [run_graph(graph, [example[None]])[output][0] for example in examples]
    assert np.array_equal(run_graph(graph, [examples])[output], singly)
    assert run_graph(graph, [examples[:0]])[output].shape == (0, 300)
