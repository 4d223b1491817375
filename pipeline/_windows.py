"""Filters a stream and cuts it into windows that never span a gap: the twin of icc_window.c."""

import math

import numpy as np
from numpy.typing import NDArray

from implantc.core._arrays import Array
from implantc.pipeline._filters import Cascade, FloatFilter, IntegerFilter
from implantc.pipeline._stage import Context

# What every window's result begins with.
TIMING_FIELDS = [("end_frame", np.uint64), ("lost_frames", np.uint64), ("restarted", np.int32)]


class Windower:
    def __init__(self, context: Context, cascade: Cascade, *, in_float: bool) -> None:
        self._context = context
        self._cascade = cascade
        self._in_float = in_float
        self._position = 0  # frames since the start, lost ones included
        self._lost = 0  # since the latest window
        self._filters: list[FloatFilter | IntegerFilter]
        self._held: Array  # filtered samples that a later window needs
        self._restart()

    def skip(self, frames: int) -> None:
        if frames > 0:
            self._position += frames
            self._lost += frames
            self._restart()

    def push(self, samples: NDArray[np.int16]) -> tuple[Array, Array]:
        """The timing fields and the samples of each window that these frames complete."""
        length = self._context.window_samples
        self._held = np.concatenate([self._held, self._filter(samples)], axis=1)
        self._position += len(samples)
        held_from = self._position - self._held.shape[1]

        first_index = self._index
        starts = []
        while self._next_start() + length <= self._position:
            starts.append(self._next_start() - held_from)
            self._index += 1

        timing = np.zeros(len(starts), dtype=TIMING_FIELDS)
        windows = np.empty((len(starts), len(self._held), length), dtype=self._held.dtype)
        for row, start in enumerate(starts):
            windows[row] = self._held[:, start : start + length]
            timing[row] = (held_from + start + length, self._lost, first_index + row == 0)
            self._lost = 0
        self._held = self._held[:, self._next_start() - held_from :]
        return timing, windows

    def _restart(self) -> None:
        self._filters = []
        self._origin = self._position
        self._index = 0
        dtype = np.float64 if self._in_float else np.int32
        self._held = np.zeros((self._context.channels, 0), dtype)

    def _next_start(self) -> int:
        # Counted from the origin each time, so that a fractional hop can't drift.
        return self._origin + math.floor(self._index * self._context.hop_samples)

    def _filter(self, samples: NDArray[np.int16]) -> Array:
        if not self._filters:
            kind = FloatFilter if self._in_float else IntegerFilter
            self._filters = [kind(self._cascade, first) for first in samples[0].tolist()]
        pairs = zip(self._filters, samples.T, strict=True)
        rows: Array = np.stack([run(row) for run, row in pairs])
        return rows * self._context.uv_per_count if self._in_float else rows
