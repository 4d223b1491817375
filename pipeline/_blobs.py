"""The frame around all that the firmware saves: the twin of icc_blob.c."""

import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import check_version

VERSION = 1
HEADER = struct.Struct("<4sII")  # the magic word, the version and the detector's identity
_CRC_BYTES = 4

ENROLMENT, SETTINGS, LOG, CHECKPOINT = b"ENRL", b"SETS", b"ELOG", b"CHKP"
NAMES = {ENROLMENT: "an enrolment", SETTINGS: "settings", LOG: "a log", CHECKPOINT: "a checkpoint"}
_MOST_FILE_BYTES = 2**20


def identity_of(traits: object) -> int:
    """Tells one detector's blobs from another's. It is stored, so `traits` must be plain values."""
    return zlib.crc32(str(traits).encode()) >> 1


@dataclass(frozen=True)
class BlobKind:
    magic: bytes
    identity: int
    body_bytes: int

    @property
    def size(self) -> int:
        return HEADER.size + self.body_bytes + _CRC_BYTES

    @property
    def c_fields(self) -> dict[str, int]:
        """Those of icc_blob_kind_t."""
        magic = int.from_bytes(self.magic, "little")
        return {"magic": magic, "identity": self.identity, "body_bytes": self.body_bytes}

    def seal(self, body: bytes) -> bytes:
        content = HEADER.pack(self.magic, VERSION, self.identity) + body
        return content + zlib.crc32(content).to_bytes(_CRC_BYTES, "little")

    def body_of(self, blob: bytes) -> bytes | None:
        """None if it is damaged or another's. Later bytes, as in a page of flash, are ignored."""
        body = blob[HEADER.size :][: self.body_bytes]
        return body if len(blob) >= self.size and blob.startswith(self.seal(body)) else None


def magic_of(path: Path) -> bytes | None:
    """That of a file which begins as a blob does."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(HEADER.size)
    # No text has zeros where the version's high bytes are.
    return start[:4] if start[:4] in NAMES and start[6:8] == bytes(2) else None


def read_blob(path: Path, magic: bytes) -> bytes:
    """A file's blob of this kind, whole and undamaged, without whatever follows it."""
    if not path.is_file():
        raise InputError(f"{path} isn't a file; give one that holds {NAMES[magic]}.")
    if (found := magic_of(path)) != magic:
        held = NAMES[found] if found else "nothing that the firmware saves"
        raise InputError(f"{path} holds {held}; give a file that holds {NAMES[magic]}.")
    with path.open("rb") as file:
        content = file.read(_MOST_FILE_BYTES)
    check_version(path, int.from_bytes(content[4:8], "little"), VERSION)
    # Its length isn't known here, so it ends where the CRC of all before is found.
    crc = zlib.crc32(content[: HEADER.size])
    for end in range(HEADER.size, len(content)):
        if content[end : end + _CRC_BYTES] == crc.to_bytes(_CRC_BYTES, "little"):
            return content[: end + _CRC_BYTES]
        crc = zlib.crc32(content[end : end + 1], crc)
    raise InputError(f"{path} is damaged or cut short, as its CRC is wrong; get it again.")
