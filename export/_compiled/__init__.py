"""What compiling gives, and all that a bundle is written from."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from implantc.export._compiled.network import GraphNetwork, Runner
from implantc.export._graph import Graph
from implantc.pipeline._face import Detector, Pipeline


@dataclass(frozen=True)
class Compiled:
    graph: Graph
    float_graph: Graph | None = None  # None for a model that arrived quantised
    pipeline: Pipeline | None = None  # None for a network alone
    quantisation: dict[str, Any] | None = None  # the quantiser's report
    origin: dict[str, Any] = field(default_factory=dict)  # what it was made from

    @property
    def model_id(self) -> str:
        """The digest of the model's file, which outlasts a new quantisation, or of its weights."""
        if digest := self.origin.get("model_sha256"):
            return str(digest)
        tensors = (self.float_graph or self.graph).tensors()
        weights = [tensor.data.tobytes() for tensor in tensors if tensor.data is not None]
        return hashlib.sha256(b"".join(weights)).hexdigest()

    def detector(self, runner: Runner | None = None, *, source: str = "the pipeline") -> Detector:
        """`runner` runs the network in place of the NumPy reference."""
        if self.pipeline is None:
            raise ValueError("a network alone has no detector")
        network = GraphNetwork(self.graph, self.float_graph, runner)
        return Detector(self.pipeline, network, source=source, model_id=self.model_id)
