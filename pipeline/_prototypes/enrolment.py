"""A patient's examples, and how they are saved: the twin of icc_enrolment.c."""

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._blobs import ENROLMENT, BlobKind
from implantc.pipeline._commands import Status
from implantc.pipeline._prototypes.arithmetic import UNIT

MOST_EXAMPLES = 65_535  # of one class, so that their sum fits 32 bits


class Enrolment:
    """For each class, the number of examples and the sum of their unit vectors.

    A blob's body is the counts and then the sums. It is saved with `identity`, and one that has
    `former_identity` is taken back too.
    """

    def __init__(self, classes: int, width: int, identity: int, former_identity: int) -> None:
        self.counts = np.zeros(classes, np.int64)
        # Floats hold the firmware's integers exactly, so both definitions can share this class.
        self.sums = np.zeros((classes, width))
        self.identity, self.former_identity = identity, former_identity
        self._body_bytes = 4 * classes * (1 + width)

    @property
    def shots(self) -> int:
        """The examples of the class that has fewest."""
        return int(self.counts.min())

    @property
    def save_bytes(self) -> int:
        return self._kind(self.identity).size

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
        words = np.concatenate([self.counts, np.round(self.sums).ravel()])
        return self._kind(self.identity).seal(words.astype("<i4").tobytes())

    def restore(self, blob: bytes) -> Status:
        own, former = self._kind(self.identity), self._kind(self.former_identity)
        if not (body := own.body_of(blob) or former.body_of(blob)):
            return Status.BAD_BLOB
        counts, sums = np.split(np.frombuffer(body, "<i4").astype(np.int64), [self.counts.size])
        sums = sums.reshape(self.sums.shape)
        if not is_possible(counts, sums):
            return Status.BAD_BLOB
        self.counts[:], self.sums[:] = counts, sums
        return Status.OK

    def _kind(self, identity: int) -> BlobKind:
        return BlobKind(ENROLMENT, identity, self._body_bytes)


def is_possible(counts: Array, sums: Array) -> bool:
    """Whether so many unit vectors could have these sums."""
    in_range = (counts >= 0) & (counts <= MOST_EXAMPLES)
    return bool(in_range.all() and (np.abs(sums) <= counts[:, None] * UNIT).all())
