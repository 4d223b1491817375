"""Says what went wrong in firmware, in the same words for every engine."""

from collections.abc import Iterable
from enum import IntEnum

from implantc.core import CheckError

_MOST_CALLERS = 3


class Cause(IntEnum):
    """As FAULT_... in implantc_harness.h."""

    HANG = 0
    ACCESS = 1
    UNALIGNED = 2
    INSTRUCTION = 3
    STACK = 4
    DIVISION = 5
    ABORT = 6
    STUCK = 7


_WORDS = {
    Cause.HANG: "hung",
    Cause.ACCESS: "made a stray access",
    Cause.UNALIGNED: "made an unaligned access",
    Cause.INSTRUCTION: "met an instruction that it can't run",
    Cause.STACK: "overran its stack",
    Cause.DIVISION: "divided by zero",
    Cause.ABORT: "aborted",
    Cause.STUCK: "hung, as its process call never catches up with the samples",
}


class FirmwareError(CheckError):
    """Firmware faulted or hung."""

    cause: Cause | None = None


def fault(
    place: str, cause: Cause, functions: Iterable[str | None] = (), detail: str = ""
) -> FirmwareError:
    """`place` begins the message, and `functions` is the call stack, innermost first."""
    names = list(dict.fromkeys(name for name in functions if name))
    where = f" in {names[0]}" if names else ""
    if callers := names[1 : 1 + _MOST_CALLERS]:
        where += f" (called from {', from '.join(callers)})"
    ending = f": {detail}" if detail else ""
    error = FirmwareError(f"{place}: the firmware {_WORDS[cause]}{where}{ending}.")
    error.cause = cause
    return error
