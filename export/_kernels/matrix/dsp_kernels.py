"""Kernels for the Cortex-M4 and M33. A run of n loads takes n + 1 cycles, so loads go together."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from implantc.export._kernels.matrix.assembler import Assembler, Pointer, TopByte
from implantc.export._kernels.matrix.convolution import Convolution
from implantc.export._kernels.matrix.dsp_outputs import Scaling, can_scale
from implantc.export._kernels.matrix.kernel import (
    Kernel,
    Tile,
    Walk,
    blocks,
    neighbouring_taps,
    shared_loads,
)

# The input is in r0 and the table in r1. The output's address waits on the stack.
_REGISTERS = ("r2", "r3", "r4", "r5", "r6", "r7", "r8", "r9", "r10", "r11", "r12", "lr")
# Unrolling stops where a loop would outgrow a flash accelerator's 1 KB of cache.
_MOST_UNROLLED_PRODUCTS = 208
_MOST_UNROLLED_TAPS = 16
_SHORT_LOADS = {1: "ldrb", 2: "ldrh"}  # for a run of so few bytes


def dsp_kernels(conv: Convolution) -> list[Kernel]:
    """The kernels that can compute this convolution."""
    if not can_scale(conv):
        return []
    if conv.shares_weights:
        return [DenseKernel(conv, 1)]  # two pixels leave no register for the scaling's address
    kernels: list[Kernel] = [DenseKernel(conv, 2), DenseKernel(conv, 1)]
    if conv.depth == 1:
        kernels += [DepthwiseKernel(conv, pixels) for pixels in range(6, 0, -1)]
    return kernels


class DenseKernel(Kernel):
    """Two pixels by four filters, or one pixel by six, with `smlad`.

    A word of weights holds two places of two filters. Each half is 256 * upper + lower, so that
    only the lower filter is unpacked: the word as it is gives 256 * the upper filter's sum plus
    the lower's. That needs sums of 24 bits, and otherwise both filters are unpacked.
    """

    name = "dense"

    @property
    def widens(self) -> bool:
        # Two pixels leave no register to widen their inputs in.
        return self.pixels == 2 and self.conv.dtype == np.int8

    def spare_bytes(self, tile: Tile) -> int:
        walk = self._walk(tile)
        return 0 if walk.run_bytes in _SHORT_LOADS else walk.spare_bytes

    def table(self, tile: Tile, channels: range) -> bytes:
        walk, rows, parts = self._walk(tile), self.conv.rows(), []
        for first in channels[:: self._filters]:
            block = range(first, min(first + self._filters, channels.stop))
            units = walk.arrange(rows[block.start : block.stop])
            units = np.pad(units, [(0, 0), (0, len(block) % 2), (0, 0)])
            lower, upper = units[:, 0::2], units[:, 1::2]
            halves = 256 * upper + (lower if self._is_mixed else lower & 0xFF)
            if tile.element_bytes == 1:
                # `sxtb16` takes places 0 and 2 of a word of inputs, and then 1 and 3.
                halves = np.stack([halves[..., 0::2], halves[..., 1::2]], axis=1)
            parts.append(halves.astype("<i2").tobytes())
            if not self.conv.shares_weights:
                parts.append(self._scaling.words(block))
        return b"".join(parts)

    def scaling_table(self) -> bytes:
        return self._scaling.words(range(self.conv.channels)) if self.conv.shares_weights else b""

    def assemble(self, tile: Tile) -> Assembler:
        code, source, table, output = _start()
        scaling, free = table, self._free
        if self.conv.shares_weights:
            scaling, free = code.spilled_pointer("r3", free[-1]), free[:-1]
        walk, size = self._walk(tile), self.conv.dtype.itemsize
        if walk.units > self._longest(tile):
            # From one word back, the last loads of a round can move the pointers on.
            code.move(source, -4)
            code.move(table, -4)
        with self.each_block(code, tile, [source], output):
            start = 0
            for first, rounds, filters in blocks(self.conv.filters, self._filters):
                weight_bytes = walk.units * _unit_bytes(tile, filters)
                steps = {table: weight_bytes, output: filters * size}
                steps[scaling] = steps.get(scaling, 0) + filters * self._scaling.bytes_each
                place = (
                    start + weight_bytes if scaling is table else first * self._scaling.bytes_each
                )
                with code.loop(rounds, steps):
                    sums = self._sum(code, tile, filters, source, table, start)
                    code.comment("rescale")
                    uppers = range(1, filters, 2) if self._is_mixed else ()
                    for upper in uppers:
                        pairs = zip(sums[upper], sums[upper - 1], strict=True)
                        code.emit(*(f"sub {mixed}, {lower}" for mixed, lower in pairs))
                    self._scaling.emit(code, scaling, place, sums, free, magnified=uppers)
                    _store(code, self.conv, output, first, sums)
                start += rounds * steps[table]
        return code

    def _sum(
        self, code: Assembler, tile: Tile, filters: int, source: Pointer, table: Pointer, start: int
    ) -> list[list[str]]:
        """Sum one block, and return its registers: [filter][pixel]."""
        code.comment(f"sum {filters} x {self.pixels}: filters x pixels")
        walk, longest, unused = self._walk(tile), self._longest(tile), list(_REGISTERS)
        sums = [[unused.pop(len(self._free)) for _ in range(self.pixels)] for _ in range(filters)]
        totals = _Sums(code, sums, is_looped=walk.units > longest)
        counters = [TopByte(total) for lower in sums[::2] for total in lower if self._is_mixed]
        load, unit_bytes = _SHORT_LOADS.get(walk.run_bytes, "ldr"), _unit_bytes(tile, filters)
        for piece in walk.pieces(code, [source], table, unit_bytes, longest, counters):
            for offset, place in piece:
                for pixel in reversed(range(self.pixels)):
                    address = code.at(source, offset + pixel * tile.column_step)
                    code.emit(f"{load} {self._free[pixel]}, {address}")
                self._unit(totals, tile, table, start + place)
        return sums

    def _unit(self, totals: "_Sums", tile: Tile, table: Pointer, place: int) -> None:
        """Add the products of one word of each pixel's inputs, in the first free registers."""
        code, pairs = totals.code, (len(totals.registers) + 1) // 2
        free, is_narrow = self._free, tile.element_bytes == 1
        inputs = free[: 2 if is_narrow else self.pixels]
        words = free[len(inputs) :] if self._is_mixed else free[len(inputs) : -1]
        steps = [[inputs[0]], [inputs[1]]] if is_narrow else [list(inputs)]
        needed = [(values, pair) for values in steps for pair in range(pairs)]
        for first in range(0, len(needed), len(words)):
            batch = list(zip(words, needed[first:], strict=False))
            for index, (word, _) in enumerate(batch, first):
                code.emit(f"ldr {word}, {code.at(table, place + 4 * index)}")
            if is_narrow and first == 0:
                even, odd = inputs
                code.emit(f"sxtb16 {odd}, {even}, ror #8", f"sxtb16 {even}, {even}")
            for word, (values, pair) in batch:
                if 2 * pair + 1 < len(totals.registers):
                    upper = word if self._is_mixed else free[-1]
                    if not self._is_mixed:
                        code.emit(f"sxtb16 {upper}, {word}, ror #8")
                    totals.add_pairs(2 * pair + 1, values, upper)
                code.emit(f"sxtb16 {word}, {word}")
                totals.add_pairs(2 * pair, values, word)

    def _walk(self, tile: Tile) -> Walk:
        return Walk(self.conv, tile, 4 // tile.element_bytes)

    def _longest(self, tile: Tile) -> int:
        return _MOST_UNROLLED_PRODUCTS * tile.element_bytes // (4 * self.pixels * self._filters)

    @property
    def _free(self) -> Sequence[str]:
        return _REGISTERS[: -self.pixels * self._filters]

    @property
    def _filters(self) -> int:
        return 4 if self.pixels == 2 else 6

    @cached_property
    def _is_mixed(self) -> bool:
        return bool(
            self.conv.greatest_sum(with_bias=False) < 2**23 and self.conv.weights.min() > -128
        )

    @cached_property
    def _scaling(self) -> Scaling:
        return Scaling(self.conv)


class DepthwiseKernel(Kernel):
    """One filter at up to six pixels, which share the weights and the inputs that overlap."""

    name = "depthwise"
    takes_many_groups = True

    def spare_bytes(self, tile: Tile) -> int:
        return 0

    def table(self, tile: Tile, channels: range) -> bytes:
        rows = np.pad(self.conv.rows(), [(0, 0), (0, -self.conv.length % 4)]).astype(np.int8)
        scaling = Scaling(self.conv)
        return b"".join(rows[c].tobytes() + scaling.words(range(c, c + 1)) for c in channels)

    def assemble(self, tile: Tile) -> Assembler:
        code, source, table, output = _start(self._output_register)
        conv, size = self.conv, self.conv.dtype.itemsize
        walk, scaling = Walk(conv, tile, 1), Scaling(conv)
        weight_bytes = conv.length + -conv.length % 4
        filter_bytes = weight_bytes + scaling.bytes_each
        free, sums = _REGISTERS[:6], [_REGISTERS[6 : 6 + self.pixels]]
        next_group = {source: size, table: conv.filters * filter_bytes, output: conv.filters * size}
        with (
            self.each_block(code, tile, [source], output),
            code.loop(tile.groups, next_group, self._counter_register),
            code.loop(conv.filters, {table: filter_bytes, output: size}),
        ):
            code.comment(f"sum 1 x {self.pixels}: filters x pixels")
            totals = _Sums(code, sums, is_looped=walk.units > _MOST_UNROLLED_TAPS)
            step = tile.tap_x_step if conv.x.taps > 1 else tile.tap_y_step
            for piece in walk.pieces(code, [source], table, 1, _MOST_UNROLLED_TAPS):
                for taps in neighbouring_taps(piece, step, len(free) // 2):
                    self._taps(totals, tile, free, source, table, taps)
            code.comment("rescale")
            scaling.emit(code, table, weight_bytes, sums, free)
            _store(code, conv, output, 0, sums)
        return code

    def _taps(
        self,
        totals: "_Sums",
        tile: Tile,
        free: Sequence[str],
        source: Pointer,
        table: Pointer,
        taps: Sequence[tuple[int, int]],
    ) -> None:
        code, weights, values = totals.code, free[: len(taps)], free[len(taps) :]
        for weight, (_, place) in zip(weights, taps, strict=True):
            code.emit(f"ldrsb {weight}, {code.at(table, place)}")
        loads = list(shared_loads(taps, self.pixels, tile.column_step).items())
        load = "ldrsb" if tile.element_bytes == 1 else "ldrsh"
        for first in range(0, len(loads), len(values)):
            batch = list(zip(values, loads[first:], strict=False))
            for value, (offset, _) in batch:
                code.emit(f"{load} {value}, {code.at(source, offset)}")
            for value, (_, uses) in batch:
                for pixel, tap in uses:
                    totals.add_one(pixel, value, weights[tap])

    @property
    def _output_register(self) -> str | None:
        return _REGISTERS[-1] if self.pixels < 6 else None

    @property
    def _counter_register(self) -> str | None:
        return _REGISTERS[-2] if self.pixels < 5 else None


class _Sums:
    """registers[filter][pixel]. Outside a loop, a first product needs no zero to add to."""

    def __init__(
        self, code: Assembler, registers: Sequence[Sequence[str]], *, is_looped: bool
    ) -> None:
        self.code, self.registers = code, registers
        every = [total for row in registers for total in row]
        self._empty = set() if is_looped else set(every)
        if is_looped:
            code.emit(*(f"mov {total}, #0" for total in every))

    def add_pairs(self, index: int, values: Sequence[str], weights: str) -> None:
        for total, value in zip(self.registers[index], values, strict=True):
            self._add("smuad", "smlad", total, value, weights)

    def add_one(self, pixel: int, value: str, weight: str) -> None:
        self._add("smulbb", "smlabb", self.registers[0][pixel], value, weight)

    def _add(self, starting: str, adding: str, total: str, a: str, b: str) -> None:
        if total in self._empty:
            self._empty.remove(total)
            self.code.emit(f"{starting} {total}, {a}, {b}")
        else:
            self.code.emit(f"{adding} {total}, {a}, {b}, {total}")


def _unit_bytes(tile: Tile, filters: int) -> int:
    """The weights that meet one word of inputs."""
    return (filters + filters % 2) * 4 // tile.element_bytes


def _start(
    output_register: str | None = None,
) -> tuple[Assembler, Pointer, Pointer, Pointer]:
    code = Assembler(temporary="r2")
    source, table = code.pointer("r0"), code.pointer("r1")
    if output_register is None:
        return code, source, table, code.spilled_pointer("r2", "r3")
    code.emit(f"mov {output_register}, r2")
    return code, source, table, code.pointer(output_register)


def _store(
    code: Assembler, conv: Convolution, output: Pointer, first: int, sums: Sequence[Sequence[str]]
) -> None:
    store = "strb" if conv.dtype == np.int8 else "strh"
    code.comment("store")
    output.forget()
    for pixel, registers in enumerate(zip(*sums, strict=True)):
        for channel, register in enumerate(registers, first):
            offset = (pixel * conv.x.output_step + channel) * conv.dtype.itemsize
            code.emit(f"{store} {register}, {code.at(output, offset)}")
