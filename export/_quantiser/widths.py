"""Chooses which activations are int16."""

from collections.abc import Collection

from implantc.core._face import progress
from implantc.export._graph import Node
from implantc.export._passes.curves import Curve
from implantc.export._passes.editor import activations
from implantc.export._quantiser.bench import Bench
from implantc.export._quantiser.examples import Examples
from implantc.export._quantiser.groups import (
    Comparison,
    Group,
    Grouping,
    Operation,
    is_mover,
    name_of,
    sources_of,
)
from implantc.export._quantiser.integer_graph import Writer
from implantc.export._quantiser.observations import Observations
from implantc.export._quantiser.quality import Quality
from implantc.export._quantiser.ranges import choose_grids

_SECOND_LOOKS = 4
# Beyond either of these a trial is slow, so the search is coarse.
_MANY_STEPS = 2000
_MANY_VALUES = 2**20  # computed for one example


class Candidate:
    """A float graph with its ranges, to be tried with one set of wide groups after another."""

    def __init__(
        self, grouping: Grouping, seen: Observations, examples: Examples, bench: Bench
    ) -> None:
        self.grouping, self.seen, self.examples, self.bench = grouping, seen, examples, bench
        self.writer = Writer(grouping, seen, choose_grids(grouping, seen))
        self._tried: dict[frozenset[Group], Quality] = {}

    def quality(self, wide: Collection[Group]) -> Quality:
        key = frozenset(wide)
        if key not in self._tried:
            self._tried[key] = self.bench.measure(self.writer.write(key))
        return self._tried[key]

    @property
    def widest(self) -> Quality:
        return self.quality(self.grouping.groups)


def always_wide(grouping: Grouping) -> list[Group]:
    """What `auto` widens however well int8 does on the calibration data."""
    return list(dict.fromkeys([*_compared_groups(grouping), *_tiered_groups(grouping)]))


def _tiered_groups(grouping: Grouping) -> list[Group]:
    """Tiers follow a quiet signal only if it reaches them, and if their sum has room for it."""
    curves = [step for step in grouping.steps if isinstance(step, Curve)]
    names = {name_of(curve) for curve in curves if curve.source in grouping.ceilings}
    sources = {step.output for step in grouping.steps if name_of(step) in names}
    for node in reversed(grouping.graph.nodes):
        if node.output in sources:
            sources.update(activations(node))
    return [group for tensor, group in grouping.group_of.items() if tensor in sources]


def _compared_groups(grouping: Grouping) -> list[Group]:
    """A forest changes its vote on the smallest error, and wide comparisons cost little.

    They gain nothing if the features were rounded earlier, so a scaler is wide too.
    """
    makers = {step.output: step for step in grouping.steps}
    groups = []
    for comparison in (step for step in grouping.steps if isinstance(step, Comparison)):
        path = [comparison.source]
        while path[-1] in makers and _scales_each_value(makers[path[-1]]):
            path.append(sources_of(makers[path[-1]])[0])
        is_from_input = path[-1] not in makers
        groups += [grouping.group_of[tensor] for tensor in (path if is_from_input else path[:1])]
    return groups


def _scales_each_value(step: Operation) -> bool:
    if not isinstance(step, Node):
        return not isinstance(step, Comparison)
    if step.op == "DEPTHWISE_CONV_2D":
        return step.input(1).shape[1:3] == (1, 1)
    is_affine = step.op in ("ADD", "SUB", "MUL", "MINIMUM", "MAXIMUM")
    return is_mover(step) or (is_affine and len(activations(step)) == 1)


def widen(candidate: Candidate, wide: list[Group]) -> list[Group]:
    """`wide`, and the fewest of the noisiest other groups that mend the output, by bisection."""
    goals, steps = candidate.widest.goals(), candidate.grouping.steps
    rest = [group for group in candidate.grouping.groups if group not in wide]
    ranked = sorted(rest, key=lambda group: -candidate.writer.choices[group].noise_share)
    is_slow = len(steps) > _MANY_STEPS or sum(step.output.size for step in steps) > _MANY_VALUES
    with progress("Widening", len(ranked).bit_length() + 1 + _SECOND_LOOKS) as advance:

        def suffice(groups: list[Group]) -> bool:
            advance(1)
            return candidate.quality([*wide, *groups]).meets(goals)

        if suffice([]) or candidate.quality(wide).shortfall <= candidate.widest.shortfall:
            return wide
        too_few, enough = 0, len(ranked)
        while enough - too_few > (max(len(ranked) // 8, 1) if is_slow else 1):
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if suffice(ranked[:middle]) else (middle, enough)

        # The ranking is only an estimate, so those that cost most get a trial of their own.
        chosen = ranked[:enough]
        by_cost = sorted(chosen[:-1], key=lambda group: -sum(t.size for t in group.tensors))
        for costly in by_cost[: 0 if is_slow else _SECOND_LOOKS]:
            fewer = [group for group in chosen if group is not costly]
            chosen = fewer if suffice(fewer) else chosen
    return [*wide, *chosen]
