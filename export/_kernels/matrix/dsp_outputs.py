"""Turns a DSP kernel's sums into outputs.

For int8, TFLite rounds sum * multiplier / 2^31 with halves up, and then a right shift with halves
away from zero. `smmlar` does the first on twice the sum, and adds a constant that holds the
second's half and the zero point. A negative sum needs that constant less one, unless a ReLU will
discard it. For int16 there is only the second rounding, with halves up, after `smmla`.
"""

from collections.abc import Sequence

import numpy as np

from implantc.export._kernels.matrix.assembler import Assembler, Pointer
from implantc.export._kernels.matrix.convolution import Convolution


def can_scale(conv: Convolution) -> bool:
    """Whether every channel shifts right far enough, and nothing can overflow on the way."""
    if conv.is_wide:
        return bool(conv.shifts.max() <= -2 and conv.greatest_sum() < 2**31)
    greatest_addend = (2 * abs(conv.output_zero_point) + 1) * 2.0 ** (-conv.shifts.min() - 1)
    return bool(conv.shifts.max() <= -1 and max(conv.greatest_sum(), greatest_addend) < 2**30)


class Scaling:
    """The words that scale each channel, and the instructions that use them.

    What is the same for every channel goes into the instructions instead of the table, unless the
    kernel is to serve other layers too.
    """

    def __init__(self, conv: Convolution) -> None:
        self._conv = conv
        shifts = -conv.shifts - conv.is_wide
        self._columns = {
            "bias": conv.folded_biases() * (1 if conv.is_wide else 2),
            "multiplier": conv.applied_multipliers(),
            "addend": (2 * conv.output_zero_point + 1) << (shifts - 1),
            "shift": shifts,
        }
        self._fixed = {
            name: int(column[0])
            for name, column in self._columns.items()
            if name != "bias" and np.all(column == column[0]) and not conv.shares_weights
        }
        self._stored = [name for name in self._columns if name not in self._fixed]
        self.bytes_each = 4 * len(self._stored)

    def words(self, channels: range) -> bytes:
        columns = [self._columns[name][channels.start : channels.stop] for name in self._stored]
        return np.stack(columns, axis=1).astype("<u4").tobytes()

    def emit(
        self,
        code: Assembler,
        table: Pointer,
        offset: int,
        sums: Sequence[Sequence[str]],
        free: Sequence[str],
        magnified: Sequence[int] = (),
    ) -> None:
        """Replace each of sums[filter][pixel] by its output, given four free registers.

        The filters in `magnified` hold 256 times their sums.
        """

        def load(register: str, index: int, name: str) -> None:
            place = offset + index * self.bytes_each + 4 * self._stored.index(name)
            code.emit(f"ldr {register}, {code.at(table, place)}")

        table.forget()
        for first in range(0, len(sums), len(free)):
            batch = list(zip(range(first, len(sums)), free, strict=False))
            for index, bias in batch:
                load(bias, index, "bias")
            for index, bias in batch:
                left = (0 if self._conv.is_wide else 1) - (8 if index in magnified else 0)
                shift = f"lsl #{left}" if left >= 0 else f"asr #{-left}"
                code.emit(*(f"add {total}, {bias}, {total}, {shift}" for total in sums[index]))
        held = dict(zip(("multiplier", "addend", "shift", "spare"), free, strict=False))
        for name in ("multiplier", "addend"):
            if name in self._fixed:
                code.constant(held[name], self._fixed[name])
        for index, registers in enumerate(sums):
            for name in self._stored[1:]:
                load(held[name], index, name)
            for total in registers:
                self._multiply(code, total, held)
        self._limit(code, [total for registers in sums for total in registers], free[0])

    def _multiply(self, code: Assembler, total: str, held: dict[str, str]) -> None:
        conv, addend = self._conv, held["addend"]
        if conv.rounds_negatives_away:
            code.emit(f"add {held['spare']}, {addend}, {total}, asr #31")
            addend = held["spare"]
        multiply = "smmla" if conv.is_wide else "smmlar"
        code.emit(f"{multiply} {total}, {total}, {held['multiplier']}, {addend}")
        saturate = f"ssat {total}, #{8 * conv.dtype.itemsize}, {total}"
        if "shift" in self._fixed:
            code.emit(f"{saturate}, asr #{self._fixed['shift']}")
        else:
            code.emit(f"asr {total}, {held['shift']}", saturate)

    def _limit(self, code: Assembler, outputs: Sequence[str], free: str) -> None:
        """Apply the activation's bounds where saturating hasn't already."""
        whole = np.iinfo(self._conv.dtype)
        bounds = [(self._conv.lowest, whole.min, "lt"), (self._conv.highest, whole.max, "gt")]
        for bound, widest, beyond in bounds:
            if bound != widest:
                code.constant(free, bound)
                for output in outputs:
                    code.emit(f"cmp {output}, {free}", f"it {beyond}")
                    code.emit(f"mov{beyond} {output}, {free}")
