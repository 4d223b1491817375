"""Finds the first node at which an imported graph parts from its source."""

import bisect
import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Tensor
from implantc.export._importers.lowering.values import Operand, Value
from implantc.export._importers.origin import CannotRunError, Origin
from implantc.export._ops.reference import run_graph, walk_graph
from implantc.export._passes.editor import like, reshape_node
from implantc.export._passes.patterns import UNBOUNDED


def first_difference(origin: Origin, example: Sequence[Array]) -> str | None:
    values = dict(walk_graph(origin.draft, example))
    with contextlib.suppress(CannotRunError):
        if name := _lowered_wrongly(origin, example, values):
            return name
    return _rewritten_wrongly(origin, example, values) if origin.draft.is_float else None


def _lowered_wrongly(
    origin: Origin, example: Sequence[Array], values: dict[Tensor, Array]
) -> str | None:
    """Results are paired by their values, as names don't survive every exporter."""
    by_size: dict[int, list[Array]] = {}
    for result in [*example, *(_in_source_order(x, values) for _, x in origin.results)]:
        by_size.setdefault(result.size, []).append(result)
    batch, tolerance = origin.batch, 0.1 if origin.runtime.rounds else 1e-3
    for name, expected in origin.runtime.layers([np.concatenate([x] * batch) for x in example]):
        if batch > 1 and expected.shape[:1] != (batch,):
            continue
        expected = expected[:1] if batch > 1 else expected
        if not any(_is_close(expected, x, tolerance) for x in by_size.get(expected.size, [])):
            return name
    return None


def _rewritten_wrongly(
    origin: Origin, example: Sequence[Array], values: dict[Tensor, Array]
) -> str | None:
    """The passes leave few inner results as they were, so the draft is cut short, and cleaned."""
    results = [(name, x.tensor) for name, x in origin.results if isinstance(x, Value)]

    def is_spoilt(result: tuple[str, Tensor]) -> bool:
        name, tensor = result
        end = reshape_node(tensor, like(tensor, tensor.shape), name)
        draft = Graph(origin.draft.inputs, [end.output], [*origin.draft.nodes, end])
        graph = dataclasses.replace(origin, draft=draft).cleaned()
        return not _is_close(values[tensor], run_graph(graph, example)[graph.outputs[0]], 1e-3)

    first = bisect.bisect_left(results, True, key=is_spoilt)
    return results[first][0] if first < len(results) else None


def _in_source_order(result: Operand, values: dict[Tensor, Array]) -> Array:
    if not isinstance(result, Value):
        return result
    stored = values[result.tensor].reshape(result.stored_shape)
    return stored.transpose(np.argsort(result.order).astype(int))


def _is_close(expected: Array, found: Array, tolerance: float) -> bool:
    expected, found = np.ravel(expected).astype(float), np.ravel(found).astype(float)
    counts = np.isfinite(expected) & (expected > -UNBOUNDED / 2)
    error = np.linalg.norm(expected[counts] - found[counts])
    return bool(error <= tolerance * np.linalg.norm(expected[counts]))
