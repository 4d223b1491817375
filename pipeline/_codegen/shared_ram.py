"""Lays out the RAM that stages share: their scratch, and the results that only pass through."""

from dataclasses import dataclass, field

from implantc.pipeline._detector import Detector
from implantc.pipeline._stages.network import NetworkStage

_PASSING = "detector->scratch.icc_passing"  # no stage's name begins with icc


@dataclass
class SharedRam:
    """All scratch is one union, and the passing results lie in it too.

    A stage that runs while they are alive has its scratch after them. The network first packs its
    inputs into its own narrow integers, so its memory need only come after those.
    """

    arrays: dict[str, int] = field(default_factory=dict)  # the members of icc_passing_t, and sizes
    homes: dict[str, str] = field(default_factory=dict)  # the member that holds each passing result
    beside: list[str] = field(default_factory=list)  # the stages that run while they are alive
    network: str = ""
    packed_words: int = 0

    def array(self, name: str) -> str:
        return f"passing->{self.homes[name]}" if name in self.homes else f"result->{name}"

    def scratch(self, stage: str) -> str:
        if stage == self.network:
            return f"detector->scratch.{stage}.own"
        if stage in self.beside:
            return f"{_PASSING}.scratch.{stage}"
        return f"detector->scratch.{stage}"

    def start(self, name: str) -> int:
        """Of a passing result, in words."""
        return sum(list(self.arrays.values())[: list(self.arrays).index(self.homes[name])])


def plan_shared_ram(detector: Detector) -> SharedRam:
    plan, passing = SharedRam(), detector.passing
    for stage, bound in zip(detector.pipeline.stage, detector.stages, strict=True):
        output, taken = bound.outputs[0], [name for name in bound.inputs if name in passing]
        if taken and isinstance(stage, NetworkStage):
            plan.network = bound.name
            plan.packed_words = _end_of_packed(plan, detector, stage, bound.inputs)
            break
        if output in passing and taken:
            plan.homes[output] = plan.homes[taken[0]]  # a 'scale' stage works in place
        elif output in passing:
            plan.homes[output] = output
            plan.arrays[output] = detector.all_ports[output].size
        if plan.arrays:
            plan.beside.append(bound.name)
    return plan


def _end_of_packed(
    plan: SharedRam, detector: Detector, stage: NetworkStage, inputs: tuple[str, ...]
) -> int:
    network = detector.context.network
    assert network is not None
    ports, targets = [detector.all_ports[name] for name in inputs], list(network.inputs.values())
    return max(
        plan.start(name) + (port.size * targets[place].dtype.itemsize + 3) // 4
        for name, port, place in zip(inputs, ports, stage.feeds(network, ports), strict=True)
        if name in plan.homes
    )
