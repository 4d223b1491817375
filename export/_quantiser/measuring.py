"""Signal-to-noise of the integer graph against the float one."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from implantc.core._arrays import Array
from implantc.export._graph import Graph, Tensor
from implantc.export._ops import check_graph
from implantc.export._ops.operator import UnsupportedError
from implantc.export._quantiser.building import Built
from implantc.export._quantiser.examples import Examples, followed
from implantc.export._quantiser.grids import Grid
from implantc.export._reference import walk_graph

_MOST_DB = 99.0  # shown for no noise at all, since JSON has no infinity


class _Meter:
    """The signal is each value's variation between examples, so a constant offset earns nothing."""

    def __init__(self) -> None:
        self.count, self.noise, self.squares = 0, 0.0, 0.0
        self.origin: Array | None = None
        self.sums: Array | float = 0.0

    def add(self, exact: Array, rounded: Array) -> None:
        self.origin = exact[0].astype(np.float64) if self.origin is None else self.origin
        moved = exact - self.origin
        self.count += len(exact)
        self.sums = self.sums + moved.sum(axis=0)
        self.squares += float(np.square(moved).sum())
        self.noise += float(np.square(rounded - exact).sum())

    @property
    def decibels(self) -> float:
        signal = self.squares - float(np.square(self.sums).sum()) / self.count
        if not self.noise or signal <= 0:
            return -_MOST_DB if self.noise else _MOST_DB
        return round(float(np.clip(10 * math.log10(signal / self.noise), -_MOST_DB, _MOST_DB)), 1)


class Bench:
    """Measures one integer graph after another on the same examples."""

    def __init__(self, graph: Graph, judge: Graph, examples: Examples) -> None:
        self.graph, self.judge, self.batches = graph, judge, list(examples.batches(graph))
        self._outputs: list[dict[Tensor, Array]] = []

    def measure(
        self, built: Built, inner: Sequence[Tensor] = (), clipped: Collection[Tensor] = ()
    ) -> dict[Tensor, float]:
        """In dB, for the outputs and `inner`. Those in `clipped` may leave their grids unharmed."""
        meters = {tensor: _Meter() for tensor in [*inner, *self.graph.outputs]}
        for index, batch in enumerate(self.batches):
            exact = self._exact(index, inner)
            pairs = zip(built.graph.inputs, batch, strict=True)
            integers = [Grid.of(tensor).integers(values) for tensor, values in pairs]
            try:
                rounded = _run(built.graph, integers, {built.twins[t] for t in meters})
            except UnsupportedError:
                check_graph(built.graph, "The quantised model")  # names the nodes at fault
                raise
            for tensor, meter in meters.items():
                twin = built.twins[tensor]
                grid = Grid.of(twin)
                wanted = np.clip(exact[tensor], *grid.span) if tensor in clipped else exact[tensor]
                meter.add(wanted, grid.real(rounded[twin]))
        return {tensor: meter.decibels for tensor, meter in meters.items()}

    def _exact(self, index: int, inner: Sequence[Tensor]) -> dict[Tensor, Array]:
        if index < len(self._outputs) and not inner:
            return self._outputs[index]
        batch, outputs = self.batches[index], self.graph.outputs
        values = _run(self.graph, batch, {*inner, *outputs})
        if self.judge is not self.graph:
            values |= _run(self.judge, batch, outputs)
        if index == len(self._outputs):
            self._outputs.append({tensor: values[tensor] for tensor in outputs})
        return values


def _run(graph: Graph, batch: Sequence[Array], wanted: Collection[Tensor]) -> dict[Tensor, Array]:
    return {
        tensor: followed(values) for tensor, values in walk_graph(graph, batch) if tensor in wanted
    }
