"""What an imported graph keeps of its source, so that the two can be compared on real data."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Tensor
from implantc.export._importers.lowering.values import Operand
from implantc.export._passes import masks
from implantc.export._passes.order import clean


class CannotRunError(Exception):
    """The source's runtime can't open the model, or fails on an example. The message says why."""


class Runtime:
    """Runs a model in the framework that it came from.

    An example is an array for each input of the imported graph, in that input's shape.
    """

    name: str  # such as "onnxruntime"
    rounds = False  # it works in integers or half precision, so it only comes close
    is_typed = True  # whole numbers among its inputs may be meant as integers

    def run(self, example: Sequence[Array]) -> list[Array]:
        """An array for each output of the imported graph."""
        raise NotImplementedError

    def layers(self, example: Sequence[Array]) -> Iterator[tuple[str, Array]]:
        """The name and the result of each node or layer, in the order in which they run."""
        raise NotImplementedError

    def explain(self, examples: Sequence[Sequence[Array]]) -> None:
        """Raise an InputError if the model itself shows why no graph could equal it."""


@dataclass
class Origin:
    title: str
    runtime: Runtime
    draft: Graph  # node for node as it was lowered, with no pass run on it
    results: Sequence[tuple[str, Operand]]  # in the draft, of each node of the source
    truths: Collection[Tensor] = ()
    ceilings: Mapping[Tensor, Tensor] = field(default_factory=dict)
    batch: int = 1  # that the source insists on, where the graph takes one example
    fallback: Callable[[], Graph] | None = None  # another way to import it

    def cleaned(self, outputs: Sequence[Tensor] = (), *, with_masks: bool = True) -> Graph:
        """The draft after every pass. `outputs` are those of RESHAPE nodes, if not its own."""
        graph = self.draft.copy()
        graph.outputs = list(outputs) or graph.outputs
        names = [tensor.name for tensor in graph.outputs]
        if with_masks:
            masks.fills_as_ceilings(graph, self.ceilings)
        with np.errstate(all="ignore"):
            clean(graph, masks.rules_by_proof(self.truths) if with_masks else ())
        for tensor, name in zip(graph.outputs, names, strict=True):
            tensor.name = name
        return graph


@dataclass(eq=False)
class ImportedGraph(Graph):
    """A graph that is still to be checked against its source. A copy of it is a plain graph."""

    origin: Origin = field(repr=False)
