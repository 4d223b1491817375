"""What a replay tells the firmware besides samples, going by a recording's labels."""

import dataclasses
from collections.abc import Iterator, Sequence

from implantc.pipeline._face import Command, Detector, Windower
from implantc.pipeline._face import commands as say
from implantc.recordings import Event
from implantc.sim._replay.event_scores import labelled_spans

_BACKGROUND = 0
_ALWAYS = 2**32 - 1


def seizure_end_marks(detector: Detector, events: Sequence[Event]) -> list[tuple[int, Command]]:
    """As a device that stamps seizures would give them."""
    return [
        (round(event.end_s * detector.rate_hz), say.SeizureEnd())
        for event in events
        if event.label == "seizure"
    ]


def enrolled_classes(detector: Detector) -> tuple[str, ...]:
    """Those of the stage that enrols, background first. Empty if there is no such stage."""
    keeper = next((stage for stage in detector.stages if stage.step.save_bytes), None)
    return detector.ports[keeper.outputs[0]].names if keeper else ()


class Enroller:
    """Enrols a recording's first windows of background and of a label, each as it ends."""

    def __init__(self, detector: Detector, events: Sequence[Event], label: str, shots: int) -> None:
        self._detector = detector
        self._events = events
        self._spans = labelled_spans(events, label)
        classes = enrolled_classes(detector)
        self._label_class = classes.index(label, 1) if label in classes[1:] else 1
        self._left = {_BACKGROUND: shots, self._label_class: shots}
        # Only to learn where the windows end, so one channel and no filter will do.
        context = dataclasses.replace(detector.context, channels=1)
        self._windower = Windower(context, in_float=False)
        self._position = 0

    def added_to(self, commands: Sequence[Command]) -> list[Command]:
        """The recording's next commands, with an Enroll and a Save after each chosen window."""
        # A window that was slept through can't be enrolled.
        result: list[Command] = [say.Wake(_ALWAYS)] if any(self._left.values()) else []
        for command in commands:
            if isinstance(command, say.Push) and any(self._left.values()):
                result += self._split(command)
                continue
            if isinstance(command, say.Skip):
                self._windower.skip(command.frames)
                self._position += command.frames
            result.append(command)
        return result

    def _split(self, push: say.Push) -> Iterator[Command]:
        timing, _ = self._windower.push(push.samples[:, :1])
        pushed = 0
        for end in timing["end_frame"].tolist():
            class_index = self._class_of(end)
            if class_index is not None and self._left[class_index]:
                self._left[class_index] -= 1
                cut = end - self._position
                yield from (say.Push(push.samples[pushed:cut]), say.Enroll(class_index), say.Save())
                pushed = cut
                if not any(self._left.values()):
                    yield say.Wake(0)
        if pushed < len(push.samples):
            yield say.Push(push.samples[pushed:])
        self._position += len(push.samples)

    def _class_of(self, end_frame: int) -> int | None:
        """By the window's centre. None if that lies in some other event."""
        centre_s = (end_frame - self._detector.window_samples / 2) / self._detector.rate_hz
        if any(start <= centre_s < end for start, end in self._spans):
            return self._label_class
        in_other = any(event.onset_s <= centre_s < event.end_s for event in self._events)
        return None if in_other else _BACKGROUND
