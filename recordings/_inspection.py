"""Describes a recording, and how its labels were understood, in plain values."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import progress
from implantc.recordings._choice import Choice, choose_channels
from implantc.recordings._discovery import find_recordings
from implantc.recordings._montage import Derivation, formula
from implantc.recordings._options import ReadOptions
from implantc.recordings._recording import Recording, is_outside, read_microvolts, voltages
from implantc.recordings._source import Source

_SAMPLES_AT_ONCE = 2**21


def inspect_recording(data: Any, *, reading: ReadOptions | None = None) -> dict[str, Any]:
    """Describe a recording, given as a path or an MNE Raw.

    The keys are `name`, `format`, `patient`, `group`, `simulated`, `duration_s` (gaps included),
    `channels`, `gaps`, `events`, `labelled`, `label_files`, `texts` (how each text was
    understood), `warnings`, and `notes` on what else was left out. Where there are several, as in
    a folder or a Percept report with several streams, those keys describe the first, and
    `recordings` describes each. `unreadable` has a sentence for each that can't be read, unless
    none can, which raises an InputError.
    """
    sources = find_recordings([data], reading)
    described, unreadable = [], []
    with progress("Reading", len(sources)) as advance:
        for source in sources:
            try:
                described.append(_describe(source))
            except InputError as error:
                unreadable.append(str(error))
            advance(1)
    unreadable = list(dict.fromkeys(unreadable))
    if not described:
        others = f" None of the {len(sources):,} recordings can be read." if unreadable[1:] else ""
        raise InputError(unreadable[0] + others)
    several = {"recordings": described} if len(sources) > 1 else {}
    return {**described[0], **several, "unreadable": unreadable}


def _describe(source: Source) -> dict[str, Any]:
    recording = source.open()
    labels = recording._labels
    choice = Choice([(one.name, {index: 1}) for index, one in enumerate(recording.channels)])
    if recording._options.channels:
        choice = choose_channels(recording, None)
    return {
        "name": recording.name,
        "format": recording._signals.format,
        "patient": source.patient,
        "group": source.group,
        "simulated": recording.simulated,
        "duration_s": recording.duration_s,
        "channels": _channels(recording, choice.channels),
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
        "warnings": [*recording.warnings, *choice.warnings],
        "notes": [*recording._signals.notes, *labels.notes],
    }


def _channels(recording: Recording, montage: list[tuple[str, Derivation]]) -> list[dict[str, Any]]:
    channels, usable = recording.channels, voltages(recording)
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
            "flaw": next(
                (channels[index].flaw for index in derivation if channels[index].flaw), ""
            ),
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
