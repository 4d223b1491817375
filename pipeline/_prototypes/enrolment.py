"""A patient's examples, and how they are saved: the twin of icc_enrolment.c."""

import zlib

import numpy as np

from implantc.core._arrays import Array
from implantc.pipeline._commands import Status
from implantc.pipeline._prototypes.arithmetic import UNIT

MOST_EXAMPLES = 65_535  # of one class, so that their sum fits 32 bits
_MAGIC = 0x4C524E45  # "ENRL"
_VERSION = 1
_HEADER_WORDS = 3


class Enrolment:
    """For each class, the number of examples and the sum of their unit vectors.

    A blob is little-endian 32-bit words: a magic number, the version, `identity`, the counts, the
    sums, and a CRC-32 of all those. `identity` tells one detector's blobs from another's.
    """

    def __init__(self, classes: int, width: int, identity: int) -> None:
        self.counts = np.zeros(classes, np.int64)
        # Floats hold the firmware's integers exactly, so both definitions can share this class.
        self.sums = np.zeros((classes, width))
        self.identity = identity

    @property
    def shots(self) -> int:
        """The examples of the class that has fewest."""
        return int(self.counts.min())

    @property
    def save_bytes(self) -> int:
        return 4 * (_HEADER_WORDS + self.counts.size + self.sums.size + 1)

    def add(self, class_index: int, total: Array, count: int = 1) -> Status:
        if self.counts[class_index] + count > MOST_EXAMPLES:
            return Status.FULL
        self.counts[class_index] += count
        self.sums[class_index] += total
        return Status.OK

    def reset(self) -> None:
        self.counts[:] = 0
        self.sums[:] = 0

    def save(self) -> bytes:
        words: list[Array] = [np.array(self._header()), self.counts, np.round(self.sums).ravel()]
        body = np.concatenate(words).astype("<i4").tobytes()
        return body + zlib.crc32(body).to_bytes(4, "little")

    def restore(self, blob: bytes) -> Status:
        """Bytes after the blob are ignored, so that a whole page of flash can be given."""
        body, crc = blob[: self.save_bytes - 4], blob[self.save_bytes - 4 : self.save_bytes]
        if crc != zlib.crc32(body).to_bytes(4, "little"):
            return Status.BAD_BLOB
        words = np.frombuffer(body, "<i4").astype(np.int64)
        header, counts, sums = np.split(words, [_HEADER_WORDS, _HEADER_WORDS + self.counts.size])
        sums = sums.reshape(self.sums.shape)
        if header.tolist() != self._header() or not is_possible(counts, sums):
            return Status.BAD_BLOB
        self.counts[:], self.sums[:] = counts, sums
        return Status.OK

    def _header(self) -> list[int]:
        return [_MAGIC, _VERSION, self.identity]


def is_possible(counts: Array, sums: Array) -> bool:
    """Whether so many unit vectors could have these sums."""
    in_range = (counts >= 0) & (counts <= MOST_EXAMPLES)
    return bool(in_range.all() and (np.abs(sums) <= counts[:, None] * UNIT).all())
