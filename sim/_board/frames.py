"""The frames on a serial line. firmware/boards/serial/serial.c is the other end."""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple

PROTOCOL_VERSION = 1
MOST_PAYLOAD = 512

_HEADER = struct.Struct("<IHH")
_CRC = struct.Struct("<I")
# SLIP's framing (RFC 1055).
_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"

# On the line, if every byte were escaped.
LONGEST_FRAME = 2 * (_HEADER.size + MOST_PAYLOAD + _CRC.size) + 2


class Kind(IntEnum):
    HELLO = 1
    DATA = 2
    WELCOME = 0x81
    WANTS_MORE = 0x82
    HAS_MORE = 0x83
    DAMAGED = 0x84
    STRANGER = 0x85


class Frame(NamedTuple):
    session: int
    number: int
    kind: int
    payload: bytes = b""

    def encode(self) -> bytes:
        content = _HEADER.pack(self.session, self.number, self.kind) + self.payload
        content += _CRC.pack(zlib.crc32(content))
        return _END + content.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Decoder:
    """Finds the frames in bytes that come piece by piece."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, received: bytes) -> list[Frame | None]:
        """The frames that these bytes complete. None stands for a damaged one."""
        *finished, unfinished = (self._unfinished + received).split(_END)
        self._unfinished = unfinished[:LONGEST_FRAME]
        return [_decode(each) for each in finished if each]


def _decode(escaped: bytes) -> Frame | None:
    whole = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    content, crc = whole[: -_CRC.size], whole[-_CRC.size :]
    if len(content) < _HEADER.size or crc != _CRC.pack(zlib.crc32(content)):
        return None
    session, number, kind = _HEADER.unpack_from(content)
    return Frame(session, number, kind, content[_HEADER.size :])
