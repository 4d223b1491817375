"""Chooses which columns of each tensor to keep, and so which must be computed.

The newest columns are computed, as are those at either end that padding reaches. The layers before
must supply both ends. A tensor may keep nothing; or its tail, which is what the newest columns of
the next layer look back on; or all that it can, which also spares the layers before it most of
their work at the old end.
"""

import enum
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.aliases import Aliases
from implantc.export._kernels.nodes import VIEW
from implantc.export._passes.boxes import Crop, along, whole
from implantc.export._passes.integer_crops import crop_of
from implantc.export._passes.order import prepared
from implantc.export._passes.reuse.tracks import Motion, Track, find_tracks
from implantc.export._passes.strips.estimates import Cycles

# Rough cycles on a Cortex-M4.
_FEED_CYCLES = 30  # to quantise one value of an input
_PIECE_CYCLES = 150
_KEPT_BYTE_CYCLES = 2  # it is copied out and back
_KEPT_ROW_CYCLES = 80

# Keeping this much must halve the cycles; for a large network, four times its largest tensor.
_DEAR_BYTES = 48_000
_SWEEPS = 2


class _Keep(enum.Enum):
    NOTHING = enum.auto()
    TAIL = enum.auto()
    ALL = enum.auto()


@dataclass(frozen=True)
class Work:
    """What is done for one tensor in a window that follows another."""

    computed: list[range]
    recalled: range = range(0)  # from the last window, where they were a shift further on
    joined: range = range(0)  # those, and the computed columns on either side of them


@dataclass(frozen=True)
class Schedule:
    graph: Graph  # after the passes that come before fusing
    tracks: Mapping[Tensor, Track]
    stops: list[str]
    work: Mapping[Tensor, Work]  # for each tensor that has a track
    share: float  # of a whole window's cycles, as estimated

    def fed(self, place: int, motion: Motion) -> list[range]:
        """The columns of an input that a following window reads."""
        tensor = self.graph.inputs[place]
        if tensor not in self.tracks:
            return [range(motion.columns)]
        # The tensor's own columns may be patches, or single values.
        width = Fraction(motion.columns, tensor.shape[self.tracks[tensor].axis])
        return [
            range(math.floor(span.start * width), math.ceil(span.stop * width))
            for span in self.work[tensor].computed
        ]


def plan_reuse(graph: Graph, motions: Mapping[int, Motion]) -> Schedule:
    """`motions` has the inputs that move with the signal, by their places."""
    graph = prepared(graph, "speed")
    tracks, stops = find_tracks(graph, motions)
    planner = _Planner(graph, tracks)
    work = planner.best_work()
    return Schedule(graph, tracks, stops, work, planner.cycles(work) / planner.whole_cycles)


def whole_crop(node: Node) -> Crop:
    """A view may read only a part of its input, even for all of its output."""
    box = whole(node.output.shape)
    return (crop_of(node, box) if node.op == VIEW else None) or Crop(box)


def crop_to(node: Node, axis: int, span: range) -> Crop | None:
    """For exactly these columns of its output. None where they are all padding, for one."""
    box = along(whole(node.output.shape), axis, span)
    if len(span) == node.output.shape[axis]:
        return whole_crop(node)
    crop = crop_of(node, box)
    return crop if crop and crop.output == box else None


class _Planner:
    def __init__(self, graph: Graph, tracks: Mapping[Tensor, Track]) -> None:
        self._graph, self._tracks = graph, tracks
        self._nodes = [node for node in graph.nodes if node.output in tracks]
        read = [(tensor, whole(tensor.shape)) for tensor in graph.outputs]
        for node in graph.nodes:
            if node.output not in tracks:
                read += [(tensor, box) for _, tensor, box in whole_crop(node).needs(node)]
        self._read_after = [(t, box[tracks[t].axis]) for t, box in read if t in tracks]
        self._needs: dict[tuple[Node, range], list[tuple[Tensor, range]]] = {}

        estimate = Cycles()
        self._cycles = {tensor: float(_FEED_CYCLES * tensor.size) for tensor in graph.inputs}
        self._cycles |= {node.output: estimate.of([node], Aliases([node])) for node in graph.nodes}
        self.whole_cycles = sum(self._cycles.values())
        self._fixed_cycles = self.whole_cycles - sum(self._cycles[tensor] for tensor in tracks)
        self._dear_bytes = max([_DEAR_BYTES, *(4 * tensor.nbytes for tensor in tracks)])

    def best_work(self) -> dict[Tensor, Work]:
        """Starts with every tail, and changes one tensor at a time while that pays."""
        keeps = {node.output: _Keep.TAIL for node in self._nodes if self._cycles[node.output]}
        best = self._work(keeps)
        for tensor in [*reversed(keeps)] * _SWEEPS:
            for keep in _Keep:
                if keep is not keeps[tensor]:
                    work = self._work(keeps | {tensor: keep})
                    if self._price(work) < self._price(best):
                        keeps[tensor], best = keep, work
        return best

    def cycles(self, work: Mapping[Tensor, Work]) -> float:
        total = self._fixed_cycles
        for tensor, each in work.items():
            if self._cycles[tensor]:
                share = sum(map(len, each.computed)) / self._length(tensor)
                total += share * self._cycles[tensor] + _PIECE_CYCLES * len(each.computed)
            if each.recalled:
                total += _KEPT_BYTE_CYCLES * self._bytes(tensor, each.recalled)
                total += _KEPT_ROW_CYCLES * self._rows(tensor)
        return total

    def _price(self, work: Mapping[Tensor, Work]) -> float:
        kept = sum(self._bytes(tensor, each.recalled) for tensor, each in work.items())
        return self.cycles(work) * (1 + kept / self._dear_bytes)

    def _work(self, keeps: Mapping[Tensor, _Keep]) -> dict[Tensor, Work]:
        wanted: dict[Tensor, list[range]] = defaultdict(list)
        for tensor, columns in self._read_after:
            wanted[tensor].append(columns)
        work = {}
        for node in reversed(self._nodes):
            output, keep = node.output, keeps.get(node.output, _Keep.NOTHING)
            work[output] = _divide(_merged(wanted[output]), self._tracks[output], keep)
            if any(self._needs_of(node, span) is None for span in work[output].computed):
                work[output] = Work([range(self._length(output))])
            for span in work[output].computed:
                for tensor, columns in self._needs_of(node, span) or ():
                    wanted[tensor].append(columns)
        inputs = [tensor for tensor in self._graph.inputs if tensor in self._tracks]
        return work | {tensor: Work(_merged(wanted[tensor])) for tensor in inputs}

    def _needs_of(self, node: Node, span: range) -> list[tuple[Tensor, range]] | None:
        if (node, span) not in self._needs:
            crop = crop_to(node, self._tracks[node.output].axis, span)
            if crop is None:
                return None
            self._needs[node, span] = [
                (tensor, box[self._tracks[tensor].axis])
                for _, tensor, box in crop.needs(node)
                if tensor in self._tracks
            ]
        return self._needs[node, span]

    def _length(self, tensor: Tensor) -> int:
        return tensor.shape[self._tracks[tensor].axis]

    def _rows(self, tensor: Tensor) -> int:
        return math.prod(tensor.shape[: self._tracks[tensor].axis])

    def _bytes(self, tensor: Tensor, columns: range) -> int:
        return tensor.nbytes // self._length(tensor) * len(columns)


def _divide(wanted: list[range], track: Track, keep: _Keep) -> Work:
    """The wanted columns, as those to compute and those to recall."""
    if keep is _Keep.NOTHING or not wanted:
        return Work(wanted)
    earlier = wanted[:-1] if keep is _Keep.TAIL else []
    joined = range(wanted[len(earlier)].start, wanted[-1].stop)
    # What is recalled must have been both steady and at hand in the last window.
    start, stop = max(joined.start, track.steady.start), min(joined.stop, track.steady.stop)
    recalled = range(start, stop - track.shift)
    if not recalled:
        return Work(wanted)
    ends = range(joined.start, recalled.start), range(recalled.stop, joined.stop)
    return Work([*earlier, *filter(None, ends)], recalled, joined)


def _merged(spans: Iterable[range]) -> list[range]:
    """The same columns, in order and in the fewest ranges."""
    merged: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if merged and span.start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, span.stop))
        else:
            merged.append(span)
    return merged
