"""Reads an EDF or BDF header as machines really write it, and writes it again as edfio wants it.

The patient field is never kept, so it can't reach any output.
"""

import datetime
import math
import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import decode_field, one_line
from implantc.recordings._signals import MAX_RATE_HZ, check_channel_count

_MAX_RECORD_BYTES = 2**28
SIMULATOR = "implantc-synth"  # the equipment's name in a simulated file

_FIXED_BYTES = 256
_SIGNAL_FIELDS = (
    ("label", 16),
    ("transducer", 80),
    ("unit", 8),
    ("physical_min", 8),
    ("physical_max", 8),
    ("digital_min", 8),
    ("digital_max", 8),
    ("filters", 80),
    ("samples", 8),
    ("reserved", 32),
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)


@dataclass(frozen=True)
class SignalHeader:
    """`gain` and `offset` turn a stored number into the unit; both are None without a range."""

    label: str
    unit: str
    samples: int
    gain: float | None
    offset: float | None

    @property
    def holds_annotations(self) -> bool:
        return re.fullmatch(r"[eb]df\+?[ _]?annotations?", self.label.lower()) is not None


@dataclass(frozen=True)
class Header:
    sample_bytes: int
    signals: tuple[SignalHeader, ...]
    claimed_bytes: int | None
    claimed_records: int | None
    record_s: Fraction
    variant: str  # "", "+C" or "+D"
    start_of_day_s: float | None
    start_date: datetime.date | None
    simulated: bool

    @property
    def size(self) -> int:
        return _FIXED_BYTES * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.samples for signal in self.signals)

    def repaired(self, records: int) -> bytes:
        """A strict header for this many records, with nothing in it but their layout."""
        top = 2 ** (8 * self.sample_bytes - 1)
        fixed = [
            *((b"\xffBIOSEMI" if self.sample_bytes == 3 else b"0", 8), (b"", 160)),
            *((b"01.01.85", 8), (b"00.00.00", 8), (b"%d" % self.size, 52)),
            *((b"%d" % records, 8), (b"1", 8), (b"%d" % len(self.signals), 4)),
        ]
        parts = [text.ljust(width) for text, width in fixed]
        for name, width in _SIGNAL_FIELDS:
            if name == "samples":
                parts += [(b"%d" % signal.samples).ljust(width) for signal in self.signals]
            else:
                limit = {"min": b"%d" % -top, "max": b"%d" % (top - 1)}.get(name[-3:], b"")
                parts.append(limit.ljust(width) * len(self.signals))
        return b"".join(parts)


def looks_like_edf(start: bytes) -> bool:
    if start.startswith(b"\xffBIOSEMI"):
        return True
    version = start[:8].strip(b" \0")
    if version == b"0" and len(start) >= 8 and b"\n" not in start[:168]:
        return True
    # Some writers leave another version, but the header's size still fits its count of signals.
    size, count = _whole(start[184:192]), _whole(start[252:256])
    return count is not None and count > 0 and size == _FIXED_BYTES * (count + 1)


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(_FIXED_BYTES)
        if len(fixed) < _FIXED_BYTES:
            raise _cut_short(path)
        count = _whole(fixed[252:256])
        if count is None or count < 1:
            raise _damaged(path, "number of signals", fixed[252:256])
        check_channel_count(count, path)
        rest = file.read(_FIXED_BYTES * count)
    if len(rest) < _FIXED_BYTES * count:
        raise _cut_short(path)
    record_s = _number(fixed[244:252])
    if record_s is None or not 0 <= record_s < 1e8:
        raise _damaged(path, "record duration", fixed[244:252])
    variant = re.match(rb"\s*[EB]DF(\+[CD])", fixed[192:236].upper())
    is_bdf = fixed[0] == 0xFF or b"BIOSEMI" in fixed[:8] or fixed[192:197] == b"24BIT"
    header = Header(
        sample_bytes=3 if is_bdf else 2,
        signals=tuple(_signal(fields, path) for fields in _signal_fields(rest, count)),
        claimed_bytes=_whole(fixed[184:192]),
        claimed_records=_whole(fixed[236:244]),
        record_s=Fraction(repr(record_s)),
        variant=variant[1].decode() if variant else "",
        start_of_day_s=_time_of_day(fixed[176:184]),
        start_date=_date(fixed[168:176], fixed[88:168]),
        simulated=SIMULATOR.encode() in fixed[88:168],
    )
    _check_records(header, path)
    return header


def _signal_fields(raw: bytes, count: int) -> list[dict[str, bytes]]:
    signals: list[dict[str, bytes]] = [{} for _ in range(count)]
    place = 0
    for name, width in _SIGNAL_FIELDS:
        for fields in signals:
            fields[name] = raw[place : place + width]
            place += width
    return signals


def _signal(fields: dict[str, bytes], path: Path) -> SignalHeader:
    label = _text(fields["label"])
    samples = _whole(fields["samples"])
    if samples is None or samples < 0:
        raise _damaged(path, f"samples a record of the channel '{label}'", fields["samples"])
    gain = offset = None
    low, high = _number(fields["physical_min"]), _number(fields["physical_max"])
    bottom, top = _number(fields["digital_min"]), _number(fields["digital_max"])
    if low is not None and high is not None and bottom is not None and top is not None:
        usable = (
            low != high and abs(top - bottom) >= 1 and max(map(abs, (low, high, bottom))) < 1e15
        )
        if usable:
            gain = (high - low) / (top - bottom)
            offset = low - bottom * gain
    return SignalHeader(label, _text(fields["unit"]), samples, gain, offset)


def _check_records(header: Header, path: Path) -> None:
    if not 0 < header.record_bytes <= _MAX_RECORD_BYTES:
        raise InputError(
            f"{path} claims records of {header.record_bytes:,} bytes, and they should have from 1 "
            f"to {_MAX_RECORD_BYTES:,}; its header is damaged, so export it again."
        )
    most = max((s.samples for s in header.signals if not s.holds_annotations), default=0)
    # EDF+ gives records of no length to a file of annotations, whatever else is in them.
    is_timeless = not header.record_s and any(s.holds_annotations for s in header.signals)
    if most > header.record_s * MAX_RATE_HZ and not is_timeless:
        raise InputError(
            f"{path} claims {most:,} samples in records of {float(header.record_s):g} s, beyond "
            f"the limit of {MAX_RATE_HZ:,} Hz; its header is damaged, so export it again."
        )


def _text(raw: bytes) -> str:
    # What follows a NUL is whatever the writer's buffer held before.
    return one_line(decode_field(raw.lstrip(b"\0").partition(b"\0")[0]))


def _number(raw: bytes) -> float | None:
    text = _text(raw).replace(" ", "").replace(",", ".").replace("−", "-").replace("–", "-")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def _whole(raw: bytes) -> int | None:
    number = _number(raw)
    return int(number) if number is not None and number.is_integer() else None


def _time_of_day(raw: bytes) -> float | None:
    parts = [int(part) for part in re.findall(rb"\d{1,2}", raw)]
    if len(parts) != 3 or parts[0] > 23 or parts[1] > 59 or parts[2] > 60:
        return None
    return parts[0] * 3600 + parts[1] * 60 + parts[2]


def _date(raw: bytes, recording: bytes) -> datetime.date | None:
    """EDF+ gives the date again with its century, and writes 01.01.85 where it is withheld."""
    parts = [int(part) for part in re.findall(rb"\d{1,2}", raw)]
    whole = re.match(rb"STARTDATE \d\d-[A-Z]{3}-(\d{4})", recording.upper())
    if whole and (len(parts) == 2 or parts[2:] == [int(whole[1]) % 100]):
        year = int(whole[1])
    elif len(parts) == 3 and parts != [1, 1, 85]:
        year = parts[2] + (1900 if parts[2] >= 85 else 2000)
    else:
        return None
    try:
        return datetime.date(year, parts[1], parts[0])
    except ValueError:
        return None


def _cut_short(path: Path) -> InputError:
    return InputError(f"{path} ends inside its EDF header; copy or download it again.")


def _damaged(path: Path, what: str, raw: bytes) -> InputError:
    return InputError(
        f"{path} has a damaged EDF header, whose {what} is '{_text(raw)}'; export it again."
    )
