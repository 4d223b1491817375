"""What the host, sim and qemu engines have in common: a bundle's C, running somewhere."""

import abc
import math
from collections.abc import Iterator, Sequence

import numpy as np

from implantc.core._face import Array
from implantc.export._face import Tensor
from implantc.pipeline._face import Command, Detector, Reply
from implantc.pipeline._face import commands as say
from implantc.sim._cost.work import Work
from implantc.sim._engines.bundles import Firmware


class Recount:
    """Among the commands: forget the time counted since the last window."""


class Machine(abc.ABC):
    """`send` is for a whole detector's firmware, and `infer` for a network's alone."""

    def __init__(self, firmware: Firmware) -> None:
        self.firmware = firmware
        self._lead_in = _LeadIn(firmware.bundle.detector()) if firmware.whole else None

    def send(self, commands: Sequence[Command]) -> Reply:
        assert self._lead_in is not None
        return self._obey(list(self._lead_in.marked(commands)))

    def infer(self, inputs: Sequence[Array]) -> list[Array]:
        """Raw integers in and out, with a leading axis of examples."""
        graph = self.firmware.bundle.graph()
        arrays = [
            np.ascontiguousarray(values, tensor.dtype).reshape(-1, tensor.size)
            for tensor, values in zip(graph.inputs, inputs, strict=True)
        ]
        examples = [[row.tobytes() for row in rows] for rows in zip(*arrays, strict=True)]
        outputs = self._infer(examples, [tensor.nbytes for tensor in graph.outputs])
        count = len(graph.outputs)
        return [_array(outputs[i::count], tensor) for i, tensor in enumerate(graph.outputs)]

    @abc.abstractmethod
    def take_work(self) -> Work:
        """What the windows or inferences took since this was last called."""

    @abc.abstractmethod
    def close(self) -> None: ...

    @abc.abstractmethod
    def _obey(self, commands: Sequence[Command | Recount]) -> Reply: ...

    @abc.abstractmethod
    def _infer(self, examples: list[list[bytes]], output_sizes: list[int]) -> list[bytes]:
        """Every output of the first example, then of the second, and so on."""


class _LeadIn:
    """After a start or a gap that is not bridged, a window needs more than a hop of samples.

    Filtering the extra ones is the work of earlier hops, so it is left out of that window's time.
    """

    def __init__(self, detector: Detector) -> None:
        self._frames = detector.window_samples - math.ceil(detector.hop_samples)
        self._left: int | None = self._frames
        self._bridge = detector.context.bridge_frames
        self._bridge_left = 0  # there is nothing to bridge with until a frame has come

    def marked(self, commands: Sequence[Command]) -> Iterator[Command | Recount]:
        for command in commands:
            if isinstance(command, say.Push) and len(command.samples):
                self._bridge_left = self._bridge
            if isinstance(command, say.Push) and self._left is not None:
                yield from self._push(command, self._left)
                continue
            yield command
            if isinstance(command, say.SelfTest | say.Init):
                self._left, self._bridge_left = self._frames, 0
            elif isinstance(command, say.Skip):
                self._skip(command.frames)

    def _skip(self, frames: int) -> None:
        if frames > self._bridge_left:
            self._left = self._frames
        elif self._left is not None:
            self._left = self._left - frames if frames <= self._left else None
        self._bridge_left = max(self._bridge_left - frames, 0)

    def _push(self, push: say.Push, left: int) -> Iterator[Command | Recount]:
        if len(push.samples) < left:
            self._left = left - len(push.samples)
            yield push
        else:
            self._left = None
            yield from (say.Push(push.samples[:left]), Recount(), say.Push(push.samples[left:]))


def _array(examples: list[bytes], tensor: Tensor) -> Array:
    return np.frombuffer(bytearray().join(examples), tensor.dtype).reshape(-1, *tensor.shape)
