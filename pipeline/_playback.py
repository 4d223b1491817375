"""Brings recordings to a detector."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from implantc.core._face import Array, progress
from implantc.pipeline._commands import commands_for
from implantc.pipeline._detector import Detector
from implantc.pipeline._table import Table, play
from implantc.recordings import DeviceStream, Event, Recording, Source, device_stream

# Plays some recordings through a detector. The flag asks for the windows' samples too.
Player = Callable[[Detector, bool], Iterable[Table]]


def stream_for(
    detector: Detector, recording: Recording, max_seconds: float | None = None
) -> DeviceStream:
    montage = detector.pipeline.input.channels
    return device_stream(recording, detector.device, montage=montage, max_seconds=max_seconds)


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
