"""How hard `sample > median` is to compress: the twin of icc_lempel_ziv.c and icc_effort.c."""

import math

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._features.code import Code
from implantc.pipeline._features.feature import Batch, Feature
from implantc.pipeline._features.ranks import above_median, c_above_median
from implantc.pipeline._statements import FRAMES


def count_phrases(bits: Array) -> int:
    """Lempel and Ziv's 1976 complexity: each phrase is the shortest that hasn't occurred yet."""
    text = bits.tobytes()
    number = int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
    phrases = start = 0
    while start < len(text):
        copied, source = 0, -1
        rest = number >> start
        while start + copied < len(text):
            source = text.find(text[start : start + copied + 1], source + 1, start + copied)
            if source < 0:
                break
            differences = (number >> source) ^ rest
            copied = (differences & -differences).bit_length() - 1 if differences else len(text)
        phrases += 1
        start += copied + 1
    return phrases


def count_substitutions(bits: Array) -> Array:
    """How often each row's commonest pair must become a new symbol before the row is constant.

    Pairs are counted without overlap, from the left. Of equally common ones, the first is taken.
    """
    steps = np.zeros(len(bits), dtype=np.int64)
    # The unfinished rows, joined end to end.
    rows = np.arange(len(bits))
    lengths = np.full(len(bits), bits.shape[1])
    symbols = bits.astype(np.int32).ravel()
    kinds = 2
    while len(rows):
        starts = np.cumsum(lengths) - lengths
        pairs = _number_pairs(symbols, starts, lengths, kinds)
        counts = np.bincount(pairs)
        counts[0] = 0
        ranking = np.maximum.reduceat((counts[pairs] << 32) - np.arange(len(pairs)), starts)
        first = -ranking & 0xFFFFFFFF
        constant = np.minimum.reduceat(symbols, starts) == np.maximum.reduceat(symbols, starts)
        going = ~constant & (counts[pairs[first]] > 1)
        # Once no pair repeats, none ever will, and each step shortens the row by one.
        steps[rows] += np.where(going, 1, np.where(constant, 0, lengths - 1))

        chosen = np.flatnonzero(pairs == np.repeat(np.where(going, pairs[first], -1), lengths))
        symbols[chosen] = kinds
        kept = np.repeat(going, lengths)
        kept[chosen + 1] = False
        symbols = symbols[kept]
        rows, lengths = rows[going], (lengths - counts[pairs[first]])[going]
        kinds += 1
    return steps


def _number_pairs(symbols: Array, starts: Array, lengths: Array, kinds: int) -> Array:
    """A number for the row and pair at each place, or 0 where no pair that counts begins."""
    pairs = np.repeat(1 + np.arange(len(starts)) * kinds**2, lengths)
    pairs[:-1] += symbols[:-1] * kinds + symbols[1:]
    pairs[starts + lengths - 1] = 0
    # In a run of one symbol, every second pair overlaps the one before.
    repeats = np.flatnonzero(pairs[1:] == pairs[:-1]) + 1
    opens_run = np.diff(repeats, prepend=-1) > 1
    first_repeat = np.maximum.accumulate(np.where(opens_run, repeats, 0))
    pairs[repeats[(repeats - first_repeat) & 1 == 0]] = 0
    return pairs


class LempelZiv(Feature):
    """The number of phrases, over length / log2(length)."""

    def real(self, batch: Batch) -> Array:
        return self._phrases(batch) * math.log2(batch.length) / batch.length

    def integer(self, batch: Batch) -> Array:
        return np.asarray(self._phrases(batch) * fixed.log2(batch.length) // batch.length)

    def c(self, code: Code) -> str:
        code.include("lempel_ziv")
        bits = c_above_median(code)
        work = code.temporary("icc_suffix_state_t", "suffixes", 2 * code.length)
        return f"icc_lempel_ziv({bits}, {FRAMES}, {work})"

    def _phrases(self, batch: Batch) -> Array:
        return np.array([count_phrases(bits) for bits in batch.shared(above_median)], np.int64)


class EffortToCompress(Feature):
    """The number of substitutions, over length - 1."""

    def real(self, batch: Batch) -> Array:
        return count_substitutions(batch.shared(above_median)) / (batch.length - 1)

    def integer(self, batch: Batch) -> Array:
        steps = count_substitutions(batch.shared(above_median))
        return np.asarray(steps * fixed.ONE // (batch.length - 1))

    def c(self, code: Code) -> str:
        code.include("effort")
        bits = c_above_median(code)
        work = code.temporary("icc_effort_cell_t", "effort", f"ICC_EFFORT_CELLS({code.length})")
        return f"icc_effort_to_compress({bits}, {FRAMES}, {work})"
