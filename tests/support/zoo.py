"""Running imported and quantised models, and comparing them with their source."""

import numpy as np

from implantc.export._ops.reference import run_graph


def signals(shapes, count, seed):
    """For each shape, examples of smooth noise whose loudness varies, as EEG's does."""
    random = np.random.default_rng(seed)
    arrays = []
    for shape in shapes:
        noise = random.normal(size=(count, *shape))
        smooth = (noise + np.roll(noise, 1, axis=-1)) / np.sqrt(2)
        loudness = random.uniform(0.5, 1.5, (count,) + (1,) * len(shape))
        arrays.append((smooth * loudness).astype(np.float32))
    return arrays


def as_integers(graph, inputs):
    arrays = []
    for tensor, values in zip(graph.inputs, inputs, strict=True):
        limits = np.iinfo(tensor.dtype)
        levels = np.rint(values / np.float64(tensor.quantisation.scale))
        levels = np.clip(levels + tensor.quantisation.zero_point, limits.min, limits.max)
        arrays.append(levels.astype(tensor.dtype).reshape(-1, *tensor.shape))
    return arrays


def run_real(graph, inputs):
    """Real numbers in and out, (examples, values), for a float graph or an integer one."""
    if graph.is_float:
        pairs = zip(graph.inputs, inputs, strict=True)
        values = run_graph(graph, [x.astype(np.float32).reshape(-1, *t.shape) for t, x in pairs])
        return [values[tensor].reshape(len(inputs[0]), -1) for tensor in graph.outputs]
    values = run_graph(graph, as_integers(graph, inputs))
    return [
        (values[t].reshape(len(inputs[0]), -1).astype(float) - t.quantisation.zero_point)
        * t.quantisation.scale
        for t in graph.outputs
    ]


def decibels(expected, found):
    """The worst output's variation between examples, over its error."""
    figures = []
    for exact, rounded in zip(expected, found, strict=True):
        exact = np.asarray(exact, float).reshape(rounded.shape)
        figures.append(
            10 * np.log10(exact.var(axis=0).mean() / (np.mean((exact - rounded) ** 2) + 1e-30))
        )
    return np.min(figures)  # unlike min, it can't pass over a NaN


def operators(graph):
    return [node.op for node in graph.nodes if node.op != "RESHAPE"]


def assert_same_in_float(graph, inputs, expected):
    assert decibels(expected, run_real(graph, inputs)) > 80
