"""Describes a recording, and how its labels were understood, in plain values."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from implantc.core._progress import progress
from implantc.recordings._finding import find_recordings
from implantc.recordings._montage import Derivation, formula
from implantc.recordings._options import ReadOptions
from implantc.recordings._recording import Recording, is_outside, read_microvolts, voltages
from implantc.recordings._source import Source
from implantc.recordings._stream import choose_channels

_SAMPLES_AT_ONCE = 2**21


def inspect_recording(data: Any, *, reading: ReadOptions | None = None) -> dict[str, Any]:
    """Describe a recording, given as a path or an MNE Raw.

    The keys are `name`, `format`, `patient`, `group`, `simulated`, `duration_s` (gaps included),
    `channels`, `gaps`, `events`, `labelled`, `label_files`, `texts` (how each text was
    understood) and `warnings`. Where there are several, as in a folder or a Percept report with
    several streams, those keys describe the first, and `recordings` describes each.
    """
    sources = find_recordings([data], reading)
    described = []
    with progress("Reading", len(sources)) as advance:
        for source in sources:
            described.append(_describe(source))
            advance(1)
    return described[0] if len(described) == 1 else {**described[0], "recordings": described}


def _describe(source: Source) -> dict[str, Any]:
    recording = source.open()
    labels = recording._labels
    return {
        "name": recording.name,
        "format": recording._signals.format,
        "patient": source.patient,
        "group": source.group,
        "simulated": recording.simulated,
        "duration_s": recording.duration_s,
        "channels": _channels(recording),
        "gaps": [vars(gap).copy() for gap in recording.gaps],
        "events": [
            {**vars(event), "outside": is_outside(event, recording.duration_s)}
            for event in labels.events
        ],
        "labelled": recording.labelled,
        "label_files": labels.files,
        "texts": [
            {"text": text, "understood_as": meaning, "count": count}
            for text, meaning, count in labels.texts
        ],
        "warnings": list(recording.warnings),
    }


def _channels(recording: Recording) -> list[dict[str, Any]]:
    channels, usable = recording.channels, voltages(recording)
    montage = [(channel.name, {index: 1}) for index, channel in enumerate(channels)]
    if recording._options.channels:
        montage = choose_channels(recording, None)
    names = [channel.name for channel in channels]
    rms: dict[int, float] = {}
    for rate in {channel.rate for channel in channels}:
        alike = {
            place: derivation
            for place, (_, derivation) in enumerate(montage)
            if all(index in usable and channels[index].rate == rate for index in derivation)
        }
        rms.update(zip(alike, _rms(recording, list(alike.values()), rate), strict=False))
    return [
        {
            "name": name,
            "rate_hz": max(channels[index].rate_hz for index in derivation),
            "rms_uv": rms.get(place),
            "unit": channels[next(iter(derivation))].unit,
            "derived_from": formula(derivation, names),
        }
        for place, (name, derivation) in enumerate(montage)
    ]


def _rms(recording: Recording, derivations: list[Derivation], rate: Fraction) -> list[float]:
    """The root mean square of each, offset included. Nothing, if there are no samples."""
    indices = sorted({index for derivation in derivations for index in derivation})
    squares, count = np.zeros(len(derivations)), 0
    for span in recording._signals.spans if indices else ():
        stored, step = span.stored(rate), max(_SAMPLES_AT_ONCE // len(indices), 1)
        for start in stored[::step]:
            values = read_microvolts(recording, indices, start, min(start + step, stored.stop))
            rows = dict(zip(indices, values, strict=True))
            for place, derivation in enumerate(derivations):
                mixed = np.sum([sign * rows[index] for index, sign in derivation.items()], axis=0)
                squares[place] += mixed @ mixed
        count += len(stored)
    return [math.sqrt(total / count) for total in squares] if count else []
