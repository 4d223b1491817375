"""Talks to a harness, wherever it runs. implantc_harness.h describes the other end."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from typing import Protocol

from implantc.core import CheckError
from implantc.sim._faults import Cause, fault

_HEADER = struct.Struct("<II")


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
    SET = 15
    SETTINGS_SAVE = 16
    SETTINGS_RESTORE = 17
    LOG_SET_TIME = 18
    LOG_READ = 19
    CHECKPOINT = 20
    RESUME = 21
    WAKE = 22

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


class Line(Protocol):
    """Carries bytes to a harness and back, all of them and in order, or else raises an error."""

    place: str  # begins a message about the harness

    def carry(self, batch: bytes) -> Iterator[bytes]:
        """Send the batch, and yield what comes back, piece by piece."""

    def close(self) -> None: ...


class Harness:
    """A running harness. `name_function` turns an address from a fault into a name."""

    def __init__(
        self,
        line: Line,
        *,
        name_function: Callable[[int], str | None] = lambda _address: None,
        greeting: bytes = b"",
        instructions_per_tick: float = 0.0,
    ) -> None:
        self._line = line
        self._name_function = name_function
        self._greeting = greeting
        self._instructions_per_tick = instructions_per_tick
        self._in_step = True

    def exchange(self, requests: Iterable[bytes]) -> Answers:
        """Send a batch, and gather the answers of each kind in their order."""
        if not self._in_step:
            # What is left of the earlier answers would be taken for this batch's.
            raise CheckError(f"{self._line.place}: an earlier call failed; start it again.")
        batch = b"".join([self._greeting, *requests, Request.FINISH.encode()])
        self._greeting, self._in_step = b"", False
        answers: Answers = defaultdict(list)
        unread = bytearray()
        for received in self._line.carry(batch):
            unread += received
            self._take_answers(unread, answers)
            if Answer.FINISHED in answers:
                self._in_step = True
                return answers
        raise self._overwritten()

    def instructions(self, answers: Answers) -> list[int]:
        ticks = (int.from_bytes(answer, "little") for answer in answers[Answer.TICKS])
        return [round(count * self._instructions_per_tick) for count in ticks]

    def stack_bytes(self) -> int:
        return int.from_bytes(self.exchange([Request.STACK.encode()])[Answer.STACK][0], "little")

    def close(self) -> None:
        self._line.close()

    def _take_answers(self, unread: bytearray, answers: Answers) -> None:
        while len(unread) >= _HEADER.size:
            kind, size = _HEADER.unpack_from(unread)
            if kind >= len(Answer):
                raise self._overwritten()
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
        return fault(self._line.place, Cause(cause), functions, detail)

    def _overwritten(self) -> CheckError:
        return fault(self._line.place, Cause.ACCESS, detail="it overwrote the harness's memory")
