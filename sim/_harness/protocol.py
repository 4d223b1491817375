"""Talks to a harness in another process. implantc_harness.h describes the other end."""

import contextlib
import os
import selectors
import struct
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum

from implantc.core._errors import CheckError
from implantc.core._progress import log
from implantc.sim._faults import Cause, fault

_HEADER = struct.Struct("<II")
_PIPE_BYTES = 2**16
_MOST_PRINTED_BYTES = 2**16
_MOST_PATIENCE_S = 2_000_000  # the system counts a wait's milliseconds in 31 bits


class Request(IntEnum):
    FINISH = 0
    STACK = 1
    INIT = 2
    INPUT = 3
    INVOKE = 4
    OUTPUT = 5
    PUSH = 6
    GAP = 7
    SEIZURE_END = 8
    ENROLL = 9
    ENROLL_RESET = 10
    SAVE = 11
    RESTORE = 12
    SELF_TEST = 13
    RECOUNT = 14

    def encode(self, argument: int = 0, payload: bytes = b"") -> bytes:
        return struct.pack("<III", self, argument % 2**32, len(payload)) + payload


class Answer(IntEnum):
    FINISHED = 0
    FAULT = 1
    STACK = 2
    TICKS = 3
    RESULT = 4
    STATUS = 5
    BLOB = 6


Answers = dict[Answer, list[bytes]]


class Harness:
    """A running harness.

    `place` begins its error messages. `name_function` turns an address from a fault into a name.
    The harness catches a hang itself, so `patience_s` only matters if it has been damaged.
    """

    def __init__(
        self,
        command: Sequence[str],
        *,
        place: str,
        name_function: Callable[[int], str | None],
        patience_s: float,
        greeting: bytes = b"",
        instructions_per_tick: float = 0.0,
    ) -> None:
        self.place = place
        self._name_function = name_function
        self._patience_s = min(patience_s, _MOST_PATIENCE_S)
        self._greeting = greeting
        self._instructions_per_tick = instructions_per_tick
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `close`
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._printed, bufsize=0
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout
        os.set_blocking(self._requests.fileno(), False)

    def exchange(self, requests: Iterable[bytes]) -> Answers:
        """Send a batch, and gather the answers of each kind in their order."""
        batch = b"".join([self._greeting, *requests, Request.FINISH.encode()])
        self._greeting = b""
        try:
            return self._pump(memoryview(batch))
        except BaseException:
            self._process.kill()
            raise

    def instructions(self, answers: Answers) -> list[int]:
        ticks = (int.from_bytes(answer, "little") for answer in answers[Answer.TICKS])
        return [round(count * self._instructions_per_tick) for count in ticks]

    def stack_bytes(self) -> int:
        return int.from_bytes(self.exchange([Request.STACK.encode()])[Answer.STACK][0], "little")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        if printed := self._read_printed():
            log.info(f"{self.place}, printed:\n{printed}")
        for file in (self._requests, self._replies, self._printed):
            file.close()

    def _pump(self, unsent: memoryview) -> Answers:
        """Writes and reads at once, since either pipe may fill."""
        answers: Answers = defaultdict(list)
        unread = bytearray()
        with selectors.DefaultSelector() as selector:
            selector.register(self._requests, selectors.EVENT_WRITE)
            selector.register(self._replies, selectors.EVENT_READ)
            while Answer.FINISHED not in answers:
                ready = [key.fileobj for key, _ in selector.select(self._patience_s)]
                if not ready:
                    silence = f"it gave no answer for {self._patience_s:.0f} s"
                    raise fault(self.place, Cause.HANG, detail=silence)
                if self._requests in ready:
                    unsent = unsent[self._write(unsent) :]
                    if not unsent:
                        selector.unregister(self._requests)
                if self._replies in ready:
                    received = self._replies.read(_PIPE_BYTES)
                    if not received:
                        raise self._death()
                    unread += received
                    self._take_answers(unread, answers)
        return answers

    def _write(self, unsent: memoryview) -> int:
        try:
            return self._requests.write(unsent[:_PIPE_BYTES]) or 0
        except BrokenPipeError:
            return len(unsent)  # its last words are still to be read

    def _take_answers(self, unread: bytearray, answers: Answers) -> None:
        while len(unread) >= _HEADER.size:
            kind, size = _HEADER.unpack_from(unread)
            if kind >= len(Answer):
                raise fault(self.place, Cause.ACCESS, detail="it overwrote the harness's memory")
            end = _HEADER.size + size
            if len(unread) < end:
                return
            payload = bytes(unread[_HEADER.size : end])
            del unread[:end]
            if kind == Answer.FAULT:
                raise self._fault(payload)
            answers[Answer(kind)].append(payload)

    def _fault(self, report: bytes) -> CheckError:
        cause, address, *callers = struct.unpack(f"<{len(report) // 8}q", report)
        names = map(self._name_function, callers)
        functions = [name for name in names if name and not name.startswith("implantc_")]
        detail = f"the address was {address % 2**64:#010x}" if cause == Cause.ACCESS else ""
        return fault(self.place, Cause(cause), functions, detail)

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
