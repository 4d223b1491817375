"""Plays recordings in several variants, for `stress` and `tune`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, map_in_processes
from implantc.export._face import Bundle
from implantc.pipeline._face import Command, DetectedEvent, Detector, EventCollector, playback
from implantc.pipeline._face import commands as say
from implantc.recordings import Chunk, Event, Recording, Source, device_stream
from implantc.recordings._face import Dose, disturb
from implantc.sim._engines import open_session, why_unavailable
from implantc.sim._replay.marks import seizure_end_marks
from implantc.sim._replay.task import scored_labels

# A recording of up to this many samples is read once for all its variants.
_MOST_KEPT_SAMPLES = 2**26
_FRAMES_AT_ONCE = 2**16
# A few long recordings are split by variant into about this many tasks, to fill the workers.
_FEWEST_TASKS = 16


@dataclass(frozen=True)
class Variant:
    dose: Dose | None = None  # None for the recording as it is
    settings: bytes | None = None  # None for those that were exported


@dataclass(frozen=True)
class _Task:
    """It and its trials are plain data, so any process can take one."""

    bundle: Path
    source: Source
    variants: Sequence[Variant]
    engine: str
    seed: int
    max_seconds: float | None
    seizure_marks: bool


@dataclass
class Trial:
    """What the detector made of one recording in one variant. Onsets are in true time."""

    windows: int
    events: list[DetectedEvent]
    # Only for a detector that has no events: when each window ended, and its last result.
    ends_s: Array
    outputs: Array


@dataclass
class Played:
    name: str
    error: str | None = None
    simulated: bool = False
    seconds: float = 0
    labels: list[Event] | None = None  # None if nobody labelled it
    trials: list[Trial] = field(default_factory=list)


def play_variants(
    bundle: Bundle,
    sources: Sequence[Source],
    variants: Sequence[Variant],
    *,
    jobs: int,
    max_seconds: float | None,
    seizure_marks: bool,
    seed: int = 0,
) -> list[Played]:
    """For each source, a trial of each variant."""
    # Every bit-exact engine gives the same events, and this one is the fastest.
    engine = "reference" if why_unavailable("host") else "host"
    # Build once, so that workers find it cached and a fault in the build is told only once.
    with open_session(bundle, engine):
        pass
    tasks_each = math.ceil(max(_FEWEST_TASKS, jobs) / len(sources)) if jobs > 1 else 1
    share = math.ceil(len(variants) / tasks_each)
    parts = [variants[start : start + share] for start in range(0, len(variants), share)]
    tasks = [
        _Task(bundle.path.resolve(), source, part, engine, seed, max_seconds, seizure_marks)
        for source in sources
        for part in parts
    ]
    pieces = map_in_processes(_run_task, tasks, jobs=jobs, description="Replaying")
    return [_joined(pieces[at : at + len(parts)]) for at in range(0, len(pieces), len(parts))]


def _joined(pieces: Sequence[Played]) -> Played:
    """One recording's trials, from all of its tasks."""
    whole = next((piece for piece in pieces if piece.error), pieces[0])
    whole.trials = [trial for piece in pieces for trial in piece.trials]
    if not whole.error and not whole.trials[0].windows:
        whole.error = f"{whole.name} holds no whole window; give a longer recording."
    return whole


def _run_task(task: _Task) -> Played:
    bundle = Bundle.open(task.bundle)
    detector = bundle.detector()
    try:
        recording = task.source.open()
        as_recorded = _chunks(task, detector, recording, None)
        trials = [
            _play(task, bundle, detector, recording, each, as_recorded) for each in task.variants
        ]
    except InputError as error:
        return Played(task.source.name, str(error))
    return Played(
        task.source.name,
        simulated=recording.simulated,
        seconds=min(recording.duration_s, task.max_seconds or math.inf),
        labels=list(recording.events) if recording.labelled else None,
        trials=trials,
    )


def verdict_field(detector: Detector) -> str:
    """The result that stands for a detector that has no events."""
    numbers = [name for name, port in detector.ports.items() if not port.dtype.names]
    return "decision" if "decision" in numbers else numbers[-1]


def _chunks(
    task: _Task, detector: Detector, recording: Recording, dose: Dose | None
) -> Iterable[Chunk]:
    device = dose.sampling(detector.device) if dose else detector.device
    montage = detector.pipeline.input.channels
    stream = device_stream(recording, device, montage=montage, max_seconds=task.max_seconds)
    return list(stream) if stream.frames * len(montage) <= _MOST_KEPT_SAMPLES else stream


def _play(
    task: _Task,
    bundle: Bundle,
    detector: Detector,
    recording: Recording,
    variant: Variant,
    chunks: Iterable[Chunk],
) -> Trial:
    dose = variant.dose
    true_hz = dose.sampling(detector.device).rate_hz if dose else detector.rate_hz
    if true_hz != detector.rate_hz:
        chunks = _chunks(task, detector, recording, dose)
    if dose:
        chunks = disturb(chunks, detector.device, [dose], seed=task.seed, name=task.source.name)
    pace = true_hz / detector.rate_hz
    marks = seizure_end_marks(detector, recording.events) if task.seizure_marks else []
    marks = [(round(frame * pace), mark) for frame, mark in marks]

    collector = EventCollector(detector.ports, detector.rate_hz)
    name = None if scored_labels(detector) else verdict_field(detector)
    windows, ends, outputs = 0, [np.zeros(0)], [np.zeros(0)]
    with open_session(bundle, task.engine) as session:
        if variant.settings:
            session.send([say.RestoreSettings(variant.settings)])
        for commands in _gathered(playback.commands_for(chunks, marks)):
            results = session.send(commands).results
            collector.add(results)
            windows += len(results)
            if name:
                ends.append(results["end_frame"] / true_hz)
                outputs.append(results[name].ravel())
    # A clock that is off doesn't move an event, but it does spoil the duration that is reported.
    events = [
        DetectedEvent(event.onset_s / pace, event.duration_s, event.label, event.alarms_s)
        for event in collector.events()
    ]
    return Trial(round(windows / pace), events, np.concatenate(ends), np.concatenate(outputs))


def _gathered(batches: Iterable[Sequence[Command]]) -> Iterator[list[Command]]:
    """Lost frames cut a recording into thousands of pieces, too many to send one by one."""
    commands: list[Command] = []
    frames = 0
    for batch in batches:
        commands += batch
        frames += sum(len(command.samples) for command in batch if isinstance(command, say.Push))
        if frames >= _FRAMES_AT_ONCE:
            yield commands
            commands, frames = [], 0
    if commands:
        yield commands
