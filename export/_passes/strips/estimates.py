"""Rough RAM and Cortex-M4 cycles of a list of nodes, quick enough to try many lists."""

import itertools
import math
from collections.abc import Collection, Hashable, Sequence

from implantc.export._graph import Node, Tensor
from implantc.export._kernels.aliases import Aliases, stays_put
from implantc.export._kernels.formulas import FORMULAS
from implantc.export._kernels.loops import dense_steps, nest
from implantc.export._kernels.matrix.batch_matmul import is_dense, panel_rows
from implantc.export._kernels.matrix.convolution import simplified
from implantc.export._kernels.matrix.dsp_kernels import dsp_kernels
from implantc.export._kernels.matrix.filter_nodes import DENSE, FILTERS, convolution_of
from implantc.export._kernels.matrix.tiles import best_tiling, scratch_allowance
from implantc.export._kernels.nodes import PLACE, VIEW
from implantc.export._ops.operator import option
from implantc.export._ops.sliding_window import PAD_BEFORE, window_of
from implantc.export._ops.table import REDUCTIONS, SLIDING, WEIGHTED

_POOLS = SLIDING.difference(WEIGHTED)

# Cycles, rounded from profiles.
_CALL = 60
_ELEMENT = 4  # too few for most operators, so that the whole network is never overrated
_SOFTMAX_ELEMENT = 15
_TOTAL = 30  # each output of a reduction
_COPIED_RUN, _COPIED_BYTE = 50, 1
_WIDENED_LINE, _WIDENED_ELEMENT = 70, 6
_WIDE_OUTPUT, _WIDE_PRODUCT = 15, 1.5
_DIRECT_OUTPUT, _DIRECT_PRODUCT, _STRIDED_PRODUCT = 50, 3, 10

_MATMUL_SCRATCH_BYTES = 1024


class Lives:
    """When each tensor that has RAM of its own is first and last used, by the nodes' positions."""

    def __init__(
        self,
        nodes: Sequence[Node],
        aliases: Aliases,
        before: Collection[Tensor],
        after: Collection[Tensor],
    ) -> None:
        self._nodes, self._aliases = nodes, aliases
        self._first = {aliases.home(tensor)[0]: -1 for tensor in before}
        self._last = dict(self._first)
        for time, node in enumerate(nodes):
            for tensor in (*node.inputs, node.output):
                if tensor is not None and stays_put(tensor):
                    root = aliases.home(tensor)[0]
                    self._first.setdefault(root, time)
                    self._last[root] = time
        self._last.update((aliases.home(tensor)[0], len(nodes)) for tensor in after)

    def alive_before(self, time: int) -> list[Tensor]:
        return [root for root, first in self._first.items() if first < time <= self._last[root]]

    def bytes_between(self) -> list[int]:
        """Before each node, and after the last."""
        return self._running_sums(after_first=1)

    def bytes_during(self) -> list[int]:
        """For each node, with its scratch."""
        sums = self._running_sums(after_first=0)
        return [
            0 if node in self._aliases.free else sums[time] + _scratch(node) - self._reused(time)
            for time, node in enumerate(self._nodes)
        ]

    def _running_sums(self, after_first: int) -> list[int]:
        changes = [0] * (len(self._nodes) + 2)
        for root, first in self._first.items():
            changes[max(first + after_first, 0)] += root.nbytes
            changes[self._last[root] + 1] -= root.nbytes
        return list(itertools.accumulate(changes[:-1]))

    def _reused(self, time: int) -> int:
        """The bytes that an output saves by taking over an input that dies."""
        node = self._nodes[time]
        output, offset = self._aliases.home(node.output)
        if offset or self._first[output] < time:
            return 0
        for tensor in filter(None, node.inputs):
            root, offset = self._aliases.home(tensor)
            if not offset and self._last.get(root) == time and _may_overwrite(node, tensor):
                return min(root.nbytes, output.nbytes)
        return 0


class Cycles:
    """Remembers the cycles of filters, as each takes a search."""

    def __init__(self) -> None:
        self._of_filters: dict[Hashable, float] = {}

    def of(self, nodes: Sequence[Node], aliases: Aliases) -> float:
        return sum(_CALL + self._of(node) for node in nodes if node not in aliases.free)

    def _of(self, node: Node) -> float:
        if node.op in FILTERS or (node.op == "BATCH_MATMUL" and is_dense(node)):
            shapes = (node.input(0).shape, node.output.shape)
            key = (node.input(1), node.output.dtype, shapes, node.options.get(PAD_BEFORE))
            if key not in self._of_filters:
                self._of_filters[key] = _filter_cycles(node)
            return self._of_filters[key]
        if node.op == "BATCH_MATMUL":
            return _matmul_cycles(node)
        if node.op == VIEW:
            return _copy_cycles(node.output, node.options["view"].steps_in(node.input(0)))
        if node.op == PLACE:
            return _copy_cycles(node.input(0), dense_steps(node.output.shape))
        if node.op in REDUCTIONS:
            return node.input(0).size + node.output.size * _TOTAL
        elements = max(node.output.size, node.input(0).size)
        return elements * (_SOFTMAX_ELEMENT if node.op == "SOFTMAX" else _ELEMENT)


def _may_overwrite(node: Node, source: Tensor) -> bool:
    if node.op in _POOLS:
        return not any(window_of(node).pad_before)
    is_alike = source.size == node.output.size and source.nbytes == node.output.nbytes
    return is_alike and (node.op in FORMULAS or node.op == "SOFTMAX")


def _scratch(node: Node) -> int:
    if node.op == "BATCH_MATMUL":
        return _MATMUL_SCRATCH_BYTES if node.input(0).dtype.itemsize == 1 else 0
    if node.op not in FILTERS:
        return 0
    channels = node.output.shape[-1]
    length = node.input(1).size // channels
    patch = 0 if node.op in DENSE else length
    return min(scratch_allowance(channels, patch), 2 * (node.input(0).size + length))


def _filter_cycles(node: Node) -> float:
    conv = simplified(convolution_of(node))
    if tiling := best_tiling(conv, dsp_kernels):
        return tiling.cycles * (1 if node.op in DENSE else node.output.shape[0])
    return node.output.size * (_DIRECT_OUTPUT + _DIRECT_PRODUCT * conv.length)


def _matmul_cycles(node: Node) -> float:
    *batches, rows, columns = node.output.shape
    depth = math.prod(node.input(0).shape[-2:]) // rows
    if panel := panel_rows(node):
        lines = rows + math.ceil(rows / panel) * columns
        widening = lines * (_WIDENED_LINE + _WIDENED_ELEMENT * depth)
        products = (rows + rows % 2) * columns * (_WIDE_OUTPUT + _WIDE_PRODUCT * depth)
        return math.prod(batches) * (widening + products)
    is_strided = option(node, "adj_x") or not option(node, "adj_y")
    product = _STRIDED_PRODUCT if is_strided else _DIRECT_PRODUCT
    return node.output.size * (_DIRECT_OUTPUT + product * depth)


def _copy_cycles(part: Tensor, steps: tuple[int, ...]) -> float:
    innermost = nest(part.shape, [steps, dense_steps(part.shape)])[-1]
    if innermost.steps != (1, 1):
        return part.size * _ELEMENT
    return part.size // innermost.count * _COPIED_RUN + part.nbytes * _COPIED_BYTE
