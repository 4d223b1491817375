"""Adds up a simulated chip's counters, window by window."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from implantc.sim._chip.chip import Chip
from implantc.sim._chip.monitor import TOTALS
from implantc.sim._cost.work import Spread, Work


class Meter:
    """`stages` and `layers` are names, in the order of the numbers that the chip was given."""

    def __init__(self, chip: Chip, stages: Sequence[str] = (), layers: Sequence[str] = ()) -> None:
        self._chip, self._stages, self._layers = chip, stages, layers
        self._counters = chip.monitor.counters
        self._sums = np.zeros_like(self._counters)
        self._spread = Spread()
        self._by_kind: Counter[str] = Counter()

    def end_window(self, kind: str | None = None) -> None:
        """Windows that are given a `kind` are also summed apart, as `<kind>_cycles`."""
        cycles = self._chip.monitor.counts(self._counters).cycles
        self._spread.add(cycles)
        if kind:
            self._by_kind.update({f"{kind}_cycles": cycles, f"{kind}_windows": 1})
        self._sums += self._counters
        self.forget()

    def forget(self) -> None:
        """Drop what was counted since the last window."""
        self._counters[:] = 0

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        before = self._counters.copy()
        yield
        self._counters[:] = before

    def take(self) -> Work:
        counts, image = self._chip.monitor.counts(self._sums), self._chip.image
        totals = {"cycles": counts.cycles, **dict(zip(TOTALS, counts.totals.tolist(), strict=True))}
        functions: Counter[str] = Counter()
        names = [image.function_name(function.address) for function in image.functions]
        for name, cycles in zip([*names, None], counts.functions.tolist(), strict=True):
            functions[name or "unnamed code"] += cycles
        outside, *staged = counts.stages.tolist()
        # A pipeline may name a stage "push" or "other" too.
        stages: Counter[str] = Counter()
        for name, cycles in zip(self._stages, staged, strict=True):
            stages[name] += cycles
        if stages and outside:
            stages["other"] += outside
        layers = dict(zip(self._layers, counts.layers[1:].tolist(), strict=True))

        work = Work(
            self._spread, {**totals, **self._by_kind}, dict(stages), layers, dict(+functions)
        )
        work.stack_bytes = self._chip.stack_bytes
        self._sums[:], self._spread, self._by_kind = 0, Spread(), Counter()
        return work
