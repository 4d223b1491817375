"""The line to a harness in another process: its standard input and output."""

import contextlib
import queue
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence

from implantc.core import CheckError
from implantc.core._face import log
from implantc.sim._faults import Cause, fault

_PIPE_BYTES = 2**16
_MOST_PRINTED_BYTES = 2**16


class ProcessLine:
    """The harness catches a hang itself, so `patience_s` only matters if it has been damaged.

    Either pipe may fill, and Windows can't wait on two pipes at once, so each has a thread.
    """

    def __init__(self, command: Sequence[str], *, place: str, patience_s: float) -> None:
        self.place = place
        self._patience_s = min(patience_s, threading.TIMEOUT_MAX)
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `close`
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._printed, bufsize=0
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout
        # In both queues, an empty item is the last.
        self._unsent: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._received: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        for job in (self._keep_writing, self._keep_reading):
            threading.Thread(target=job, daemon=True).start()

    def carry(self, batch: bytes) -> Iterator[bytes]:
        self._unsent.put(batch)
        try:
            while received := self._received.get(timeout=self._patience_s):
                yield received
        except queue.Empty:
            silence = f"it gave no answer for {self._patience_s:.0f} s"
            raise fault(self.place, Cause.HANG, detail=silence) from None
        raise self._death()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._unsent.put(b"")
        if printed := self._read_printed():
            log.info(f"{self.place}, printed:\n{printed}")
        self._printed.close()

    def _keep_writing(self) -> None:
        # If the process has ended, the reader reports that, after its last words.
        with contextlib.suppress(OSError), self._requests:
            while unsent := memoryview(self._unsent.get()):
                while unsent:
                    unsent = unsent[self._requests.write(unsent[:_PIPE_BYTES]) :]

    def _keep_reading(self) -> None:
        with contextlib.suppress(OSError), self._replies:
            while received := self._replies.read(_PIPE_BYTES):
                self._received.put(received)
        self._received.put(b"")

    def _death(self) -> CheckError:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=5)
        reason = f"its process ended with status {self._process.returncode}"
        if lines := self._read_printed().splitlines():
            reason += f", after printing {lines[0]!r}"
        return CheckError(f"{self.place}: the firmware crashed: {reason}.")

    def _read_printed(self) -> str:
        self._printed.seek(0)
        printed = self._printed.read(_MOST_PRINTED_BYTES)
        lines = printed.decode(errors="replace").strip().splitlines()
        # QEMU warns that the board's Ethernet chip is left unplugged.
        return "\n".join(line for line in lines if not line.endswith("has no peer"))
