"""Samples that come as an array: NumPy files, and the last step of the other readers.

A sample that isn't a finite number is missing, and makes a gap in every channel.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from implantc.core import InputError
from implantc.core._face import listed, read_arrays
from implantc.recordings._signals import (
    Channel,
    Floats,
    Read,
    Signals,
    Span,
    check_channel_count,
    exact_rate,
)

_LARGEST = 1e30  # beyond this, a value is a marker for "missing"
_SAMPLES_AT_ONCE = 2**21
_RATE_NAMES = ("fs", "sfreq", "rate", "rate_hz", "sampling_rate", "sample_rate")

# The time of a run's first sample, and the stored samples that follow it without a gap.
Run = tuple[float, range]


def read_numpy(path: Path, rate_hz: float | None) -> Signals:
    arrays = _load(path)
    for name in _RATE_NAMES:
        if name in arrays and arrays[name].size == 1:
            rate_hz = float(arrays.pop(name).item())
    if len(arrays) != 1:
        raise InputError(
            f"{path} holds the arrays {listed(list(arrays)) or 'none'}; "
            "save the samples alone, or with their rate as 'fs'."
        )
    (values,) = arrays.values()
    if values.ndim > 2:
        values = values.squeeze()
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{path} has the shape {values.shape}; save samples by channels, or the reverse."
        )
    values = np.atleast_2d(values)
    values = values if values.shape[0] < values.shape[1] else values.T
    check_channel_count(len(values), path)
    rate = need_rate(rate_hz, path)
    channels = [Channel(f"ch{number + 1}", rate, "") for number in range(len(values))]
    return from_runs("NumPy", channels, reader_of(values), [(0, range(values.shape[1]))], path)


def need_rate(rate_hz: float | None, path: Path) -> Fraction:
    if rate_hz is None:
        raise InputError(f"{path} doesn't say its sampling rate; give it with --rate.")
    return exact_rate(rate_hz, path)


def reader_of(values: NDArray[Any]) -> Read:
    """Reads an array of channels by samples."""

    def read(channels: Sequence[int], start: int, stop: int) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.array(values[:, start:stop][list(channels)], np.float64)

    return read


def from_runs(
    kind: str, channels: Sequence[Channel], read: Read, runs: Sequence[Run], name: object
) -> Signals:
    """Channels of one rate, with further gaps wherever samples are missing."""
    rate = channels[0].rate
    kept, warnings = list(range(len(channels))), []
    spans, missing = _spans(read, kept, runs, rate)
    is_empty = missing == sum(len(stored) for _, stored in runs)
    if is_empty.all():
        raise InputError(f"{name} holds no sample that is a number; check the file.")
    if is_empty.any():
        names = [channels[int(index)].name for index in np.flatnonzero(is_empty)]
        warnings.append(f"Channels without any sample are left out: {listed(names)}.")
        kept = np.flatnonzero(~is_empty).tolist()
        spans, missing = _spans(read, kept, runs, rate)
    if missing.any():
        names = [channels[kept[index]].name for index in np.flatnonzero(missing)]
        warnings.append(
            f"Samples are missing in {listed(names)}, which makes gaps in all channels."
        )
    last_onset_s, last = runs[-1]
    return Signals(
        format=kind,
        channels=[channels[index] for index in kept],
        spans=spans,
        read=lambda indices, start, stop: read([kept[index] for index in indices], start, stop),
        duration_s=last_onset_s + float(len(last) / rate),
        warnings=warnings,
    )


def _spans(
    read: Read, indices: list[int], runs: Iterable[Run], rate: Fraction
) -> tuple[list[Span], NDArray[np.int64]]:
    """The stretches where all these channels have samples, and how many each one lacks."""
    spans, missing = [], np.zeros(len(indices), np.int64)
    step = max(_SAMPLES_AT_ONCE // len(indices), 1)
    for onset_s, stored in runs:
        edges: list[int] = []
        for start in stored[::step]:
            present = np.abs(read(indices, start, min(start + step, stored.stop))) < _LARGEST
            missing += (~present).sum(axis=1)
            changes = np.diff(present.all(axis=0), prepend=bool(len(edges) % 2))
            edges += (start + np.flatnonzero(changes)).tolist()
        edges.append(stored.stop)
        for first, end in zip(edges[::2], edges[1::2], strict=False):
            late_s = float((first - stored.start) / rate)
            spans.append(Span(onset_s + late_s, (end - first) / rate, first / rate))
    return spans, missing


def _load(path: Path) -> dict[str, NDArray[Any]]:
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")
    except Exception:
        # An archive, or a damaged file, which `read_arrays` knows how to describe.
        return read_arrays(path)
    return {"": mapped} if mapped.dtype.kind in "iuf" else read_arrays(path)
