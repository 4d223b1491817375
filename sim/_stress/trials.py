"""Plays one recording under several doses. A task and its trials are plain data."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from implantc.core._arrays import Array
from implantc.core._errors import InputError
from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Command, Push, commands_for
from implantc.pipeline._detector import Detector
from implantc.pipeline._events import DetectedEvent, EventCollector
from implantc.recordings import Chunk, Event, Recording, Source, device_stream
from implantc.recordings._disturbances.stream import Dose, disturb
from implantc.sim._engines import open_session
from implantc.sim._replay.marks import seizure_end_marks
from implantc.sim._replay.task import scored_labels

# A recording of up to this many samples is read once for all its doses.
_MOST_KEPT_SAMPLES = 2**26
_FRAMES_AT_ONCE = 2**16


@dataclass(frozen=True)
class StressTask:
    bundle: Path
    source: Source
    doses: tuple[Dose | None, ...]  # None is the recording as it is
    engine: str
    seed: int
    max_seconds: float | None
    seizure_marks: bool


@dataclass
class Trial:
    """What the detector made of one recording under one dose. Onsets are in true time."""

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


def run_task(task: StressTask) -> Played:
    bundle = Bundle.open(task.bundle)
    detector = bundle.detector()
    try:
        recording = task.source.open()
        as_recorded = _chunks(task, detector, recording, None)
        trials = [
            _play(task, bundle, detector, recording, dose, as_recorded) for dose in task.doses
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
    task: StressTask, detector: Detector, recording: Recording, dose: Dose | None
) -> Iterable[Chunk]:
    device = dose.sampling(detector.device) if dose else detector.device
    montage = detector.pipeline.input.channels
    stream = device_stream(recording, device, montage=montage, max_seconds=task.max_seconds)
    return list(stream) if stream.frames * len(montage) <= _MOST_KEPT_SAMPLES else stream


def _play(
    task: StressTask,
    bundle: Bundle,
    detector: Detector,
    recording: Recording,
    dose: Dose | None,
    chunks: Iterable[Chunk],
) -> Trial:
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
        for commands in _gathered(commands_for(chunks, marks)):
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
        frames += sum(len(command.samples) for command in batch if isinstance(command, Push))
        if frames >= _FRAMES_AT_ONCE:
            yield commands
            commands, frames = [], 0
    if commands:
        yield commands
