"""The newest hop of a window, cut into blocks of about half a second, for finer timing."""

import math
from dataclasses import dataclass

from implantc.core._face import Array
from implantc.pipeline._stage import Context, StageError

_SECONDS = 0.5
# The longest block whose sums of squares fit 64 bits.
_LONGEST = 4096
_SHORTEST = 8


@dataclass(frozen=True)
class Blocks:
    """The last block ends where the window does."""

    count: int
    length: int

    @classmethod
    def of(cls, context: Context) -> "Blocks":
        hop = math.floor(context.hop_samples)
        count = max(round(hop / context.rate_hz / _SECONDS), math.ceil(hop / _LONGEST))
        if hop // count < _SHORTEST:
            raise StageError(f"it needs {_SHORTEST} samples in half a second, and in a hop")
        return cls(count, hop // count)

    def cut(self, windows: Array) -> Array:
        """From (..., window's samples) to (..., blocks, block's samples)."""
        newest = windows[..., -self.count * self.length :]
        return newest.reshape(*windows.shape[:-1], self.count, self.length)

    def end_lag(self, index: int) -> int:
        """How many frames before the window's end this block ends."""
        return (self.count - 1 - index) * self.length
