"""ONNX's own tests of its operators, each as a model whose first input is the only one."""

import warnings
from typing import NamedTuple

import numpy as np
import onnx

from implantc.core._errors import InputError
from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from support import zoo


class NodeTest(NamedTuple):
    name: str
    model: onnx.ModelProto
    signal: np.ndarray
    expected: list


def node_tests():
    """Those of finite numbers that aren't random. The other inputs become constants."""
    with warnings.catch_warnings(action="ignore"):
        from onnx.backend.test.case.node import collect_testcases

        cases = collect_testcases(None)
    for case in cases:
        inputs, outputs = case.data_sets[0]
        is_random = any(word in case.name for word in ("bernoulli", "training_dropout"))
        if (
            not is_random
            and inputs
            and all(map(_is_plain, [*inputs, *outputs]))
            and _is_signal(inputs[0])
        ):
            source = onnx.ModelProto()
            source.CopyFrom(case.model)
            for given, values in zip(source.graph.input[1:], inputs[1:], strict=True):
                weights = onnx.numpy_helper.from_array(np.asarray(values), given.name)
                source.graph.initializer.append(weights)
            yield NodeTest(case.name, source, np.asarray(inputs[0]), list(map(np.asarray, outputs)))


def _is_plain(values):
    return isinstance(values, np.ndarray | np.generic) and values.dtype.kind in "fiub"


def _is_signal(values):
    return values.size > 0 and np.isfinite(values).all()


def verdict(test):
    """'right', 'wrong', or the words of the refusal."""
    try:
        graph = import_model(test.model)
        # A fixed batch is compiled for one example, so its rows are run as examples.
        signal = test.signal.reshape(-1, *graph.inputs[0].shape)
        outputs = zoo.run_real(graph, [signal])
        if test.signal.dtype == np.float64 and not all(np.isfinite(x).all() for x in outputs):
            quantise(graph, [signal])  # which refuses what float32 can't hold
    except InputError as error:
        return str(error)
    found = dict(zip((tensor.name for tensor in graph.outputs), outputs, strict=True))
    for output, expected in zip(test.model.graph.output, test.expected, strict=True):
        if output.name not in found:  # a classifier's label
            continue
        values, tolerance = found[output.name].ravel(), 1e-2 if expected.itemsize == 2 else 1e-3
        if values.size != expected.size:
            return "wrong"
        is_close = np.isclose(values, expected.ravel().astype(float), tolerance, tolerance / 10)
        if not is_close[np.isfinite(expected.ravel())].all():
            return "wrong"
    return "right"
