"""The line to a harness on a board: frames that are sent again until they are answered."""

import contextlib
import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from implantc.core import CheckError, InputError
from implantc.core._face import printable
from implantc.sim._board.frames import (
    LONGEST_FRAME,
    MOST_PAYLOAD,
    PROTOCOL_VERSION,
    Decoder,
    Frame,
    Kind,
)
from implantc.sim._board.identity import IDENTITY_LETTERS, identity_of
from implantc.sim._program import Program

DEFAULT_BAUD = 115_200

# Opening a port resets some boards, which then need a moment to start.
HANDSHAKE_S = 5.0
# How long an answer may take, beyond its time on the line, before its frame is sent again. The
# board may only be working, so the wait doubles each time.
FIRST_WAIT_S = 0.25
_LONGEST_WAIT_S = 2.0
# After damage, a line that is quiet for this long has no more of that frame to bring.
QUIET_S = 0.02
_BITS_A_BYTE = 10


@dataclass(frozen=True)
class Port:
    name: str  # a device, or one of pyserial's URLs
    baud: int = DEFAULT_BAUD


class _UnansweredError(Exception):
    """`noise` tells whether the line was carrying anything at the end."""

    def __init__(self, noise: bool) -> None:
        self.noise = noise


class SerialLine:
    """A new session with a board that runs this program. `retries` counts frames sent again."""

    def __init__(self, port: Port, program: Program, patience_s: float) -> None:
        self.place = f"{program.owner}, on the board at {port.name}"
        self.retries = 0
        self._port = port
        self._frame_s = LONGEST_FRAME * _BITS_A_BYTE / port.baud
        self._patience_s = patience_s + 10 * self._frame_s
        self._decoder = Decoder()
        # Random, so that nothing left on the line from an earlier session is taken for an answer.
        self._session, self._number = 1 + secrets.randbelow(2**32 - 1), 0
        self._serial = _open(port, write_timeout_s=HANDSHAKE_S + self._frame_s)
        try:
            self._check_welcome(self._greet(), program)
        except BaseException:
            self.close()
            raise
        self.retries = 0  # those so far only waited for the board to start

    def carry(self, batch: bytes) -> Iterator[bytes]:
        unsent, wants_more = memoryview(batch), True
        while unsent or not wants_more:
            size = MOST_PAYLOAD if wants_more else 0
            answer = self._send_data(bytes(unsent[:size]))
            unsent, wants_more = unsent[size:], answer.kind == Kind.WANTS_MORE
            yield answer.payload

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._serial.close()

    def _greet(self) -> bytes:
        name, baud = self._port.name, self._port.baud
        try:
            hello = Frame(self._session, self._number, Kind.HELLO)
            return self._ask(hello, HANDSHAKE_S + self._frame_s).payload
        except OSError as error:
            raise InputError(f"Can't use the port {name}: {error}; check the cable.") from None
        except _UnansweredError as error:
            heard = "Bytes come, but none is an answer" if error.noise else "Nothing answers"
            raise InputError(
                f"{heard} on {name} at {baud} baud; check --port, --baud and the wiring, and that "
                "the board runs the project that `implantc harness` writes."
            ) from None

    def _check_welcome(self, welcome: bytes, program: Program) -> None:
        remedy = "run `implantc harness` on this bundle, build that, and flash it."
        board = f"The board at {self._port.name}"
        if welcome[:1] != bytes([PROTOCOL_VERSION]):
            raise InputError(f"{board} has the harness of another release of implantc; {remedy}")
        text = welcome[1:].decode(errors="replace")
        identity, name = text[:IDENTITY_LETTERS], text[IDENTITY_LETTERS:]
        if identity != identity_of(program.sources):
            raise InputError(
                f"{board} runs a bundle called '{printable(name)}', whose C differs from that in "
                f"{program.owner}; {remedy}"
            )

    def _send_data(self, payload: bytes) -> Frame:
        self._number = (self._number + 1) % 2**16
        try:
            answer = self._ask(
                Frame(self._session, self._number, Kind.DATA, payload), self._patience_s
            )
        except OSError as error:
            raise CheckError(
                f"{self.place}: the port was lost ({error}); check the cable and the power."
            ) from None
        except _UnansweredError as error:
            cause = (
                "the line damaged every packet for {:.0f} s; check the wiring, or lower --baud."
                if error.noise
                else "the board went silent for {:.0f} s; it may have faulted, hung or lost power, "
                "so look at it with a debugger, and check the size of its stack."
            )
            raise CheckError(f"{self.place}: {cause.format(self._patience_s)}") from None
        if answer.kind == Kind.STRANGER:
            raise CheckError(
                f"{self.place}: the board was reset, and lost the detector's state; check its "
                "watchdog, its power and the size of its stack."
            )
        return answer

    def _ask(self, frame: Frame, patience_s: float) -> Frame:
        deadline, wait_s = time.monotonic() + patience_s, FIRST_WAIT_S
        while True:
            self._serial.write(frame.encode())
            answer, noise = self._listen(frame, wait_s + 2 * self._frame_s)
            if answer is not None:
                return answer
            if time.monotonic() > deadline:
                raise _UnansweredError(noise)
            self.retries += 1
            if not noise:
                wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    def _listen(self, sent: Frame, wait_s: float) -> tuple[Frame | None, bool]:
        """The answer if it comes in time, and whether any byte came."""
        deadline, damaged, noise = time.monotonic() + wait_s, False, False
        while time.monotonic() < deadline:
            received = self._serial.read(max(1, self._serial.in_waiting))
            if damaged and not received:
                break
            noise = noise or bool(received)
            for frame in self._decoder.feed(received):
                if frame is None or frame.kind == Kind.DAMAGED:
                    damaged = True
                # Any other is a second answer to an earlier frame, or the line's echo.
                elif frame[:2] == sent[:2] and frame.kind != sent.kind:
                    return frame, True
        return None, noise


def _open(port: Port, write_timeout_s: float) -> Any:
    import serial

    try:
        return serial.serial_for_url(
            port.name, port.baud, timeout=QUIET_S, write_timeout=write_timeout_s, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"Can't open the port {port.name}: {error}; check its name, that you may use it, and "
            "that no terminal has it open. `python -m serial.tools.list_ports` lists the ports."
        ) from None
