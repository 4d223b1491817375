"""Assembly for the M55 that turns int8 values into gates.

The zero point is folded into the biases, so values are multiplied as they are, 16 at a time. A
unit's four sums then become the lanes of one vector.
"""

import numpy as np

from implantc.core._face import Array
from implantc.export._kernels.matrix.assembler import Assembler
from implantc.export._kernels.recurrent.gates import GATES, Gates

_VECTOR = 16  # bytes
_REACH = range(-127, 128)
_SUMS = ("r4", "r6", "r8", "r10")
_LAST_VALUES, _VALUES, _SPARE, _TOTALS = "q0", "q1", "q2", "q3"
_SCALING = _MULTIPLIERS, _LEFT_SHIFTS, _RIGHT_SHIFTS = "q4", "q5", "q6"
_MOST_UNROLLED_CHUNKS = {"speed": 8, "size": 1}


class HeliumKernel:
    name = "helium"
    when = "ICC_HELIUM"

    def __init__(self, gates: Gates, optimize: str) -> None:
        self._gates, self._optimize = gates, optimize
        # The last values stay in a register, with zeros after them. Their weights then need no
        # padding: it doesn't matter what a load finds beyond them.
        self._chunks = (gates.count - 1) // _VECTOR
        self._last = gates.count - _VECTOR * self._chunks
        self._code = Assembler(temporary="r3", uses_vectors=True)
        self._values, self._table, self._output = (
            self._code.pointer(register, _REACH) for register in ("r0", "r1", "r2")
        )

    def table(self) -> Array:
        """The scaling, and then for each unit: its last weights, its others, and its biases."""
        gates = self._gates
        multipliers, shifts = gates.factors.T
        scaling = np.concatenate([multipliers, np.maximum(shifts, 0), np.minimum(shifts, 0)])
        whole, last = np.split(gates.weights, [_VECTOR * self._chunks], axis=2)
        chunks = whole.reshape(gates.units, GATES, self._chunks, _VECTOR).swapaxes(1, 2)
        weights = np.hstack([last.reshape(gates.units, -1), chunks.reshape(gates.units, -1)])
        biases = gates.biases - gates.zero_point * gates.weights.sum(axis=2)
        units = np.hstack([np.ascontiguousarray(weights, "i1").view("<u4"), biases.astype("<u4")])
        return np.concatenate([scaling.astype("<u4"), units.ravel()])

    def body(self) -> str:
        gates, code = self._gates, self._code
        for index, register in enumerate(_SCALING):
            self._load(register, _VECTOR * index)
        last = code.at(self._values, _VECTOR * self._chunks)
        code.emit(f"mov r3, #{self._last}", "vctp.8 r3", "vpst")
        code.emit(f"vldrbt.u8 {_LAST_VALUES}, {last}")

        start, weight_bytes = _VECTOR * len(_SCALING), GATES * gates.count
        steps = {self._table: weight_bytes + _VECTOR, self._output: 2 * GATES}
        code.move(self._values, 0)
        with code.loop(gates.units, steps, "r5"):
            self._multiply("vmladav", _LAST_VALUES, start, self._last)
            self._multiply_chunks(start + GATES * self._last)
            self._load(_SPARE, start + weight_bytes)
            code.emit(
                f"vmov {_TOTALS}[2], {_TOTALS}[0], {_SUMS[0]}, {_SUMS[2]}",
                f"vmov {_TOTALS}[3], {_TOTALS}[1], {_SUMS[1]}, {_SUMS[3]}",
                f"vadd.i32 {_TOTALS}, {_TOTALS}, {_SPARE}",
            )
            self._rescale()
            self._store()
        return code.body()

    def _load(self, register: str, place: int) -> None:
        self._code.emit(f"vldrb.u8 {register}, {self._code.at(self._table, place)}")

    def _multiply_chunks(self, start: int) -> None:
        code = self._code
        is_unrolled = self._chunks <= _MOST_UNROLLED_CHUNKS[self._optimize]
        steps = {self._values: _VECTOR, self._table: GATES * _VECTOR}
        with code.loop(1 if is_unrolled else self._chunks, steps, "r7"):
            for chunk in range(self._chunks if is_unrolled else 1):
                code.emit(f"vldrb.u8 {_VALUES}, {code.at(self._values, _VECTOR * chunk)}")
                self._multiply("vmladava", _VALUES, start + GATES * _VECTOR * chunk, _VECTOR)

    def _multiply(self, instruction: str, values: str, start: int, apart: int) -> None:
        for gate, total in enumerate(_SUMS):
            self._load(_SPARE, start + gate * apart)
            self._code.emit(f"{instruction}.s8 {total}, {values}, {_SPARE}")

    def _rescale(self) -> None:
        """As icc_scale_any, with a factor for each lane."""
        code, shifts = self._code, self._gates.factors[:, 1]
        if shifts.max() > 0:
            code.emit(f"vshl.s32 {_TOTALS}, {_TOTALS}, {_LEFT_SHIFTS}")
        code.emit(f"vqrdmulh.s32 {_TOTALS}, {_TOTALS}, {_MULTIPLIERS}")
        # The shift rounds halves up, so one is first taken from negative values that it will move.
        signs = _TOTALS if shifts.max() < 0 else _SPARE
        if signs != _TOTALS:
            code.emit(f"vand {signs}, {_TOTALS}, {_RIGHT_SHIFTS}")
        code.emit(
            f"vshr.s32 {_SPARE}, {signs}, #31",
            f"vadd.i32 {_TOTALS}, {_TOTALS}, {_SPARE}",
            f"vrshl.s32 {_TOTALS}, {_TOTALS}, {_RIGHT_SHIFTS}",
        )

    def _store(self) -> None:
        """Only the lower half of each lane counts."""
        code = self._code
        place = code.at(self._output, 0)
        code.emit(f"vqmovnb.s32 {_TOTALS}, {_TOTALS}")
        if self._gates.adds:
            code.emit(f"vldrh.s32 {_SPARE}, {place}", f"vqadd.s16 {_TOTALS}, {_TOTALS}, {_SPARE}")
        code.emit(f"vstrh.32 {_TOTALS}, {place}")
