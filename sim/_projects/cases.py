"""What a parity suite plays: recordings, and made-up cases for what recordings seldom hold."""

import math
from collections.abc import Iterator

import numpy as np

from implantc.pipeline._face import Command, Detector, NumpySession, playback
from implantc.pipeline._face import commands as say
from implantc.recordings import Recording
from implantc.sim._cost import signals
from implantc.sim._replay.marks import enrolled_classes, seizure_end_marks

# Long enough for an alarm to begin and to end, unless the windows are very many.
_EVENT_S = 40
_MOST_EVENT_WINDOWS = 40


def recorded_case(
    detector: Detector, recording: Recording, max_seconds: float | None
) -> Iterator[list[Command]]:
    """With its own gaps, and a mark at the end of each labelled seizure."""
    marks = seizure_end_marks(detector, recording.events)
    return playback.commands_for(playback.stream_for(detector, recording, max_seconds), marks)


def made_up_cases(detector: Detector) -> dict[str, list[Command]]:
    hard = signals.hard_signals(detector, _frames(detector, windows=4))
    return {
        **{name: [say.SeizureEnd(), say.Push(samples)] for name, samples in hard.items()},
        "gaps": _gaps(detector),
        "seizure and suppression": _seizure_and_suppression(detector),
        "enrolment": _enrolment(detector),
        "self-test": _self_test(detector),
    }


def _frames(detector: Detector, windows: int) -> int:
    return detector.window_samples + math.ceil((windows - 1) * detector.hop_samples)


def _gaps(detector: Detector) -> list[Command]:
    """From one frame to the most that a call can report, which takes time past 32 bits."""
    losses = [1, 3, math.ceil(detector.rate_hz), 10 * detector.window_samples, 2**32 - 1, 0]
    if bridge := detector.context.bridge_frames:
        losses += [bridge - 1, bridge, bridge + 1]
    # One frame more each time, so that the gaps fall at different places in a hop.
    lengths = [_frames(detector, windows=2) + 1 + index for index in range(len(losses))]
    ends = np.cumsum(lengths)
    pieces = np.split(signals.background(detector, int(ends[-1])), ends[:-1])
    commands: list[Command] = [say.Skip(5)]
    for piece, lost in zip(pieces, losses, strict=True):
        commands += [say.Push(piece), say.Skip(lost)]
    # Two gaps with less than a window between them.
    commands += [say.Skip(2), say.Push(pieces[0][:3]), say.Skip(2), say.Push(pieces[1])]
    # Last, a gap that begins one frame short of a window, which a bridge completes.
    almost = pieces[0][: detector.window_samples - 1]
    return [*commands, say.Skip(bridge + 1), say.Push(almost), say.Skip(1)]


def _seizure_and_suppression(detector: Detector) -> list[Command]:
    frames = min(round(_EVENT_S * detector.rate_hz), _frames(detector, _MOST_EVENT_WINDOWS))
    frames = max(frames, _frames(detector, windows=2))
    hard, background = signals.hard_signals(detector, frames), signals.background(detector, frames)
    return [
        *(say.Push(background), say.Push(hard["seizure-like rhythm"]), say.SeizureEnd()),
        *(say.Push(hard["suppression"]), say.Push(background)),
    ]


def _enrolment(detector: Detector) -> list[Command]:
    """Every call, with good and bad arguments. Without an enrolment, each must say so."""
    frames = _frames(detector, windows=2)
    hard = list(signals.hard_signals(detector, frames).values())
    classes = len(enrolled_classes(detector))
    commands: list[Command] = [say.Enroll(0), say.Push(signals.background(detector, frames))]
    for index in range(classes + 1):
        commands += [say.Enroll(index), say.Push(hard[(index + 2) % len(hard)])]
    blob = NumpySession(detector).send([*commands, say.Save()]).blobs[0]
    damaged = blob[:-1] + bytes(byte ^ 1 for byte in blob[-1:])
    for call in (say.EnrollReset(), say.Restore(damaged), say.Restore(blob)):
        commands += [say.Save(), call, say.Push(hard[2])]
    return [*commands, say.Save()]


def _self_test(detector: Detector) -> list[Command]:
    """It must pass in a detector that has been used, and leave it as new."""
    push = say.Push(signals.background(detector, _frames(detector, windows=2)))
    return [push, say.SelfTest(), push]
