"""Filters a stream and cuts it into windows, across short gaps only: the twin of icc_window.c."""

import math

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Array
from implantc.pipeline._filters import Cascade, FloatFilter, IntegerFilter
from implantc.pipeline._stage import LOST_SAMPLE, Context

# What every window's result begins with.
TIMING_FIELDS = [("end_frame", np.uint64), ("lost_frames", np.uint64), ("restarted", np.int32)]
_LONGEST_OPEN_GAP = 2**32 - 1


class Windower:
    """With `marks_loss`, a bridged gap is filled with LOST_SAMPLE, as the field `raw` has it."""

    def __init__(
        self,
        context: Context,
        cascade: Cascade | None = None,
        *,
        in_float: bool,
        marks_loss: bool = False,
    ) -> None:
        self._context = context
        self._cascade = cascade or Cascade((), context.rate_hz)
        self._in_float = in_float
        self._marks_loss = marks_loss and context.bridge_frames > 0
        self._position = 0  # frames since the start, lost ones included
        self._lost = 0  # since the latest window
        self._latest_end = 0  # of a window
        self._latest_frame: NDArray[np.int16] | None = None
        self._gap = 0  # frames lost since the latest that came
        self.closed_gaps = 0
        self._filters: list[FloatFilter | IntegerFilter]
        self._held: Array  # filtered samples that a later window needs
        self._restart()

    @property
    def clock(self) -> int:
        """The frames so far, received or lost. Of a gap still open, the firmware sees 32 bits."""
        return self._position - max(self._gap - _LONGEST_OPEN_GAP, 0)

    @property
    def silent_frames(self) -> int:
        return self.clock - self._latest_end

    @property
    def frames_needed(self) -> int:
        """To complete the next window."""
        return self._next_start() + self._context.window_samples - self._position

    def resume(self, latest_end: int, clock: int) -> None:
        """Carry on after a reset, which lost the frames since the latest window."""
        self._position, self._latest_end, self._lost = clock, latest_end, clock - latest_end
        self._restart()

    def skip(self, frames: int) -> tuple[Array, Array]:
        """As `push`, for frames that were lost. Only those that are bridged complete windows."""
        bridged = min(max(self._context.bridge_frames - self._gap, 0), frames)
        filling = np.zeros((0, self._context.channels), np.int16)
        if self._latest_frame is not None:
            frame = self._latest_frame
            if self._marks_loss:
                frame = np.full_like(frame, LOST_SAMPLE)
            filling = np.tile(frame, (bridged, 1))
        completed = self._append(filling, lost=True)
        self._gap += frames
        if frames > len(filling):
            self._position += frames - len(filling)
            self._lost += frames - len(filling)
            self._restart()
        return completed

    def push(self, samples: NDArray[np.int16]) -> tuple[Array, Array]:
        """The timing fields and the samples of each window that these frames complete."""
        if len(samples):
            self.closed_gaps += self._gap > 0
            self._latest_frame, self._gap = samples[-1].copy(), 0
        if self._marks_loss:
            samples = np.maximum(samples, LOST_SAMPLE + 1)
        return self._append(samples, lost=False)

    def _append(self, samples: NDArray[np.int16], *, lost: bool) -> tuple[Array, Array]:
        length = self._context.window_samples
        if len(samples):
            self._held = np.concatenate([self._held, self._filter(samples)], axis=1)
        counted = self._position  # lost frames before this are in `_lost`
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
            end = held_from + start + length
            lost_frames = self._lost + (end - counted if lost else 0)
            timing[row] = (end, lost_frames, first_index + row == 0)
            self._lost, self._latest_end, counted = 0, end, end
        if lost:
            self._lost += self._position - counted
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
