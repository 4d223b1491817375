"""Medtronic Percept's JSON report. Only its streamed samples are read, and nothing personal."""

import contextlib
import datetime
import functools
import itertools
import json
import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from implantc.core import InputError
from implantc.core._face import one_line, read_text
from implantc.recordings._formats.arrays import Run, from_runs, reader_of
from implantc.recordings._signals import (
    Channel,
    Floats,
    Signals,
    check_channel_count,
    check_duration,
    exact_rate,
)

_MAX_JSON_BYTES = 2**29
_MAX_JSON_DEPTH = 64
_SECTIONS = ("BrainSenseTimeDomain", "IndefiniteStreaming")

_TICKS_WRAP_MS = 3_276_800
_TICK_S = 0.05
_CATCH_UP_PACKETS = 8


@dataclass(frozen=True)
class _Entry:
    """One channel of a stream, as the report has it."""

    name: str
    rate: Fraction
    samples: Floats
    sizes: Floats
    ticks_ms: Floats


def has_streams(path: Path) -> bool:
    """Whether JSON looks like a report with samples. It isn't parsed, so a damaged one does too."""
    text = read_text(path, max_bytes=_MAX_JSON_BYTES)
    return '"TimeDomainData"' in text and any(f'"{name}"' in text for name in _SECTIONS)


def stream_suffix(stream: int | None) -> str:
    """What follows a report's name to mean one of its streams."""
    return "" if stream is None else f"#{stream}"


def count_streams(path: Path) -> int:
    return len(_streams(path))


def read_percept(path: Path, stream: int) -> Signals:
    """`stream` counts from 1, in the order of the report."""
    streams = _streams(path)
    if not 1 <= stream <= len(streams):
        raise InputError(f"{path} has no stream {stream}; choose from 1 to {len(streams)}.")
    check_channel_count(len(streams[stream - 1]), path)
    entries = [_entry(fields, path) for fields in streams[stream - 1]]
    rate, warnings = entries[0].rate, list[str]()
    if any(entry.rate != rate for entry in entries):
        raise InputError(f"{path} has channels of different rates in one stream; export it again.")
    placed = [_place(entry, _lead(entry, entries), path, warnings) for entry in entries]
    values, runs, length = _shared(placed, rate)
    if not runs:
        raise InputError(f"{path} has a stream whose channels never overlap; export it again.")
    if any(len(samples) != values.shape[1] for samples, _ in placed):
        warnings.append("The channels lost different packets; what any one lacks is a gap in all.")
    channels = [Channel(entry.name, rate, "µV") for entry in entries]
    signals = from_runs("Percept JSON", channels, reader_of(values), runs, path)
    signals.duration_s = float(length / rate)
    with contextlib.suppress(ValueError):
        first_packet = str(streams[stream - 1][0].get("FirstPacketDateTime"))
        signals.set_start(datetime.datetime.fromisoformat(first_packet))
    signals.warnings += dict.fromkeys(warnings)
    return signals


def _streams(path: Path) -> list[list[dict[str, Any]]]:
    status = path.stat()
    return _parse(path, status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=1)  # a report's streams are opened one after another
def _parse(path: Path, *_version: int) -> list[list[dict[str, Any]]]:
    text = read_text(path, max_bytes=_MAX_JSON_BYTES)
    _check_depth(text, path)
    try:
        report = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path} isn't whole JSON ({error}); export it again.") from None
    streams: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for section in _SECTIONS if isinstance(report, dict) else ():
        entries = report.get(section)
        for fields in entries if isinstance(entries, list) else [entries]:
            if isinstance(fields, dict) and fields.get("TimeDomainData"):
                key = (section, str(fields.get("FirstPacketDateTime")))
                streams.setdefault(key, []).append(fields)
    if not streams:
        raise InputError(
            f"{path} has no samples under {' or '.join(_SECTIONS)}; "
            "give the Percept report of a session with streaming."
        )
    return list(streams.values())


def _check_depth(text: str, path: Path) -> None:
    depth = 0
    for token in re.finditer(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|([\[{])|([\]}])', text):
        depth += bool(token[1]) - bool(token[2])
        if depth > _MAX_JSON_DEPTH:
            raise InputError(
                f"{path} is nested deeper than the limit of {_MAX_JSON_DEPTH}; "
                "check that it is a Percept report."
            )


def _entry(fields: dict[str, Any], path: Path) -> _Entry:
    rates = _numbers(fields, "SampleRateInHz", path)
    if len(rates) != 1:
        raise InputError(f"{path} has a stream without its SampleRateInHz; export it again.")
    sizes, ticks_ms = (_numbers(fields, key, path) for key in ("GlobalPacketSizes", "TicksInMses"))
    if not ((sizes >= 0) & (sizes < 2**31) & (sizes == np.rint(sizes))).all():
        raise InputError(f"{path} has GlobalPacketSizes that aren't counts; export it again.")
    if not (np.abs(ticks_ms) < 1e15).all():
        raise InputError(f"{path} has TicksInMses that aren't times; export it again.")
    return _Entry(
        name=one_line(str(fields.get("Channel") or ""))[:80],
        rate=exact_rate(float(rates[0]), path),
        samples=_numbers(fields, "TimeDomainData", path),
        sizes=sizes,
        ticks_ms=ticks_ms,
    )


def _numbers(fields: dict[str, Any], key: str, path: Path) -> Floats:
    """A list, or a list written as text, with or without brackets and a last comma."""
    value = fields.get(key)
    if isinstance(value, str):
        value = value.strip("[] \t\n").replace(",", " ").split()
    try:
        numbers = np.atleast_1d(np.array([] if value is None else value, np.float64))
        if numbers.ndim == 1:
            return numbers
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"{path} has a stream whose {key} isn't a list of numbers; export it again.")


def _lead(entry: _Entry, entries: list[_Entry]) -> int:
    """How many samples after the stream's earliest channel this one starts."""
    if not all(len(other.ticks_ms) for other in entries):
        return 0
    half = _TICKS_WRAP_MS / 2
    ahead_ms = max(
        (entry.ticks_ms[0] - e.ticks_ms[0] + half) % _TICKS_WRAP_MS - half for e in entries
    )
    return round(float(ahead_ms) / 1000 * float(entry.rate))


def _place(
    entry: _Entry, lead: int, path: Path, warnings: list[str]
) -> tuple[Floats, list[tuple[int, range]]]:
    """A channel's samples in order, and each run's place in time, counted in samples."""
    samples, sizes = entry.samples, entry.sizes.astype(np.int64)
    whole = [(lead, range(len(samples)))]
    if not len(sizes) or not len(entry.ticks_ms):
        warnings.append("There are no packet sizes or times, so lost packets can't be found.")
        return samples, whole
    count = min(len(sizes), len(entry.ticks_ms))
    steps_ms = np.diff(entry.ticks_ms[:count], prepend=entry.ticks_ms[0])
    ticks_s = np.cumsum(steps_ms + _TICKS_WRAP_MS * _wraps(steps_ms)) / 1000
    check_duration(float(np.ptp(ticks_s)), path)
    order = np.argsort(ticks_s, kind="stable")
    runs = _runs(ticks_s[order], sizes[order], float(entry.rate))
    if sizes.sum() != len(samples) or len(sizes) != len(entry.ticks_ms):
        fault = (
            f"the packet sizes of {entry.name} don't add up: {len(sizes):,} sizes, for "
            f"{len(entry.ticks_ms):,} packets, give {sizes.sum():,} samples, and there are "
            f"{len(samples):,}"
        )
        if len(runs) > 1:
            raise InputError(f"{path}: {fault}, so its gaps can't be placed; export it again.")
        warnings.append(f"T{fault[1:]}. It is read as continuous, and its times may be wrong.")
        return samples, whole
    if (np.diff(order) < 0).any():
        warnings.append("Packets that arrived out of order are put back in order.")
        packets = np.split(samples, np.cumsum(sizes)[:-1])
        samples = np.concatenate([packets[index] for index in order])
    return samples, [(lead + place, stored) for place, stored in runs]


def _wraps(steps_ms: Floats) -> Floats:
    """A late packet steps back a little, perhaps over the wrap. The wrap steps back a long way."""
    wraps: Floats = (steps_ms < -10_000) * 1.0 - (np.abs(steps_ms - _TICKS_WRAP_MS) < 10_000)
    return wraps


def _runs(ticks_s: Floats, sizes: NDArray[np.int64], rate_hz: float) -> list[tuple[int, range]]:
    """Packets were lost where the ticks get ahead of the samples, and stay ahead."""
    ends = np.cumsum(sizes)
    ahead_s = np.pad(ticks_s - ends / rate_hz, (0, _CATCH_UP_PACKETS - 1), mode="edge")
    lasting_s = sliding_window_view(ahead_s, _CATCH_UP_PACKETS).min(axis=1)
    lost_s = np.diff(lasting_s)
    after = np.flatnonzero(lost_s > max(np.median(sizes) / rate_hz / 2, 1.1 * _TICK_S))
    edges = [0, *ends[after].tolist(), int(ends[-1])]
    lost = np.cumsum([0, *np.maximum(np.rint(lost_s[after] * rate_hz), 1)]).astype(int).tolist()
    pairs = zip(itertools.pairwise(edges), lost, strict=True)
    return [(first + before, range(first, end)) for (first, end), before in pairs]


def _shared(
    placed: list[tuple[Floats, list[tuple[int, range]]]], rate: Fraction
) -> tuple[Floats, list[Run], int]:
    """The samples of the times that all channels have, their runs, and the stream's length."""
    times = [
        np.concatenate([place + np.arange(len(stored)) for place, stored in runs])
        for _, runs in placed
    ]
    common = functools.reduce(
        lambda kept, more: kept if np.array_equal(kept, more) else np.intersect1d(kept, more), times
    )
    values = np.array(
        [one[np.searchsorted(at, common)] for (one, _), at in zip(placed, times, strict=True)]
    )
    edges = [0, *(np.flatnonzero(np.diff(common) > 1) + 1).tolist(), len(common)]
    runs = [
        (float(int(common[first]) / rate), range(first, end))
        for first, end in itertools.pairwise(edges)
        if end > first
    ]
    return values, runs, max(int(at.max(initial=-1)) + 1 for at in times)
