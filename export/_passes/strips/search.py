"""Chooses the stretches and strips that take the least RAM within an allowance of cycles."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.aliases import Aliases
from implantc.export._passes.strips.cuts import Cut, axes_to_cut, in_strips
from implantc.export._passes.strips.estimates import Cycles, Lives

_MORE_CYCLES = 0.08  # by the estimates, which leaves room for their error within 15%
_NEAR_ENOUGH = 1.04  # so little RAM is not worth more cycles and flash
_LONGEST_STRETCH = 64  # nodes
_STRIP_COUNTS = (2, 3, 4, 6, 8, 12, 16, 24, 32)  # each strip's calls take flash
_SAMPLED_STRIPS = 2


@dataclass(frozen=True)
class _Plan:
    nodes: list[Node]
    more_cycles: float
    ram_bytes: int

    def then(self, other: "_Plan") -> "_Plan":
        ram_bytes = max(self.ram_bytes, other.ram_bytes)
        return _Plan(self.nodes + other.nodes, self.more_cycles + other.more_cycles, ram_bytes)


def run_in_strips(graph: Graph) -> None:
    """Halves the range in which the least RAM lies, until it is narrow."""
    search = _Search(graph)
    too_little = max(1, *(sum(t.nbytes for t in edge) for edge in (graph.inputs, graph.outputs)))
    enough = max(search.during, default=0)
    while enough > _NEAR_ENOUGH * too_little + 1:
        limit = math.isqrt(too_little * enough) + 1
        if plan := search.within(limit):
            graph.nodes, enough = plan.nodes, min(plan.ram_bytes, enough - 1)
        else:
            too_little = limit


class _Search:
    """A stretch is a range of positions among the graph's nodes."""

    def __init__(self, graph: Graph) -> None:
        self._nodes = graph.nodes
        self._aliases = Aliases(graph.nodes)
        self._lives = Lives(graph.nodes, self._aliases, graph.inputs, graph.outputs)
        self.during, self._between = self._lives.bytes_during(), self._lives.bytes_between()
        self._last_read = {t: at for at, node in enumerate(graph.nodes) for t in node.inputs if t}
        self._last_read.update(dict.fromkeys(graph.outputs, len(graph.nodes)))
        self._cycles = Cycles()
        self._allowance = _MORE_CYCLES * self._cycles.of(graph.nodes, self._aliases)
        self._alive_before = functools.cache(self._lives.alive_before)
        self._sampled_ram = functools.cache(self._sample)
        self._plan = functools.cache(self._try)

    def within(self, limit: int) -> _Plan | None:
        """The quickest plan for the whole graph that takes no more RAM than this."""
        stretches = self._stretches(limit)
        best = {0: _Plan([], 0, 0)}  # for the nodes before each position
        for start, node in enumerate(self._nodes):
            if (so_far := best.pop(start, None)) is None:
                continue
            choices = [
                (stop, self._quickest(range(start, stop), limit)) for stop in stretches[start]
            ]
            if self.during[start] <= limit:
                choices.append((start + 1, _Plan([node], 0, self.during[start])))
            for stop, choice in choices:
                if choice and _is_quicker(plan := so_far.then(choice), best.get(stop)):
                    best[stop] = plan
        found = best.get(len(self._nodes))
        return found if found and found.more_cycles <= self._allowance else None

    def _stretches(self, limit: int) -> list[list[int]]:
        """For each start, the stops worth trying: those around a node that is over the limit."""
        count = len(self._nodes)
        stops: list[set[int]] = [set() for _ in range(count)]
        for peak in (at for at, used in enumerate(self.during) if used > limit):
            after = range(peak + 1, min(peak + _LONGEST_STRETCH, count + 1))
            before = range(peak, max(peak - _LONGEST_STRETCH, -1), -1)
            for start in self._narrows(before, limit):
                stops[start].update(self._narrows(after, limit))
        return [sorted(each) for each in stops]

    def _narrows(self, places: Iterable[int], limit: int) -> Iterator[int]:
        """The places between nodes where fewer bytes are alive than at any before them."""
        for place in places:
            if self._between[place] < limit:
                limit = self._between[place]
                yield place

    def _quickest(self, stretch: range, limit: int) -> _Plan | None:
        last, best = self._nodes[stretch[-1]], None
        for axis, is_totalled in axes_to_cut(last):
            length = Cut(axis, 1, is_totalled).tensor(last).shape[axis]
            cuts = [Cut(axis, width, is_totalled) for width in _widths(length)]
            samples = (self._sampled_ram(stretch, cut) for cut in reversed(cuts))
            if next((ram for ram in samples if ram is not None), math.inf) > limit:
                continue  # not even with the thinnest strips
            for cut in cuts:
                ram = self._sampled_ram(stretch, cut)
                plan = self._plan(stretch, cut) if ram is not None and ram <= limit else None
                if plan and plan.ram_bytes <= limit:
                    best = plan if _is_quicker(plan, best) else best
                    break
        return best

    def _sample(self, stretch: range, cut: Cut) -> int | None:
        """The RAM of the first few strips, which the rest can only add to."""
        nodes = self._cut(stretch, cut, _SAMPLED_STRIPS)
        return self._ram(stretch, nodes, Aliases(nodes, self._aliases)) if nodes else None

    def _try(self, stretch: range, cut: Cut) -> _Plan | None:
        nodes = self._cut(stretch, cut, None)
        if nodes is None:
            return None
        aliases = Aliases(nodes, self._aliases)
        before = self._cycles.of(self._nodes[stretch.start : stretch.stop], self._aliases)
        # A saving is more likely an error of the estimates, and must not pay for another stretch.
        more_cycles = max(self._cycles.of(nodes, aliases) - before, len(nodes))
        return _Plan(nodes, more_cycles, self._ram(stretch, nodes, aliases))

    def _cut(self, stretch: range, cut: Cut, most: int | None) -> list[Node] | None:
        nodes = self._nodes[stretch.start : stretch.stop]
        outputs: Iterable[Tensor] = (node.output for node in nodes)
        read_later = {t for t in outputs if self._last_read.get(t, 0) >= stretch.stop}
        return in_strips(nodes, read_later, cut, most=most)

    def _ram(self, stretch: range, nodes: list[Node], aliases: Aliases) -> int:
        edges = self._alive_before(stretch.start), self._alive_before(stretch.stop)
        return max(Lives(nodes, aliases, *edges).bytes_during())


def _is_quicker(plan: _Plan, other: _Plan | None) -> bool:
    return other is None or plan.more_cycles < other.more_cycles


def _widths(length: int) -> list[int]:
    """Widest first. Kernels work on pairs, and a last strip of another width needs its own code."""
    widths = set()
    for count in _STRIP_COUNTS:
        least = math.ceil(length / count)
        near = range(least, min(least + least // 4 + 2, length))
        ranked = sorted(near, key=lambda width: (width > 1 and width % 2, length % width > 0))
        widths.update(ranked[:1])
    return sorted(widths, reverse=True)
