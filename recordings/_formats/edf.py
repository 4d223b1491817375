"""EDF, EDF+ and BDF. edfio unpacks the records, a few at a time, behind a repaired header."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np

from implantc.core import InputError
from implantc.core._face import counted, listed
from implantc.recordings._formats.edf_annotations import Annotations, read_annotations
from implantc.recordings._formats.edf_header import Header, read_header
from implantc.recordings._signals import Channel, Floats, Signals, Span

_BYTES_AT_ONCE = 2**23


def read_edf(path: Path) -> Signals:
    header = read_header(path)
    warnings: list[str] = []
    start = _data_start(path, header, warnings)
    records = _count_records(path, header, start, warnings)
    usable = _usable_signals(header, warnings)
    channels = [
        Channel(signal.label, signal.samples / header.record_s, signal.unit)
        for signal in (header.signals[index] for index in usable)
    ]
    spans, marks, origin_s = [Span(0.0, records * header.record_s)], None, 0.0
    if any(signal.holds_annotations for signal in header.signals):
        annotations = read_annotations(path, header, start, records)
        marks, origin_s = annotations.marks, annotations.origin_s
        if channels:
            spans = _checked_spans(annotations, path, header, warnings) or spans
        if annotations.unreadable:
            warnings.append(
                f"Left out as damaged: {counted(annotations.unreadable, 'annotation')}."
            )
    elif header.variant == "+D":
        raise _untimed(path)
    duration_s = spans[-1].end_s
    if not channels:
        spans = []
        duration_s = max([duration_s, *(mark.onset_s + mark.duration_s for mark in marks or ())])
    return Signals(
        format=("BDF" if header.sample_bytes == 3 else "EDF") + header.variant,
        channels=channels,
        spans=spans,
        read=_Records(path.absolute(), header, start, usable).read,
        duration_s=duration_s,
        marks=marks,
        warnings=warnings,
        simulated=header.simulated,
        start_of_day_s=None if header.start_of_day_s is None else header.start_of_day_s + origin_s,
        start_date=header.start_date,
    )


def _data_start(path: Path, header: Header, warnings: list[str]) -> int:
    claimed = header.claimed_bytes
    if claimed is None or claimed == header.size:
        return header.size
    size = path.stat().st_size
    # Believe a longer header only where the records fit after it, and not otherwise.
    fits = [(size - start) % header.record_bytes == 0 for start in (claimed, header.size)]
    start = claimed if header.size < claimed < size and fits == [True, False] else header.size
    warnings.append(
        f"The header claims {claimed:,} bytes where its channels need {header.size:,}; "
        f"samples are read from byte {start:,}."
    )
    return start


def _count_records(path: Path, header: Header, start: int, warnings: list[str]) -> int:
    records, spare = divmod(path.stat().st_size - start, header.record_bytes)
    claimed = header.claimed_records
    if records == 0:
        raise InputError(f"{path} has a header but no whole record; copy or export it again.")
    if claimed is None or claimed <= 0:
        if spare:
            warnings.append("The file ends inside a record, which is left out.")
    elif claimed > records:
        warnings.append(
            f"The file is cut short: it holds {records:,} whole records of the {claimed:,} "
            "that its header claims."
        )
    elif claimed < records and _continues(path, header, start, claimed, spare):
        warnings.append(
            f"The header claims {claimed:,} records but the file holds {records:,}; all are read."
        )
    elif claimed < records or spare:
        extra = (records - claimed) * header.record_bytes + spare
        warnings.append(f"The file has {counted(extra, 'byte')} after its last record, left out.")
        return claimed
    return records


def _continues(path: Path, header: Header, start: int, claimed: int, spare: int) -> bool:
    """Whether more records follow the claimed ones. Padding must not be read as a flat signal."""
    with path.open("rb") as file:
        file.seek(start + claimed * header.record_bytes)
        record = file.read(header.record_bytes)
    place = 0
    for signal in header.signals:
        if signal.holds_annotations:
            timing = record[place : place + signal.samples * header.sample_bytes]
            return timing[:1] == b"+" and timing[1:2].isdigit() and b"\x14\x14" in timing
        place += signal.samples * header.sample_bytes
    is_text = all(32 <= byte < 127 or byte in b"\0\t\r\n" for byte in set(record))
    return not spare and len(set(record)) > 1 and not is_text


def _usable_signals(header: Header, warnings: list[str]) -> list[int]:
    usable, without_range = [], []
    for index, signal in enumerate(header.signals):
        is_placeholder = signal.label != "" and not signal.label.strip("-. ")
        if signal.holds_annotations or is_placeholder or not signal.samples:
            continue
        if signal.gain is None or not header.record_s:
            without_range.append(signal.label or f"number {index + 1}")
        else:
            usable.append(index)
    if without_range:
        fault = "range is empty or unreadable" if header.record_s else "records last 0 s"
        warnings.append(f"Channels whose {fault} are left out: {listed(without_range)}.")
    return usable


def _checked_spans(
    annotations: Annotations, path: Path, header: Header, warnings: list[str]
) -> list[Span] | None:
    """The spans that the records' times give, or None if those times can't be believed."""
    if header.variant == "+D":
        if annotations.untimed:
            raise _untimed(path)
        if annotations.backwards:
            raise InputError(
                f"{path} is discontinuous, and its records' times run backwards; export it again."
            )
        if annotations.unfinished:
            warnings.append(
                f"Left out at the end, as stamped with the time 0: "
                f"{counted(annotations.unfinished, 'record')}."
            )
    elif annotations.backwards:
        warnings.append("The records' times are out of order, so they are taken as continuous.")
        return None
    elif len(annotations.spans) > 1:
        warnings.append("The file claims to be continuous, but its records' times show gaps.")
    return annotations.spans


def _untimed(path: Path) -> InputError:
    return InputError(
        f"{path} is discontinuous, but doesn't give the time of every record, so its gaps can't "
        "be placed; export it again."
    )


@dataclass(frozen=True)
class _Records:
    path: Path
    header: Header
    start: int
    usable: list[int]

    def read(self, channels: Sequence[int], start: int, stop: int) -> Floats:
        indices = [self.usable[channel] for channel in channels]
        each = self.header.signals[indices[0]].samples
        at_once = max(_BYTES_AT_ONCE // self.header.record_bytes, 1)
        end = -(-stop // each)
        values = np.empty((len(indices), stop - start))
        for first in range(start // each, end, at_once):
            count = min(at_once, end - first)
            unpacked = self._unpack(first, count)
            low, high = max(start, first * each), min(stop, (first + count) * each)
            for row, index in zip(values[:, low - start : high - start], indices, strict=True):
                signal = self.header.signals[index]
                row[:] = unpacked[index].digital[low - first * each : high - first * each]
                row *= signal.gain or 0.0
                row += signal.offset or 0.0
        return values

    def _unpack(self, first: int, count: int) -> Sequence[edfio.EdfSignal | edfio.BdfSignal]:
        with self.path.open("rb") as file:
            file.seek(self.start + first * self.header.record_bytes)
            records = file.read(count * self.header.record_bytes)
        if len(records) < count * self.header.record_bytes:
            raise InputError(f"{self.path} became shorter while it was read; try again.")
        content = self.header.repaired(count) + records
        if self.header.sample_bytes == 3:
            return edfio.read_bdf(content).signals
        return edfio.read_edf(content).signals
