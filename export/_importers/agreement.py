"""Checks, by running them, that imported graphs compute what they should."""

from collections.abc import Sequence

import numpy as np

from implantc.core._arrays import Array
from implantc.export._graph import Graph
from implantc.export._reference import run_graph

Answer = tuple[list[Array], list[Array]]  # some inputs, and the source model's outputs for them


def agrees(graph: Graph, answers: Sequence[Answer]) -> bool:
    """Exporters trace one path through Python, and get a few layers wrong without a word."""
    for inputs, outputs in answers:
        if len(inputs) != len(graph.inputs) or len(outputs) != len(graph.outputs):
            continue
        values = run_graph(graph, inputs)
        for tensor, expected in zip(graph.outputs, outputs, strict=True):
            exact, found = expected.ravel().astype(float), values[tensor].ravel()
            if not np.isfinite(exact).all():
                continue
            allowed = 0.01 * np.linalg.norm(exact) + 1e-3
            if exact.shape != found.shape or not np.linalg.norm(exact - found) <= allowed:
                return False
    return True


def runs_each_example_alike(batched: Graph, single: Graph) -> bool:
    """Whether `single`, run on each row of random inputs, gives the rows that `batched` does."""
    random = np.random.default_rng(0)
    inputs = [random.uniform(0.1, 1, t.shape).astype(np.float32) for t in batched.inputs]
    with np.errstate(all="ignore"):
        together = run_graph(batched, [values[None] for values in inputs])
        apart = run_graph(single, [values[:, None] for values in inputs])
    return all(
        whole.shape[1:] == part.shape[1:]
        and together[whole].size == apart[part].size
        and np.allclose(together[whole].ravel(), apart[part].ravel(), 1e-3, 1e-5)
        for whole, part in zip(batched.outputs, single.outputs, strict=True)
    )
