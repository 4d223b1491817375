"""Divides a float graph into steps, and its tensors into groups that share a grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.table import OPERATORS, names_where
from implantc.export._passes.curves import Curve, find_curves
from implantc.export._passes.editor import activations

# Their outputs are on the grid of their one input, or on the one grid of their several.
MOVERS = names_where(lambda each: each.same_scale and each.has_one_operand and not each.elementwise)
JOINERS = names_where(lambda each: each.same_scale and not each.has_one_operand)
BOUNDED = names_where(lambda each: each.fixed_output)
# The nodes of a curve that can stay as they are, since TFLite Micro has them in both widths.
NATIVE = {"RESHAPE"} | names_where(
    lambda each: each.formula and "int16" in each.types and not each.prefers_table
)
_STEP_NUMBER = re.compile(r"#\d+$")


@dataclass(eq=False)
class Comparison:
    """A difference from constant thresholds, of which only the sign is used."""

    difference: Node
    curve: Curve

    @property
    def source(self) -> Tensor:
        return activations(self.difference)[0]

    @property
    def thresholds(self) -> Tensor:
        return self.difference.input(int(self.difference.input(0) is self.source))

    @property
    def output(self) -> Tensor:
        return self.curve.output


Operation = Node | Curve | Comparison


def sources_of(step: Operation) -> list[Tensor]:
    return activations(step) if isinstance(step, Node) else [step.source]


def name_of(step: Operation) -> str:
    if isinstance(step, Comparison):
        return step.difference.name
    return step.name if isinstance(step, Node) else step.nodes[-1].name


def is_mover(step: Operation) -> bool:
    return isinstance(step, Node) and step.op in MOVERS and step.input(0).data is None


def is_joiner(step: Operation) -> bool:
    return isinstance(step, Node) and step.op in JOINERS


@dataclass(eq=False)
class Group:
    name: str
    tensors: list[Tensor] = field(default_factory=list)
    # Where the values leave the group, and for what; None is an output of the graph. Clipping
    # commutes with moving, so only these tensors need to fit the grid.
    exits: list[tuple[Tensor, Operation | None]] = field(default_factory=list)
    bounded_by: str | None = None  # the operator that dictates the grid
    needs_int16: bool = False
    holds_indices: bool = False  # the row numbers of a table
    ceiling: float | None = None  # beyond which its values may be clipped without harm


@dataclass(frozen=True)
class Grouping:
    graph: Graph
    steps: list[Operation]
    group_of: dict[Tensor, Group]
    feedback: Mapping[int, int]  # as in `Stream`
    ceilings: Mapping[Tensor, float]

    @property
    def groups(self) -> list[Group]:
        return list(dict.fromkeys(self.group_of.values()))


def group_tensors(
    graph: Graph, feedback: Mapping[int, int], ceilings: Mapping[Tensor, float]
) -> Grouping:
    steps = _steps(graph)
    group_of = {tensor: Group(tensor.name, [tensor]) for tensor in graph.inputs}
    roles: dict[str, Group] = {}
    for step in steps:
        is_within = is_mover(step) or _joins_one_group(step, group_of)
        if is_within:
            group = group_of[sources_of(step)[0]]
        else:
            bound = step.op if isinstance(step, Node) and step.op in BOUNDED else None
            group = Group(name_of(step), bounded_by=bound)
            group.needs_int16 = isinstance(step, Node) and OPERATORS[step.op].needs_int16(step)
            role, is_unrolled = _STEP_NUMBER.subn("", step.output.name)
            if is_unrolled:
                group = roles.setdefault(f"{role} {bound}", group)
        group.tensors.append(step.output)
        group_of[step.output] = group
        for source in sources_of(step):
            if not is_within or (isinstance(step, Node) and not OPERATORS[step.op].keeps_values):
                group_of[source].exits.append((source, step))
    for tensor in graph.outputs:
        group_of[tensor].exits.append((tensor, None))
    for step in steps:
        if is_joiner(step):
            _join(step, group_of)
    for index, place in feedback.items():
        _merge(group_of[graph.inputs[index]], group_of[graph.outputs[place]], group_of)
    grouping = Grouping(graph, steps, group_of, feedback, ceilings)
    _mark_indices(grouping)
    for group in grouping.groups:
        if all(tensor in ceilings for tensor in group.tensors):
            group.ceiling = max(ceilings[tensor] for tensor in group.tensors)
            group.needs_int16 = True
    return grouping


def _steps(graph: Graph) -> list[Operation]:
    producers, readers = graph.producers(), graph.consumers()
    replaced: dict[Node, Operation | None] = {}
    for curve in find_curves(graph):
        working = [node for node in curve.nodes if node.op != "RESHAPE"]
        if len(working) == 1 and working[0].op in NATIVE:
            continue
        replaced.update(dict.fromkeys(curve.nodes))
        replaced[curve.nodes[-1]] = curve
        before = producers.get(curve.source)
        if (
            before
            and before.op == "SUB"
            and before not in replaced
            and len(activations(before)) == 1
            and readers[curve.source] == working[:1]
            and working[0].op == "SIGN"
            and curve.source not in graph.outputs
        ):
            replaced[before] = None
            replaced[curve.nodes[-1]] = Comparison(before, curve)
    return [step for node in graph.nodes if (step := replaced.get(node, node))]


def _joins_one_group(step: Operation, group_of: dict[Tensor, Group]) -> bool:
    if not isinstance(step, Node) or step.op != "CONCATENATION":
        return False
    groups = {group_of.get(tensor) for tensor in step.inputs if tensor}
    return len(groups) == 1 and None not in groups


def _join(step: Operation, group_of: dict[Tensor, Group]) -> None:
    """An input that goes nowhere else is made on the output's grid, which saves converting it."""
    joined = group_of[step.output]
    for source in sources_of(step):
        group = group_of[source]
        if group is joined or group.bounded_by or any(by is not step for _, by in group.exits):
            continue
        joined.tensors += group.tensors
        group_of.update(dict.fromkeys(group.tensors, joined))


def _merge(state: Group, source: Group, group_of: dict[Tensor, Group]) -> None:
    """State that was rescaled on its way back would be rounded twice in every window."""
    if state is not source:
        source.tensors += state.tensors
        source.exits += state.exits
        group_of.update(dict.fromkeys(state.tensors, source))


def _mark_indices(grouping: Grouping) -> None:
    makers = {step.output: step for step in grouping.steps}
    for step in grouping.steps:
        if isinstance(step, Node) and step.op == "GATHER" and not is_mover(step):
            picks = sources_of(makers[step.input(1)])[0]
            groups = [grouping.group_of[picks]]
            if isinstance(clamp := makers.get(groups[0].tensors[0]), Curve):
                is_only_clamp = {node.op for node in clamp.nodes} <= {"RESHAPE", *JOINERS}
                groups += [grouping.group_of[clamp.source]] if is_only_clamp else []
            for group in groups:
                group.holds_indices = True
                group.needs_int16 |= step.input(0).shape[0] > 128
