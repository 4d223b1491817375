"""Kernels for a core with Helium, such as the Cortex-M55."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from implantc.export._kernels.matrix.assembler import Assembler, Pointer
from implantc.export._kernels.matrix.convolution import Convolution
from implantc.export._kernels.matrix.kernel import (
    Kernel,
    Tile,
    Walk,
    blocks,
    neighbouring_taps,
    shared_loads,
)

_LANES = 4  # of 32 bits
_VECTOR_BYTES = 16
_SCALING_BYTES = 3 * _VECTOR_BYTES
_BYTE_REACH = range(-127, 128)
_WORD_REACH = range(-508, 509)
_MOST_UNROLLED_UNITS = 12
_MOST_UNROLLED_TAPS = 18


def helium_kernels(conv: Convolution) -> list[Kernel]:
    """The kernels that can compute this convolution."""
    if conv.shifts.max() >= 0 or conv.greatest_sum() >= 2**31:
        return []
    if conv.shares_weights:
        return [DenseKernel(conv, 1)]  # two pixels leave no register for the scaling's address
    kernels: list[Kernel] = [DenseKernel(conv, 2), DenseKernel(conv, 1)]
    if conv.depth == 1:
        kernels += [DepthwiseKernel(conv, pixels) for pixels in (3, 2, 1)]
    return kernels


class DenseKernel(Kernel):
    """Two pixels by four filters, or one pixel by eight, with a vector of products at once."""

    name = "dense_helium"
    _SUMS = ("r0", "r2", "r4", "r6", "r8", "r10", "r12", "lr")  # `vmladav` needs even registers

    def spare_bytes(self, tile: Tile) -> int:
        return self._walk(tile).spare_bytes

    def table(self, tile: Tile, channels: range) -> bytes:
        walk, rows, scaling, parts = self._walk(tile), self.conv.rows(), _scaling(self.conv), []
        for first in range(0, len(channels), self._filters):
            block = channels[first : first + self._filters]
            parts.append(walk.arrange(rows[block]).astype(np.int8).tobytes())
            if not self.conv.shares_weights:
                parts.append(_in_lanes(scaling[block], "<i4"))
        return b"".join(parts)

    def scaling_table(self) -> bytes:
        if not self.conv.shares_weights:
            return b""
        zero_point = self.conv.output_zero_point.to_bytes(4, "little", signed=True)
        return zero_point + _in_lanes(_scaling(self.conv), "<i4")

    def assemble(self, tile: Tile) -> Assembler:
        conv, size = self.conv, tile.element_bytes
        code = Assembler(temporary="r11", uses_vectors=True)
        code.emit("mov r5, r1", "mov r7, r2")
        sources = [code.pointer(name, _BYTE_REACH) for name in ("r1", "r3")[: self.pixels]]
        for pixel, source in enumerate(sources):
            code.emit(f"mov {source.register}, r0")
            code.move(source, pixel * tile.column_step)
        table = code.pointer("r5", _BYTE_REACH if conv.is_wide else _WORD_REACH)
        output = code.pointer("r7", _BYTE_REACH)
        scaling = code.pointer("r3", _WORD_REACH) if conv.shares_weights else table
        self._set_constants(code)
        with self.each_block(code, tile, sources, output):
            start = 0
            for first, rounds, filters in blocks(conv.filters, self._filters):
                weight_bytes = self._walk(tile).units * filters * _VECTOR_BYTES // size
                steps = {table: weight_bytes, output: filters * size}
                steps[scaling] = steps.get(scaling, 0) + -(-filters // _LANES) * _SCALING_BYTES
                place = (
                    start + weight_bytes if scaling is table else first // _LANES * _SCALING_BYTES
                )
                with code.loop(rounds, steps, "r9"):
                    self._sum(code, tile, filters, sources, table, start)
                    for lane in range(0, filters, _LANES):
                        for vector in ("q2", "q3", "q4"):
                            code.emit(f"vldrw.u32 {vector}, {code.at(scaling, place)}")
                            place += _VECTOR_BYTES
                        for pixel in range(self.pixels):
                            self._finish(code, pixel * self._filters + lane)
                            offset = (pixel * conv.x.output_step + first + lane) * size
                            _store(code, conv, "q0", code.at(output, offset), filters - lane)
                start += rounds * steps[table]
        return code

    def _set_constants(self, code: Assembler) -> None:
        """The output's zero point, lowest and highest go in q5 to q7."""
        _set_predicate(code, "r11", self.conv.filters)
        if self.conv.shares_weights:
            code.emit("ldr r11, [r3], #4")
        else:
            code.constant("r11", self.conv.output_zero_point)
        code.emit("vdup.32 q5, r11")
        for vector, bound in ("q6", self.conv.lowest), ("q7", self.conv.highest):
            code.constant("r11", bound)
            code.emit(f"vdup.32 {vector}, r11")

    def _sum(
        self,
        code: Assembler,
        tile: Tile,
        filters: int,
        sources: Sequence[Pointer],
        table: Pointer,
        start: int,
    ) -> None:
        code.comment(f"sum {filters} x {self.pixels}: filters x pixels")
        walk, bits = self._walk(tile), 8 * tile.element_bytes
        sums = [self._SUMS[pixel * self._filters :][:filters] for pixel in range(self.pixels)]
        is_started = walk.units > _MOST_UNROLLED_UNITS
        if is_started:
            code.emit(*(f"mov {total}, #0" for row in sums for total in row))
        loads = ("vldrh.u16", "vldrb.s16") if self.conv.is_wide else ("vldrb.u8", "vldrw.u32")
        each = _VECTOR_BYTES // tile.element_bytes
        for piece in walk.pieces(
            code, sources, table, filters * each, _MOST_UNROLLED_UNITS, ["r11"]
        ):
            for offset, place in piece:
                for pixel, source in enumerate(sources):
                    address = code.at(source, offset + pixel * tile.column_step)
                    code.emit(f"{loads[0]} q{pixel}, {address}")
                multiply = f"vmladava.s{bits}" if is_started else f"vmladav.s{bits}"
                for index in range(filters):
                    weights = f"q{2 + index % 2}"
                    code.emit(
                        f"{loads[1]} {weights}, {code.at(table, start + place + index * each)}"
                    )
                    for pixel, row in enumerate(sums):
                        code.emit(f"{multiply} {row[index]}, q{pixel}, {weights}")
                is_started = True
        code.comment("rescale")

    def _walk(self, tile: Tile) -> Walk:
        return Walk(self.conv, tile, _VECTOR_BYTES // tile.element_bytes)

    def _finish(self, code: Assembler, first: int) -> None:
        """Turn four sums into outputs in q0."""
        a, b, c, d = self._SUMS[first : first + _LANES]
        code.emit(f"vmov q0[2], q0[0], {a}, {c}", f"vmov q0[3], q0[1], {b}, {d}")
        code.emit("vadd.i32 q0, q0, q2")
        _rescale(code, self.conv, "q0", multipliers="q3", shifts="q4", free="q1")
        _limit(code, "q0", zero_point="q5", lowest="q6", highest="q7")

    @property
    def _filters(self) -> int:
        return len(self._SUMS) // self.pixels


class DepthwiseKernel(Kernel):
    """One filter of each of four neighbouring groups, at up to three pixels."""

    name = "depthwise_helium"
    takes_many_groups = True

    def spare_bytes(self, tile: Tile) -> int:
        return -tile.groups % _LANES * tile.element_bytes

    def table(self, tile: Tile, channels: range) -> bytes:
        rows, scaling, filters, parts = self.conv.rows(), _scaling(self.conv), self.conv.filters, []
        for first in range(0, len(channels), _LANES * filters):
            for index in range(filters):
                lanes = channels[first + index :: filters][:_LANES]
                parts += [_in_lanes(rows[lanes], "i1"), _in_lanes(scaling[lanes], "<i4")]
        return b"".join(parts)

    def assemble(self, tile: Tile) -> Assembler:
        conv, size = self.conv, tile.element_bytes
        code = Assembler(temporary="r3", uses_vectors=True)
        source, table, output = (code.pointer(name, _BYTE_REACH) for name in ("r0", "r1", "r2"))
        _set_predicate(code, "r3", tile.groups)
        constants = (conv.output_zero_point, conv.lowest, conv.highest, conv.filters * size)
        for register, value in zip(("r4", "r5", "r6", "r7"), constants, strict=True):
            code.constant(register, value)
        filter_bytes = _LANES * conv.length + _SCALING_BYTES
        steps = {
            source: _LANES * size,
            table: conv.filters * filter_bytes,
            output: _LANES * conv.filters * size,
        }
        with self.each_block(code, tile, [source], output):
            for first, rounds, lanes in blocks(tile.groups, _LANES):
                start = first // _LANES * steps[table]
                with (
                    code.loop(rounds, steps, "r9"),
                    code.loop(conv.filters, {table: filter_bytes, output: size}, "r10"),
                ):
                    self._sum(code, tile, source, first * size, table, start)
                    self._finish(code, table, start + _LANES * conv.length)
                    self._store_pixels(code, output, first * conv.filters, lanes)
        return code

    def _sum(
        self, code: Assembler, tile: Tile, source: Pointer, first: int, table: Pointer, start: int
    ) -> None:
        """Sum into q0 to q2, with weights in q3 to q5."""
        conv = self.conv
        code.comment(f"sum {_LANES} x {self.pixels}: channels x pixels")
        for pixel in range(self.pixels):
            code.emit(f"vldrw.u32 q{pixel}, {code.at(table, start + _LANES * conv.length)}")
        load = "vldrh.s32" if conv.is_wide else "vldrb.s32"
        step = tile.tap_x_step if conv.x.taps > 1 else tile.tap_y_step
        for piece in Walk(conv, tile, 1).pieces(code, [source], table, _LANES, _MOST_UNROLLED_TAPS):
            for taps in neighbouring_taps(piece, step, 3):
                for index, (_, place) in enumerate(taps):
                    code.emit(f"vldrb.s32 q{3 + index}, {code.at(table, start + place)}")
                for offset, uses in shared_loads(taps, self.pixels, tile.column_step).items():
                    code.emit(f"{load} q6, {code.at(source, first + offset)}")
                    for pixel, tap in uses:
                        code.emit(
                            f"vmul.i32 q7, q6, q{3 + tap}", f"vadd.i32 q{pixel}, q{pixel}, q7"
                        )

    def _finish(self, code: Assembler, table: Pointer, biases: int) -> None:
        code.comment("rescale")
        code.emit(f"vldrw.u32 q3, {code.at(table, biases + _VECTOR_BYTES)}")
        code.emit(f"vldrw.u32 q4, {code.at(table, biases + 2 * _VECTOR_BYTES)}")
        code.emit("vdup.32 q5, r5", "vdup.32 q6, r6")
        for pixel in range(self.pixels):
            _rescale(code, self.conv, f"q{pixel}", multipliers="q3", shifts="q4", free="q7")
            _limit(code, f"q{pixel}", zero_point="r4", lowest="q5", highest="q6")

    def _store_pixels(self, code: Assembler, output: Pointer, first: int, lanes: int) -> None:
        is_scattered = self.conv.filters > 1
        if is_scattered:
            code.emit("mov r8, #0", "vidup.u32 q3, r8, #1", "vmul.i32 q3, q3, r7")
        for pixel in range(self.pixels):
            offset = (pixel * self.conv.x.output_step + first) * self.conv.dtype.itemsize
            if is_scattered:
                code.move(output, offset)
            address = f"[{output.register}, q3]" if is_scattered else code.at(output, offset)
            _store(code, self.conv, f"q{pixel}", address, lanes)


def _scaling(conv: Convolution) -> NDArray[np.int64]:
    return np.stack([conv.folded_biases(), conv.applied_multipliers(), conv.shifts], axis=1)


def _in_lanes(rows: NDArray[np.int64], dtype: str) -> bytes:
    """For each four rows, a vector for each column."""
    whole = np.pad(rows, [(0, -len(rows) % _LANES), (0, 0)])
    return whole.reshape(-1, _LANES, rows.shape[1]).swapaxes(1, 2).astype(dtype).tobytes()


def _set_predicate(code: Assembler, free: str, count: int) -> None:
    """Select the lanes that the last vector of `count` values fills."""
    if count % _LANES:
        code.emit(f"mov {free}, #{count % _LANES}", f"vctp.32 {free}")


def _rescale(
    code: Assembler, conv: Convolution, sums: str, *, multipliers: str, shifts: str, free: str
) -> None:
    multiply = "vqdmulh" if conv.is_wide else "vqrdmulh"  # int16 doesn't round the product
    code.emit(f"{multiply}.s32 {sums}, {sums}, {multipliers}")
    if conv.rounds_negatives_away:
        # `vrshl` rounds halves up, so negative values first lose one.
        code.emit(f"vshr.s32 {free}, {sums}, #31", f"vadd.i32 {sums}, {sums}, {free}")
    code.emit(f"vrshl.s32 {sums}, {sums}, {shifts}")


def _limit(code: Assembler, values: str, *, zero_point: str, lowest: str, highest: str) -> None:
    code.emit(f"vadd.i32 {values}, {values}, {zero_point}")
    code.emit(f"vmax.s32 {values}, {values}, {lowest}", f"vmin.s32 {values}, {values}, {highest}")


def _store(code: Assembler, conv: Convolution, values: str, address: str, lanes: int) -> None:
    store = "vstrh" if conv.is_wide else "vstrb"
    if lanes >= _LANES:
        code.emit(f"{store}.32 {values}, {address}")
    else:
        code.emit("vpst", f"{store}t.32 {values}, {address}")
