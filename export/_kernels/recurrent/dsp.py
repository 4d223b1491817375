"""Assembly for the M4 and M33 that turns int8 values, widened by icc_lstm_widen, into gates.

A unit's four sums stay in registers from the first product to the saturated gates. Where they are
small enough, two gates share each halfword of weights as 256 * second + first, and only the first
is unpacked. Its sum is taken from the shared one at the end.
"""

import numpy as np

from implantc.core._face import Array
from implantc.export._kernels.matrix.assembler import Assembler
from implantc.export._kernels.recurrent.gates import GATES, Gates

_VALUES, _WEIGHTS = ("r3", "r4"), ("r5", "r6", "r7", "r8")
_SUMS = ("r9", "r10", "r11", "r12")
_PAIR_BYTES = 2 * GATES  # of the weights for two values
_PAIRS_A_ROUND = {"speed": 8, "size": 2}
# A unit's code must stay within a flash cache of 1 KB.
_MOST_UNROLLED_PAIRS = {"speed": 20, "size": 4}


class DspKernel:
    name = "dsp"
    when = "ICC_DSP && !ICC_HELIUM"

    def __init__(self, gates: Gates, optimize: str) -> None:
        self._gates, self._optimize = gates, optimize
        self._pairs = (gates.count + 1) // 2
        first, second = gates.weights[:, 0::2], gates.weights[:, 1::2]
        reach = max(127 - gates.zero_point, gates.zero_point + 128)
        self._shares = bool(
            (256 * second + first).min() >= -(2**15)
            and np.abs(second).sum(axis=2).max() * reach < 2**23
        )
        self._code = Assembler(temporary=_VALUES[0])
        self._values, self._table, self._output = map(self._code.pointer, ("r0", "r1", "r2"))

    def table(self) -> Array:
        """For each unit: two words for each pair of values, and then any biases."""
        gates = self._gates
        order = np.arange(2 * self._pairs)
        fours = order[: gates.count // 4 * 4].reshape(-1, 4)
        fours[:, 1:3] = fours[:, 2:0:-1].copy()
        weights = np.pad(gates.weights, [(0, 0), (0, 0), (0, gates.count % 2)])[:, :, order]
        first, second = weights[:, 0::2], weights[:, 1::2]
        halves = 256 * second + (first if self._shares else first & 255)
        by_pair = halves.reshape(gates.units, 2, self._pairs, 2).swapaxes(1, 2)
        words = np.ascontiguousarray(by_pair, "<i2").reshape(gates.units, -1).view("<u4")
        if gates.adds:
            return words
        return np.hstack([words, (gates.biases << self._left_shifts()).astype("<u4")])

    def body(self) -> str:
        gates, code = self._gates, self._code
        unit_bytes = self._pairs * _PAIR_BYTES + (0 if gates.adds else 4 * GATES)
        steps = {self._table: unit_bytes, self._output: 2 * GATES}
        is_unrolled = self._pairs <= _MOST_UNROLLED_PAIRS[self._optimize]
        with code.loop(gates.units, steps, "lr" if is_unrolled else None):
            self._multiply(range(self._pairs) if is_unrolled else range(self._loop_start()))
            if not is_unrolled:
                self._multiply_in_rounds()
            self._finish_sums()
            self._rescale()
            self._store()
        return code.body()

    def _left_shifts(self) -> Array:
        """`smmlar` needs twice the sum."""
        return np.asarray(1 + np.maximum(self._gates.factors[:, 1], 0))

    def _loop_start(self) -> int:
        """The pairs before the loop start the sums, and leave it a whole number of rounds."""
        return (self._pairs - 1) % _PAIRS_A_ROUND[self._optimize] + 1

    def _multiply_in_rounds(self) -> None:
        start, each = self._loop_start(), _PAIRS_A_ROUND[self._optimize]
        steps = {self._values: 4 * each, self._table: _PAIR_BYTES * each}
        with self._code.loop((self._pairs - start) // each, steps, "lr"):
            self._multiply(range(start, start + each))

    def _multiply(self, pairs: range) -> None:
        code = self._code
        # Loads that follow each other take one cycle each. Unshared weights need a spare register.
        at_once = 2 if self._shares else 1
        for start in range(0, len(pairs), at_once):
            batch = pairs[start : start + at_once]
            for pair, values in zip(batch, _VALUES, strict=False):
                code.emit(f"ldr {values}, {code.at(self._values, 4 * pair)}")
            for index, weights in enumerate(_WEIGHTS[: 2 * len(batch)]):
                place = _PAIR_BYTES * batch[0] + 4 * index
                code.emit(f"ldr {weights}, {code.at(self._table, place)}")
            for index, weights in enumerate(_WEIGHTS[: 2 * len(batch)]):
                which, half = divmod(index, 2)
                first, second = _SUMS[2 * half : 2 * half + 2]
                upper = weights if self._shares else _WEIGHTS[-1]
                if not self._shares:
                    code.emit(f"sxtb16 {upper}, {weights}, ror #8")
                self._add_products(second, upper, _VALUES[which], starts=batch[which] == 0)
                code.emit(f"sxtb16 {weights}, {weights}")
                self._add_products(first, weights, _VALUES[which], starts=batch[which] == 0)

    def _add_products(self, total: str, weights: str, values: str, *, starts: bool) -> None:
        operands = f"{total}, {weights}, {values}"
        self._code.emit(f"smuad {operands}" if starts else f"smlad {operands}, {total}")

    def _finish_sums(self) -> None:
        """Part the shared sums, shift all of them left, and add the biases."""
        code, lefts = self._code, self._left_shifts().copy()
        if self._shares:
            code.emit(f"sub {_SUMS[1]}, {_SUMS[0]}", f"sub {_SUMS[3]}, {_SUMS[2]}")
            lefts[1::2] -= 8
        if not self._gates.adds:
            for gate, bias in enumerate(_WEIGHTS):
                place = self._pairs * _PAIR_BYTES + 4 * gate
                code.emit(f"ldr {bias}, {code.at(self._table, place)}")
        for total, bias, left in zip(_SUMS, _WEIGHTS, lefts, strict=True):
            shifted = f"{total}, lsl #{left}" if left >= 0 else f"{total}, asr #{-left}"
            code.emit(
                f"mov {total}, {shifted}" if self._gates.adds else f"add {total}, {bias}, {shifted}"
            )

    def _rescale(self) -> None:
        """As icc_requantise_narrow, and saturated."""
        code, (factor, addend) = self._code, _VALUES
        for total, (multiplier, shift) in zip(_SUMS, self._gates.factors.tolist(), strict=True):
            code.constant(factor, multiplier)
            if shift >= 0:
                code.emit(f"smmulr {total}, {total}, {factor}", f"ssat {total}, #16, {total}")
                continue
            code.emit(
                f"asr {addend}, {total}, #31",
                f"add {addend}, #{1 << (-shift - 1):#x}",
                f"smmlar {total}, {total}, {factor}, {addend}",
                f"ssat {total}, #16, {total}, asr #{-shift}",
            )

    def _store(self) -> None:
        code, pairs = self._code, _SUMS[0::2]
        for first, second in zip(pairs, _SUMS[1::2], strict=True):
            code.emit(f"pkhbt {first}, {first}, {second}, lsl #16")
        if self._gates.adds:
            for index, earlier in enumerate(_VALUES):
                code.emit(f"ldr {earlier}, {code.at(self._output, 4 * index)}")
            for pair, earlier in zip(pairs, _VALUES, strict=True):
                code.emit(f"qadd16 {pair}, {pair}, {earlier}")
        for index, pair in enumerate(pairs):
            code.emit(f"str {pair}, {code.at(self._output, 4 * index)}")
