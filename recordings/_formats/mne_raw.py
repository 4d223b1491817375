"""An MNE Raw. MNE itself is never imported, as whoever has a Raw has it already."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from implantc.core._errors import InputError, listed
from implantc.core._text import one_line
from implantc.recordings._formats.arrays import Run, from_runs
from implantc.recordings._signals import (
    Channel,
    Floats,
    Mark,
    Signals,
    check_channel_count,
    exact_rate,
)

_IN_VOLTS = ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg", "bio")
_NO_SAMPLES = "BAD_ACQ_SKIP"  # MNE fills a pause with zeros, and marks it so
_JOINS = ("EDGE boundary", "BAD boundary", "boundary")


def is_raw(item: object) -> bool:
    return all(hasattr(item, name) for name in ("get_data", "annotations", "first_time", "info"))


def read_raw(raw: Any, name: str) -> Signals:
    rate = exact_rate(float(raw.info["sfreq"]), name)
    check_channel_count(len(raw.ch_names), name)
    channels = [
        Channel(one_line(label), rate, "V" if kind in _IN_VOLTS else kind)
        for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    marks = [
        Mark(float(one["onset"] - raw.first_time), float(one["duration"]), str(one["description"]))
        for one in raw.annotations
    ]

    def read(indices: Sequence[int], start: int, stop: int) -> Floats:
        return np.array(raw.get_data(picks=list(indices), start=start, stop=stop), np.float64)

    runs = _runs(marks, int(raw.n_times), float(rate))
    if not runs:
        raise InputError(f"{name} has no samples; check the Raw.")
    signals = from_runs("MNE Raw", channels, read, runs, name)
    signals.duration_s = float(int(raw.n_times) / rate)
    signals.marks = [
        Mark(mark.onset_s, mark.duration_s, one_line(mark.text))
        for mark in marks
        if mark.text not in (_NO_SAMPLES, *_JOINS)
    ] or None
    if raw.info["meas_date"]:
        signals.set_start(raw.info["meas_date"] + datetime.timedelta(seconds=raw.first_time))
    if raw.info["bads"]:
        signals.warnings.append(f"Channels marked bad are read too: {listed(raw.info['bads'])}.")
    return signals


def _runs(marks: Sequence[Mark], length: int, rate_hz: float) -> list[Run]:
    """Where recordings were joined, one sample is given up, so that no window spans the join."""
    holes = sorted(
        (round(mark.onset_s * rate_hz), round(mark.duration_s * rate_hz))
        for mark in marks
        if mark.text in (_NO_SAMPLES, *_JOINS)
    )
    runs, start = [], 0
    for first, count in [*holes, (length, 0)]:
        if min(first, length) > start:
            runs.append((start / rate_hz, range(start, min(first, length))))
        start = max(start, first + max(count, 1))
    return runs
