"""Brings recordings to a detector."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from implantc.core._face import Array, progress
from implantc.pipeline._commands import Command, Push, Skip
from implantc.pipeline._detector import Detector
from implantc.pipeline._session import NumpySession
from implantc.pipeline._stage import SAMPLE_FIELDS
from implantc.pipeline._table import Table
from implantc.pipeline._windows import TIMING_FIELDS
from implantc.recordings import Chunk, DeviceStream, Event, Recording, Source, device_stream

# Plays some recordings through a detector. The flag asks for the windows' samples too.
Player = Callable[[Detector, bool], Iterable[Table]]

# The most that the firmware's gap call takes at once.
_LONGEST_SKIP = 2**32 - 1


def stream_for(
    detector: Detector, recording: Recording, max_seconds: float | None = None
) -> DeviceStream:
    montage = detector.pipeline.input.channels
    return device_stream(recording, detector.device, montage=montage, max_seconds=max_seconds)


def commands_for(
    chunks: Iterable[Chunk], marks: Iterable[tuple[int, Command]] = ()
) -> Iterator[list[Command]]:
    """The commands that play a recording, a list for each chunk.

    A mark is a command to give once that many frames of the recording's time have passed.
    """
    waiting = sorted(marks, key=lambda mark: mark[0])[::-1]
    position = 0
    for chunk in chunks:
        commands: list[Command] = []
        while position < chunk.start:
            frames = min(chunk.start - position, _LONGEST_SKIP)
            commands.append(Skip(frames))
            position += frames
        end = chunk.start + len(chunk.samples)
        while waiting and waiting[-1][0] <= end:
            frame, command = waiting.pop()
            if frame > position:
                commands.append(Push(chunk.samples[position - chunk.start : frame - chunk.start]))
                position = frame
            commands.append(command)
        if position < end:
            commands.append(Push(chunk.samples[position - chunk.start :]))
            position = end
        yield commands


def play(
    detector: Detector,
    commands: Iterable[Sequence[Command]],
    *,
    keep_window: bool = False,
    in_float: bool = False,
) -> Iterator[Table]:
    """Play one recording, and give a table for each list of commands. There is at least one."""
    session = NumpySession(detector, in_float=in_float)
    names = [name for name in detector.ports if keep_window or name not in SAMPLE_FIELDS]
    for batch in _at_least_one(commands):
        results = session.send(batch).results
        timing = np.zeros(len(results), TIMING_FIELDS)
        for name, _ in TIMING_FIELDS:
            timing[name] = results[name]
        yield Table(timing, {name: results[name].copy() for name in names}, in_float)


def _at_least_one(commands: Iterable[Sequence[Command]]) -> Iterator[Sequence[Command]]:
    batches = iter(commands)
    yield next(batches, [])
    yield from batches


def play_recording(
    detector: Detector, recording: Recording, *, keep_window: bool = False, in_float: bool = False
) -> Iterator[Table]:
    commands = commands_for(stream_for(detector, recording))
    return play(detector, commands, keep_window=keep_window, in_float=in_float)


def play_sources(sources: Sequence[Source]) -> Player:
    def player(detector: Detector, keep_window: bool) -> Iterator[Table]:
        with progress("Calibrating", len(sources)) as advance:
            for source in sources:
                yield from play_recording(detector, source.open(), keep_window=keep_window)
                advance(1)

    return player


def centres_of(detector: Detector, table: Table) -> Array:
    """The time of each window's centre, in seconds."""
    centres: Array = table.timing["end_frame"] - detector.window_samples / 2
    return centres / detector.rate_hz


def within_events(
    times_s: Array, events: Iterable[Event], label: str, before_s: float = 0, after_s: float = 0
) -> Array:
    """Whether each time lies in an event with this label, or within the margins around it."""
    found = np.zeros(len(times_s), bool)
    for event in events:
        if event.label == label:
            end_s = event.onset_s + event.duration_s + after_s
            found |= (times_s >= event.onset_s - before_s) & (times_s < end_s)
    return found
