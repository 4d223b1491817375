"""Runs integer graphs on the judged examples, beside the float model."""

from collections.abc import Collection, Sequence

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Tensor
from implantc.export._ops import check_graph
from implantc.export._ops.operator import UnsupportedError
from implantc.export._ops.reference import walk_graph
from implantc.export._quantiser.decisions import class_axis, decision_of, is_likeness
from implantc.export._quantiser.examples import Examples, Judged, followed
from implantc.export._quantiser.grids import Grid
from implantc.export._quantiser.groups import Comparison, Grouping
from implantc.export._quantiser.integer_graph import Built
from implantc.export._quantiser.quality import Output, Quality, example_decibels

_MOST_KEPT = 2**23  # values, over all the examples and tensors that are compared
_FEWEST_PLACES = 64
_LAYER_EXAMPLES = 96


class Bench:
    """Measures one integer graph after another against the graph of `grouping`."""

    def __init__(self, grouping: Grouping, judged: Judged) -> None:
        self.judged = judged
        graph = grouping.graph
        self._places = _MOST_KEPT // len(judged)
        exact = _run(graph, judged, graph.outputs, self._places)
        has_votes = any(isinstance(step, Comparison) for step in grouping.steps)
        states = {graph.outputs[place] for place in grouping.feedback.values()}
        signals = [x for index, x in enumerate(judged.arrays) if index not in grouping.feedback]
        is_autoencoder = any(is_likeness(exact[t], x) for t in graph.outputs for x in signals)
        self.outputs = []
        for tensor in graph.outputs:
            rows, bound = exact[tensor], grouping.group_of[tensor].bounded_by
            is_bounded, decision = has_votes or bound is not None, None
            if rows[0].size == tensor.size and tensor not in states:
                values = rows.reshape(-1, *tensor.shape)
                are_shares = class_axis(values) is not None
                is_bounded |= are_shares and values.min() >= 0
                if are_shares or tensor.size == 1 or not is_autoencoder:
                    decision = decision_of(values, is_sigmoid=bound == "LOGISTIC")
            self.outputs.append(Output(tensor.name, rows, is_bounded, decision))

    def measure(self, built: Built) -> Quality:
        graph = built.graph
        try:
            found = _run(graph, self._integers(graph), graph.outputs, self._places)
        except UnsupportedError:
            check_graph(graph, "The quantised model")  # names the nodes at fault
            raise
        rounded = [Grid.of(tensor).real(found[tensor]) for tensor in graph.outputs]
        return Quality.of(self.outputs, rounded, self.judged)

    def measure_layers(
        self,
        grouping: Grouping,
        built: Built,
        tensors: Sequence[Tensor],
        clipped: Collection[Tensor],
    ) -> dict[Tensor, float]:
        """In dB, on the median example. Those in `clipped` may leave their grids unharmed."""
        judged = self.judged
        rows = np.argsort(~judged.is_held_out, kind="stable")[:_LAYER_EXAMPLES]
        places = max(_MOST_KEPT // (len(rows) * len(tensors)), _FEWEST_PLACES)
        reals, integers = (
            Examples([array[rows] for array in examples.arrays])
            for examples in (judged, self._integers(built.graph))
        )
        exact = _run(grouping.graph, reals, tensors, places)
        found = _run(built.graph, integers, [built.twins[tensor] for tensor in tensors], places)
        decibels = {}
        for tensor in tensors:
            twin = built.twins[tensor]
            grid, is_bounded = Grid.of(twin), grouping.group_of[tensor].bounded_by is not None
            wanted = np.clip(exact[tensor], *grid.span) if tensor in clipped else exact[tensor]
            each = example_decibels(wanted, grid.real(found[twin]), is_bounded=is_bounded)
            decibels[tensor] = round(float(np.median(each)), 1)
        return decibels

    def _integers(self, graph: Graph) -> Examples:
        """A streaming network gets its own state back, errors and all."""
        pairs = zip(graph.inputs, self.judged.arrays, strict=True)
        inputs = [Grid.of(tensor).integers(values) for tensor, values in pairs]
        return Examples(self.judged.stream.carried(graph, inputs) if self.judged.stream else inputs)


def _run(
    graph: Graph, examples: Examples, wanted: Sequence[Tensor], places: int
) -> dict[Tensor, Array]:
    parts: dict[Tensor, list[Array]] = {tensor: [] for tensor in wanted}
    for batch in examples.batches(graph):
        for tensor, values in walk_graph(graph, batch):
            if tensor in parts:
                parts[tensor].append(followed(values, places))
    return {tensor: np.concatenate(rows) for tensor, rows in parts.items()}
