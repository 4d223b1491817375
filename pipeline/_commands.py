"""What can be said to a running detector, and what it answers. Every engine speaks this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Status(IntEnum):
    """The firmware's icc_status_t."""

    OK = 0
    OVERRUN = 1
    UNSUPPORTED = 2
    BAD_ARGUMENT = 3
    NO_WINDOW = 4
    FULL = 5
    BAD_BLOB = 6
    BAD_CONSTANTS = 7
    BAD_RESULT = 8


@dataclass(frozen=True)
class Push:
    samples: NDArray[np.int16]  # frames by channels


@dataclass(frozen=True)
class Skip:
    """A gap: this many frames were lost."""

    frames: int


@dataclass(frozen=True)
class SeizureEnd:
    pass


@dataclass(frozen=True)
class Wake:
    """Have the stages that sleep run on the next so many windows."""

    windows: int


@dataclass(frozen=True)
class Enroll:
    """Add the latest window to a class."""

    class_index: int


@dataclass(frozen=True)
class EnrollReset:
    pass


@dataclass(frozen=True)
class Save:
    pass


@dataclass(frozen=True)
class Restore:
    blob: bytes


@dataclass(frozen=True)
class SelfTest:
    """Check the firmware. This also puts the detector back as it was at the start."""


@dataclass(frozen=True)
class Init:
    """Start from nothing, as after a reset."""


@dataclass(frozen=True)
class SetSetting:
    index: int
    value: int  # the firmware's own integer


@dataclass(frozen=True)
class SaveSettings:
    pass


@dataclass(frozen=True)
class RestoreSettings:
    blob: bytes


@dataclass(frozen=True)
class SetTime:
    """Tell the log what time it is now."""

    time_ms: int


@dataclass(frozen=True)
class ReadLog:
    pass


@dataclass(frozen=True)
class SaveCheckpoint:
    pass


@dataclass(frozen=True)
class Resume:
    """Carry on from the later of the two slots' checkpoints that is sound."""

    first: bytes
    second: bytes = b""

    @property
    def slots(self) -> bytes:
        """Both, filled to one length as erased flash would fill them."""
        size = max(len(self.first), len(self.second))
        return self.first.ljust(size, b"\xff") + self.second.ljust(size, b"\xff")


Command = (
    (Push | Skip | SeizureEnd | Wake | SelfTest | Init)
    | (Enroll | EnrollReset | Save | Restore)
    | (SetSetting | SaveSettings | RestoreSettings)
    | (SetTime | ReadLog | SaveCheckpoint | Resume)
)


@dataclass
class Reply:
    results: NDArray[Any]  # a record for each window, with a field for each stage
    # Of each command but Push, Skip, SeizureEnd, Wake and Init.
    statuses: list[int] = field(default_factory=list)
    # Of each Save, SaveSettings, ReadLog and SaveCheckpoint; empty if it failed.
    blobs: list[bytes] = field(default_factory=list)


class Session(Protocol):
    """A running detector. It keeps its state from one call to the next."""

    def send(self, commands: Sequence[Command]) -> Reply: ...
