"""What the generated kernels share: the tile that one call works on, and the walk over a filter."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from implantc.export._kernels.matrix.assembler import Assembler, Pointer, TopByte
from implantc.export._kernels.matrix.convolution import Convolution

Level = tuple[int, int]  # a count, and a step in bytes


@dataclass(frozen=True)
class Tile:
    """The outputs of one call, and where their inputs are. Steps are in bytes."""

    rows: int
    columns: int
    groups: int
    row_step: int  # from the inputs of one output to those of the next
    column_step: int
    tap_y_step: int
    tap_x_step: int
    element_bytes: int


@dataclass(frozen=True)
class Kernel(ABC):
    """One way to compute a convolution, `pixels` neighbours of a row at a time."""

    conv: Convolution
    pixels: int

    name: ClassVar[str]
    takes_many_groups: ClassVar[bool] = False  # in one call

    @property
    def widens(self) -> bool:
        """Whether its int8 input must first be copied as int16."""
        return False

    @abstractmethod
    def spare_bytes(self, tile: Tile) -> int:
        """How far it may read past its input. What it finds there doesn't matter."""

    @abstractmethod
    def assemble(self, tile: Tile) -> Assembler: ...

    @abstractmethod
    def table(self, tile: Tile, channels: range) -> bytes:
        """The weights and scaling for the channels of one call, in the order of their loads."""

    def scaling_table(self) -> bytes:
        """The kernel's fourth argument, if it leaves the scaling out of its table."""
        return b""

    @contextmanager
    def each_block(
        self, code: Assembler, tile: Tile, inputs: Sequence[Pointer], output: Pointer
    ) -> Iterator[None]:
        """Loop over the tile's rows, and over each row `pixels` at a time."""
        conv, pixels = self.conv, self.pixels
        down = dict.fromkeys(inputs, tile.row_step)
        down[output] = conv.y.output_step * conv.dtype.itemsize
        along = dict.fromkeys(inputs, pixels * tile.column_step)
        along[output] = pixels * conv.x.output_step * conv.dtype.itemsize
        with code.loop(tile.rows, down), code.loop(tile.columns // pixels, along):
            yield


class Walk:
    """The inputs under one filter, as runs of neighbouring elements taken `unit` at a time.

    A run's last unit overlaps the one before it, so that only a run shorter than one unit is
    overrun. Elements that come twice, or lie outside the run, get weights of zero.
    """

    def __init__(self, conv: Convolution, tile: Tile, unit: int) -> None:
        size = tile.element_bytes
        levels = [(conv.y.taps, tile.tap_y_step), (conv.x.taps, tile.tap_x_step)]
        self._levels = [level for level in levels if level[0] > 1]
        self._run = conv.depth
        while self._levels and self._levels[-1][1] == self._run * size:
            self._run *= self._levels.pop()[0]
        self._unit, self._size = unit, size
        self._starts = [min(k, max(self._run - unit, 0)) for k in range(0, self._run, unit)]
        self.units = _count(self._levels) * len(self._starts)
        self.run_bytes = self._run * size
        self.spare_bytes = max(unit - self._run, 0) * size

    def arrange(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """Weights (filters, length) as (units, filters, unit)."""
        runs = rows.reshape(len(rows), -1, self._run)
        units = np.zeros((*runs.shape[:2], len(self._starts), self._unit), np.int64)
        for index, start in enumerate(self._starts):
            first, stop = index * self._unit, min(start + self._unit, self._run)
            units[:, :, index, first - start : stop - start] = runs[:, :, first:stop]
        return units.reshape(len(rows), self.units, self._unit).swapaxes(0, 1)

    def pieces(
        self,
        code: Assembler,
        inputs: Sequence[Pointer],
        table: Pointer,
        unit_bytes: int,
        longest: int,
        counters: Sequence[str | TopByte] = (),
    ) -> Iterator[list[tuple[int, int]]]:
        """Yield stretches of at most `longest` units, writing the loops around them.

        Each unit comes as the offsets of its input and of its `unit_bytes` in the table. The
        loops take `counters` from the innermost outwards, and then count on the stack.
        """
        run = [start * self._size for start in self._starts]

        def listed(offsets: Sequence[int], first: int) -> list[tuple[int, int]]:
            return [(offset, (first + i) * unit_bytes) for i, offset in enumerate(offsets)]

        def loop(rounds: int, step: int, units: int, depth: int) -> AbstractContextManager[None]:
            steps = {**dict.fromkeys(inputs, step), table: units * unit_bytes}
            return code.loop(rounds, steps, counters[depth] if depth < len(counters) else None)

        def visit(levels: Sequence[Level]) -> Iterator[list[tuple[int, int]]]:
            offsets = [base + offset for base in _offsets(levels) for offset in run]
            if len(offsets) <= longest:
                yield listed(offsets, 0)
                return
            if levels:
                count, step = levels[0]
                inner = len(offsets) // count
            else:
                count, step, inner = self._run // self._unit, self._unit * self._size, 1
            if inner > longest:
                with loop(count, step, inner, depth=len(levels)):
                    yield from visit(levels[1:])
                return
            each = _round_length(count, longest // inner)
            with loop(count // each, each * step, each * inner, depth=0):
                yield listed(offsets[: each * inner], 0)
            if rest := offsets[(done := count // each * each * inner) :]:
                yield listed(rest, done)

        return visit(self._levels)


def blocks(count: int, size: int) -> list[tuple[int, int, int]]:
    """`count` things as whole blocks and what is left: (first thing, blocks, things in each)."""
    whole, rest = divmod(count, size)
    parts = [(0, whole, size), (whole * size, 1, rest)]
    return [part for part in parts if part[1] and part[2]]


def shared_loads(
    taps: Sequence[tuple[int, int]], pixels: int, column_step: int
) -> dict[int, list[tuple[int, int]]]:
    """For each input that neighbouring pixels need of these taps, its uses: (pixel, tap)."""
    uses: dict[int, list[tuple[int, int]]] = {}
    for tap, (offset, _) in enumerate(taps):
        for pixel in range(pixels):
            uses.setdefault(offset + pixel * column_step, []).append((pixel, tap))
    return dict(sorted(uses.items()))


def neighbouring_taps(
    taps: Sequence[tuple[int, int]], step: int, most: int
) -> Iterator[list[tuple[int, int]]]:
    """The taps in batches of at most `most`, each within a row, where their inputs overlap."""
    batch: list[tuple[int, int]] = []
    for tap in taps:
        if batch and (len(batch) == most or tap[0] != batch[-1][0] + step):
            yield batch
            batch = []
        batch.append(tap)
    yield batch


def _count(levels: Sequence[Level]) -> int:
    return math.prod(count for count, _ in levels)


def _offsets(levels: Sequence[Level]) -> list[int]:
    steps = [[index * step for index in range(count)] for count, step in levels]
    return [sum(parts) for parts in itertools.product(*steps)]


def _round_length(count: int, most: int) -> int:
    """The longest round for a loop, such that it and what is left after it are `most` at most."""
    return max(length for length in range(1, most + 1) if length + count % length <= most)
