"""Tries the rewritings of a float graph that go beyond what int16 alone can do."""

from collections.abc import Mapping

from implantc.export._graph import Graph, Tensor
from implantc.export._quantiser.bench import Bench
from implantc.export._quantiser.examples import Chosen, Examples
from implantc.export._quantiser.groups import Grouping, group_tensors
from implantc.export._quantiser.norms import limit_gains, normalise_twice
from implantc.export._quantiser.observations import observe
from implantc.export._quantiser.powers import take_powers_in_tiers
from implantc.export._quantiser.split_weights import split_coarse_weights
from implantc.export._quantiser.tokens import keep_tokens_apart
from implantc.export._quantiser.widths import Candidate

_WORTHWHILE_DB = 2.0  # the least by which a dearer network must lessen the shortfall


class Search:
    """Every candidate is judged against the graph of `grouping`, on the same examples."""

    def __init__(self, grouping: Grouping, chosen: Chosen, *, may_widen: bool) -> None:
        self._plan, self._chosen, self._may_widen = grouping, chosen, may_widen
        self._bench = Bench(grouping, chosen.judged)
        self.first = self._start(grouping, chosen.tamed)

    def most_precise(self) -> tuple[Candidate, list[str]]:
        """Also gives the layers whose weights were split."""
        best, chosen = self._following_loudness(self.first), self._chosen
        if best.widest.shortfall and chosen.whole is not chosen.tamed:
            # What was taken for artefacts may be the very thing that the model looks for.
            best = _better(best, self._following_loudness(self._start(self._plan, chosen.whole)))
        if not best.widest.shortfall:
            return best, []
        graph, split = split_coarse_weights(best.grouping, best.seen)
        finer = _better(best, self._rewritten(best, graph, best.grouping.ceilings))
        return finer, [] if finer is best else split

    def _start(self, grouping: Grouping, examples: Examples) -> Candidate:
        start = self._observed(grouping, examples)
        if not self._may_widen:
            return start
        # A logarithm is ruined by a signal only a little quieter than any that was calibrated on,
        # so it gets its tiers even if the calibration data would do well without.
        tiered = take_powers_in_tiers(start.grouping, start.seen, only_logarithms=True)
        return self._rewritten(start, *tiered)

    def _following_loudness(self, best: Candidate) -> Candidate:
        # From the first graph, since a limit on gains takes a very faint token for silence.
        first = self._plan
        if best.widest.shortfall and (graph := keep_tokens_apart(first.graph)) is not first.graph:
            apart = group_tensors(graph, first.feedback, first.ceilings)
            best = _better(best, self._start(apart, best.examples))
        if best.widest.shortfall:
            graph = normalise_twice(best.grouping, best.seen)
            best = _better(best, self._rewritten(best, graph, best.grouping.ceilings))
        if best.widest.shortfall:
            tiered = take_powers_in_tiers(best.grouping, best.seen, only_logarithms=False)
            best = _better(best, self._rewritten(best, *tiered))
        return best

    def _rewritten(
        self, old: Candidate, graph: Graph, ceilings: Mapping[Tensor, float]
    ) -> Candidate:
        if graph.nodes == old.grouping.graph.nodes:
            return old
        return self._observed(group_tensors(graph, old.grouping.feedback, ceilings), old.examples)

    def _observed(self, grouping: Grouping, examples: Examples) -> Candidate:
        seen = observe(grouping, examples)
        limited = limit_gains(grouping, seen)
        if limited.nodes != grouping.graph.nodes:
            grouping = group_tensors(limited, grouping.feedback, grouping.ceilings)
            seen = observe(grouping, examples)
        return Candidate(grouping, seen, examples, self._bench)


def _better(best: Candidate, other: Candidate) -> Candidate:
    gain = best.widest.shortfall - other.widest.shortfall
    mends = other.widest.margins["changed"] >= 0 > best.widest.margins["changed"]
    return other if gain > (0 if mends else _WORTHWHILE_DB) else best
