"""Chooses a kernel for a convolution, and the tiles of outputs on which to call it.

A kernel knows no edges, so where there is padding, or it needs its input widened, the inputs of
each tile are first copied to scratch. All tiles have one size: the last of a row or column moves
back, and computes some outputs again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from implantc.export._kernels.matrix.convolution import Axis, Convolution
from implantc.export._kernels.matrix.kernel import Kernel, Tile

# Rough cycles, which only have to rank the choices.
_CALL_COST = 40
_COPY_COST = 90
_ROW_COST = 22
_RUN_COST = 18
_ODD_BYTE_COST = 7
_BYTE_COST = 0.7
_WIDENED_BYTE_COST = 2.0

_SCRATCH_PENALTY = 0.01 / 1024  # a kilobyte of RAM must save a hundredth of the time

_MOST_SCRATCH_BYTES = 4096  # the reach of a load
_MOST_SPARE_TABLE_BYTES = 8192
_FEWEST_GROUPS = 8


@dataclass(frozen=True)
class Strip:
    """What a tile's copy holds of one axis: `pieces` stretches of `length` inputs.

    There is a piece for each tap if dilation leaves gaps between them, and otherwise just one.
    """

    pieces: int
    length: int


@dataclass(frozen=True)
class Tiling:
    kernel: Kernel
    tile: Tile
    strips: tuple[Strip, Strip] | None  # y and x, or None if the input is read where it lies
    cycles: float = 0  # a rough figure for all its tiles, once it has been chosen

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many tiles there are down, along and through the groups."""
        conv, tile = self.kernel.conv, self.tile
        down, along = -(-conv.y.outputs // tile.rows), -(-conv.x.outputs // tile.columns)
        return down, along, conv.groups // tile.groups

    @property
    def piece_bytes(self) -> int:
        if self.strips is None:
            return 0
        pixel_bytes = self.tile.groups * self.kernel.conv.depth * self.tile.element_bytes
        return self.strips[0].length * self.strips[1].length * pixel_bytes

    @property
    def copy_bytes(self) -> int:
        if self.strips is None:
            return 0
        return self.strips[0].pieces * self.strips[1].pieces * self.piece_bytes

    def table(self) -> bytes:
        """The kernel's tables for each slice of the groups, one after another."""
        conv = self.kernel.conv
        channels = self.tile.groups * conv.filters
        starts = range(0, conv.channels, channels)
        return b"".join(self.kernel.table(self.tile, range(s, s + channels)) for s in starts)


def best_tiling(conv: Convolution, kernels: Callable[[Convolution], list[Kernel]]) -> Tiling | None:
    """The quickest way found to compute the convolution, if any of the kernels can."""
    best: tuple[float, Tiling] | None = None
    room = scratch_allowance(conv.channels, 0 if conv.length == conv.depth else conv.length)
    for oriented in (conv, conv.transposed()):
        for kernel in kernels(oriented):
            for groups in _group_counts(kernel):
                for is_copied in (False, True):
                    found = _best_tiles(kernel, groups, is_copied, room)
                    if found and (best is None or found[0] < best[0]):
                        best = found
    if best is None or _wastes_flash(best[1]):
        return None
    return best[1]


def scratch_allowance(channels: int, patch: int) -> int:
    """Enough for tiles that pay, yet about what an interpreter would keep for this layer alone.

    `patch` is the number of inputs under one filter, or 0 for a dense layer, which gathers none.
    """
    return max(min(768 + 12 * channels, _MOST_SCRATCH_BYTES), 4 * patch)


def _group_counts(kernel: Kernel) -> list[int]:
    groups = kernel.conv.groups
    if not kernel.takes_many_groups:
        return [1]
    divisors = [count for count in range(groups, 0, -1) if groups % count == 0]
    many = [count for count in divisors if count >= _FEWEST_GROUPS]
    return many + divisors[len(many) :][:1]


def _best_tiles(
    kernel: Kernel, groups: int, is_copied: bool, room: int
) -> tuple[float, Tiling] | None:
    conv = kernel.conv
    if not is_copied and (conv.is_padded or kernel.widens):
        return None
    best: tuple[float, Tiling] | None = None
    block_cost = None
    for tiling in _tilings(kernel, groups, is_copied, room):
        tile = tiling.tile
        if block_cost is None:
            if not is_copied and kernel.spare_bytes(tile):
                return None
            block_cost = kernel.assemble(replace(tile, rows=1, columns=kernel.pixels)).cost
        down, along, through = tiling.counts
        blocks = tile.rows * tile.columns // kernel.pixels
        cycles = down * along * through * (_CALL_COST + blocks * block_cost + _copy_cost(tiling))
        cost = cycles * (1 + _SCRATCH_PENALTY * tiling.copy_bytes)
        if best is None or cost < best[0]:
            best = cost, replace(tiling, cycles=cycles)
    return best


def _tilings(kernel: Kernel, groups: int, is_copied: bool, room: int) -> Iterator[Tiling]:
    """For each width worth trying, widest first, the tallest tile that fits, and a single row."""
    conv = kernel.conv
    heights = _sizes(conv.y.outputs, 1)
    for columns in _sizes(conv.x.outputs, kernel.pixels):
        for rows in heights:
            tiling = (_copied if is_copied else _in_place)(kernel, rows, columns, groups)
            if tiling.copy_bytes <= room:
                yield tiling
                if is_copied and rows > 1:
                    yield _copied(kernel, 1, columns, groups)
                break


def _sizes(outputs: int, multiple: int) -> list[int]:
    """The least size that covers the outputs in each number of tiles, greatest first."""
    sizes: list[int] = []
    count = 1
    while not sizes or sizes[-1] > multiple:
        sizes.append(-(-outputs // (count * multiple)) * multiple)
        count = -(-outputs // max(sizes[-1] - multiple, 1))
    return [size for size in sizes if size <= outputs]


def _in_place(kernel: Kernel, rows: int, columns: int, groups: int) -> Tiling:
    y, x, size = kernel.conv.y, kernel.conv.x, kernel.conv.dtype.itemsize
    tile = Tile(
        rows,
        columns,
        groups,
        row_step=y.stride * y.input_step * size,
        column_step=x.stride * x.input_step * size,
        tap_y_step=y.dilation * y.input_step * size,
        tap_x_step=x.dilation * x.input_step * size,
        element_bytes=size,
    )
    return Tiling(kernel, tile, None)


def _copied(kernel: Kernel, rows: int, columns: int, groups: int) -> Tiling:
    y, x = kernel.conv.y, kernel.conv.x
    size = 2 if kernel.widens else kernel.conv.dtype.itemsize
    down, along = _strip(y, rows), _strip(x, columns)
    pixel = groups * kernel.conv.depth * size
    row = along.length * pixel
    piece = down.length * row
    tile = Tile(
        rows,
        columns,
        groups,
        row_step=y.stride * row,
        column_step=x.stride * pixel,
        tap_y_step=along.pieces * piece if down.pieces > 1 else y.dilation * row,
        tap_x_step=piece if along.pieces > 1 else x.dilation * pixel,
        element_bytes=size,
    )
    return Tiling(kernel, tile, (down, along))


def _strip(axis: Axis, outputs: int) -> Strip:
    under_one_tap = (outputs - 1) * axis.stride + 1
    if axis.taps * under_one_tap < axis.span(outputs):
        return Strip(axis.taps, under_one_tap)
    return Strip(1, axis.span(outputs))


def _copy_cost(tiling: Tiling) -> float:
    if tiling.strips is None:
        return 0
    conv, (down, along) = tiling.kernel.conv, tiling.strips
    channels = tiling.tile.groups * conv.depth
    runs = 1 if conv.x.input_step == channels else along.length
    count = along.length * channels * conv.dtype.itemsize // runs
    each = _WIDENED_BYTE_COST if tiling.kernel.widens else _BYTE_COST
    row = _ROW_COST + runs * (_RUN_COST + count * each + count % 4 * _ODD_BYTE_COST)
    return down.pieces * along.pieces * (_COPY_COST + down.length * row)


def _wastes_flash(tiling: Tiling) -> bool:
    """Whether runs so short are filled up with zeros that the table is many times the weights."""
    conv, table_bytes = tiling.kernel.conv, len(tiling.table())
    return table_bytes > 2 * conv.weights.size + 16 * conv.channels + _MOST_SPARE_TABLE_BYTES
