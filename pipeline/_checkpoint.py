"""What a detector keeps across a reset: the twin of the generated icc_checkpoint and icc_resume."""

import struct
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.pipeline import _blobs
from implantc.pipeline._event_log import EventLog
from implantc.pipeline._stage import Context, Step

# The firmware's checkpoint_head_t: its number, the end of the latest window, and the clock.
_HEAD = struct.Struct("<QQQ")
STATES_AT = _blobs.HEADER.size + _HEAD.size  # in the blob


class Checkpointer:
    """A body is that head, each step's state as the C lays it out, and the log."""

    def __init__(
        self, context: Context, steps: Mapping[str, Step], log: EventLog | None, meaning: object
    ) -> None:
        """`meaning` is whatever else must be the same for the state to mean the same."""
        self._steps = [(step, step.kept) for step in steps.values() if step.kept is not None]
        self._log = log
        self._number = 0
        self.sizes = {name: step.kept.itemsize for name, step in steps.items() if step.kept}
        body_bytes = _HEAD.size + sum(self.sizes.values()) + (log.memory.nbytes if log else 0)
        traits = (context.model_id, self.sizes, log and log.description, meaning)
        self.kind = _blobs.BlobKind(_blobs.CHECKPOINT, _blobs.identity_of(traits), body_bytes)

    def save(self, latest_end: int, clock: int) -> bytes:
        self._number += 1
        parts = [_HEAD.pack(self._number, latest_end, clock)]
        for step, dtype in self._steps:
            record = np.zeros(1, dtype)
            _store(step, record)
            parts.append(record.view(np.uint8).tobytes())
        return self.kind.seal(b"".join([*parts, self._log.memory.tobytes() if self._log else b""]))

    def resume(self, *slots: bytes) -> tuple[int, int] | None:
        """From the latest that is sound. Gives what `save` took, or None if there is none."""
        bodies = [body for slot in slots if (body := self.kind.body_of(slot))]
        if not bodies:
            return None
        body = max(bodies, key=lambda body: _HEAD.unpack_from(body)[0])
        self._number, latest_end, clock = _HEAD.unpack_from(body)
        offset = _HEAD.size
        for step, dtype in self._steps:
            _load(step, np.frombuffer(body, dtype, 1, offset))
            offset += dtype.itemsize
        if self._log:
            self._log.memory[...] = np.frombuffer(body, self._log.memory.dtype, 1, offset)[0]
            self._log.count("resets", 1)
        return latest_end, clock


def _store(source: object, record: Array) -> None:
    """`record` has one element, with a field for each attribute."""
    for name in record.dtype.names or ():
        if record[name].dtype.names:
            for part, inner in _parts(source, record, name):
                _store(part, inner)
        else:
            record[name] = getattr(source, name)


def _load(target: object, record: Array) -> None:
    for name in record.dtype.names or ():
        if record[name].dtype.names:
            for part, inner in _parts(target, record, name):
                _load(part, inner)
        else:
            value, present = record[name].tolist()[0], getattr(target, name)
            setattr(target, name, type(present)(value) if isinstance(present, Enum) else value)


def _parts(owner: object, record: Array, name: str) -> list[tuple[Any, Array]]:
    """An attribute that is an object, or a list of them, each beside its own record."""
    value, inner = getattr(owner, name), record[name]
    if inner.ndim == 1:
        return [(value, inner)]
    return [(part, inner[:, index]) for index, part in enumerate(value)]
