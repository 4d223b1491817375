"""Enrols a patient from recordings: a new bundle that starts with their prototypes."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from implantc.core import InputError
from implantc.core._face import (
    Array,
    Settings,
    check_replaceable,
    log,
    progress,
    validate,
    write_file,
)
from implantc.export._bundle import Bundle, write_bundle
from implantc.pipeline._face import (
    MOST_EXAMPLES,
    Head,
    PrototypesStep,
    Status,
    Table,
    join,
    playback,
)
from implantc.recordings import Event, ReadOptions, Source, find_recordings
from implantc.recordings._face import events_labelled

# A recording's windows, and its labels.
_Played = tuple[Table, Sequence[Event]]


class _Numbers(Settings):
    shots: int = Field(ge=1, le=1000)
    seed: int = Field(ge=0)


def enroll(
    bundle: str | os.PathLike[str],
    data: Sequence[Any],
    output: str | os.PathLike[str],
    *,
    shots: int = 10,
    add: bool = False,
    day_zero: bool = False,
    seed: int = 0,
    blob: str | os.PathLike[str] | None = None,
    reading: ReadOptions | None = None,
) -> dict[str, Any]:
    """Write a bundle that starts with `shots` labelled windows of each class enrolled.

    `add` keeps the examples that the bundle has. `day_zero` uses only the seizures' ends, as the
    firmware would. `blob` is a file for the same enrolment, for the firmware's restore call.
    """
    validate(_Numbers, {"shots": shots, "seed": seed}, "Enrolment")
    opened = Bundle.open(bundle)
    head = Head.of(opened.detector()) if opened.pipeline else None
    if head is None:
        raise InputError(
            f"{opened.path} has no 'prototypes' stage, so it can't enrol; "
            "give a bundle that has one, such as one of the dactrl recipe."
        )
    check_replaceable(Path(output), "bundle")
    _check_edits(opened, Path(output))
    if day_zero:
        _check_day_zero(opened, head, add)
    sources = find_recordings(data, reading or ReadOptions())
    if len(patients := {source.patient for source in sources}) > 1:
        log.warning(f"The recordings are of {len(patients)} patients, and are enrolled as one.")

    played = _play(head, sources)
    if day_zero:
        step = _from_marks(head, played, shots)
    else:
        step = _from_labels(head, played, shots, seed, add=add)

    compiled = dataclasses.replace(opened.compiled, pipeline=head.pipeline_after(step))
    write_bundle(Path(output), compiled, opened.name, opened.manifest.options)
    if blob is not None:
        write_file(Path(blob), step.save())
    counts = zip(head.stage.classes, step.enrolment.counts.tolist(), strict=True)
    return {
        "name": opened.name,
        "recordings": len(played),
        "classes": [{"name": name, "examples": count} for name, count in counts],
    }


def _check_edits(bundle: Bundle, output: Path) -> None:
    changed = [name for name in bundle.changed_files() if name.startswith(("firmware/", "tflm/"))]
    if changed and output.resolve() == bundle.path.resolve():
        raise InputError(
            f"{bundle.path / changed[0]} has been edited, and enrolling writes the C anew; "
            "give -o another folder."
        )
    if changed:
        log.warning(f"The new bundle won't have the changes to {', '.join(changed)}.")


def _check_day_zero(bundle: Bundle, head: Head, add: bool) -> None:
    if add:
        raise InputError("Day 0 starts from no examples; leave out --add or --day-zero.")
    if not head.stage.day_zero_shots:
        raise InputError(
            f"{bundle.path} has day_zero_shots = 0, as what it detects doesn't follow a seizure; "
            "leave out --day-zero."
        )


def _play(head: Head, sources: Sequence[Source]) -> list[_Played]:
    detector = head.before()
    played: list[_Played] = []
    with progress("Reading recordings", len(sources)) as advance:
        for source in sources:
            recording = source.open()
            if recording.labelled:
                tables = playback.play_recording(
                    detector, recording, keep_window=head.embedding == "window"
                )
                played.append((join(tables), recording.events))
            else:
                log.warning(f"{source.name} has no labels, so it is left out.")
            advance(1)
    if not played:
        raise InputError("None of the recordings has labels; give some with --events.")
    return played


def _from_labels(
    head: Head, played: Sequence[_Played], shots: int, seed: int, *, add: bool
) -> PrototypesStep:
    """Windows of each class, at random. The first class has all that lie in no other."""
    step = head.start()
    if not add:
        step.enroll_reset()
    embeddings = np.concatenate([table.columns[head.embedding] for table, _ in played])
    inside = [_inside(head, played, label) for label in head.stage.classes[1:]]
    members = [~np.any(inside, axis=0), *inside]
    random = np.random.default_rng(seed)
    examples: list[Array] = []
    for name, member, kept in zip(head.stage.classes, members, step.enrolment.counts, strict=True):
        rows = random.permutation(np.flatnonzero(member))[:shots]
        if not len(rows) and not kept:
            found = sorted({event.label for _, events in played for event in events})
            raise InputError(
                f"No whole window of the recordings is '{name}' (their labels: "
                f"{', '.join(found) or 'none'}); add a recording with some, or give --label-map."
            )
        if len(rows) < shots:
            log.warning(f"Only {len(rows)} windows are '{name}', of the {shots} asked for.")
        examples.append(embeddings[rows])
    if step.add_examples(examples, in_float=False) != Status.OK:
        raise InputError(f"A class can hold {MOST_EXAMPLES:,} examples; leave out --add.")
    return step


def _inside(head: Head, played: Sequence[_Played], label: str) -> Array:
    inside = []
    for table, events in played:
        centres_s = playback.centres_of(head.detector, table)
        inside.append(playback.within_events(centres_s, events_labelled(events, label), label))
    return np.concatenate(inside)


def _from_marks(head: Head, played: Sequence[_Played], shots: int) -> PrototypesStep:
    """The first recording that can enrol itself. Each starts as a device that was just reset."""
    stage = head.stage.model_copy(update={"day_zero_shots": shots})
    for table, events in played:
        step = dataclasses.replace(head, stage=stage).start()
        step.enroll_reset()
        head.follow_marks(step, table, events)
        if step.enrolment.shots:
            return step
    hop_s = head.detector.hop_samples / head.detector.rate_hz
    needed_s = stage.day_zero_lead_seconds + shots * float(hop_s)
    raise InputError(
        f"No recording has a labelled seizure with {needed_s:g} s before its end and "
        f"{shots} sound windows after it; give a longer recording, or enrol from labels "
        "without --day-zero."
    )
