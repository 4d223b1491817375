"""Networks whose outputs come back as inputs for the next window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, progress
from implantc.export._graph import Graph, Tensor
from implantc.export._ops.reference import run_graph


@dataclass(frozen=True)
class Stream:
    """Says that the examples are windows in order."""

    feedback: Mapping[int, int]  # for each input that is state, the output that gives it
    starts: Array  # for each example, whether its state is given rather than carried on

    def carried(
        self, graph: Graph, inputs: Sequence[Array], advance: Callable[[float], None] | None = None
    ) -> list[Array]:
        """`inputs`, with the state that `graph` hands from each example to the next."""
        arrays = [x.copy() if index in self.feedback else x for index, x in enumerate(inputs)]
        goes_on = np.append(~self.starts[1:], False)
        # The runs don't depend on each other, so all take a step at once.
        rows = np.flatnonzero(self.starts)
        while (rows := rows[goes_on[rows]]).size:
            outputs = run_graph(graph, [array[rows] for array in arrays])
            rows = rows + 1
            for index, source in self.feedback.items():
                state = outputs[graph.outputs[source]]
                arrays[index][rows] = state.reshape(len(rows), *arrays[index].shape[1:])
            if advance:
                advance(len(rows))
        return arrays

    def with_state(self, graph: Graph, inputs: Sequence[Array]) -> list[Array]:
        """As `carried`, for a float graph and all of the calibration data."""
        with progress("Carrying the state", len(self.starts)) as advance:
            inputs = self.carried(graph, inputs, advance)
        for index in self.feedback:
            if not np.isfinite(inputs[index]).all():
                raise InputError(
                    f"The state '{graph.inputs[index].name}' grows to infinity or NaN as the "
                    "calibration data is played in order; check which output feeds it, and that "
                    "the inputs are scaled as in training."
                )
        return inputs


def one_run(feedback: Mapping[int, int], count: int) -> Stream:
    return Stream(feedback, np.arange(count) == 0)


def likely_feedback(graph: Graph, zeros: Sequence[int]) -> dict[int, int]:
    """Pairs each of these inputs with an output of its shape that depends on it.

    By custom, state comes last among the outputs, and in the order of the inputs.
    """
    feedback: dict[int, int] = {}
    for index in reversed(zeros):
        state = graph.inputs[index]
        affected = _computed_from(graph, state)
        for place, output in reversed(list(enumerate(graph.outputs))):
            is_free = place not in feedback.values()
            if is_free and output.shape == state.shape and output in affected:
                feedback[index] = place
                break
    return dict(sorted(feedback.items()))


def _computed_from(graph: Graph, source: Tensor) -> set[Tensor]:
    found = {source}
    for node in graph.nodes:
        if not found.isdisjoint(node.inputs):
            found.update(node.outputs)
    return found
