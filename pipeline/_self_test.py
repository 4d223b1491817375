"""The firmware's self-test, as the reference plays it: the twin of the generated icc_self_test.

A known signal goes through calm, a seizure, suppression, recovery, a dead lead and a gap. No
network can be trusted to call noise a seizure, so each threshold is given a value just to one
side of its own. That drives the stages after it, and also proves the value that really runs.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.pipeline import _commands as say
from implantc.pipeline._detector import BoundStage, Detector
from implantc.pipeline._session import NumpySession
from implantc.pipeline._stage import SAMPLE_FIELDS, Drill

_NOISE_COUNTS = 212  # the root mean square of the known signal at a gain of _GAIN_ONE
_GAIN_ONE = 256
_MOST_GAIN = 15 * _GAIN_ONE  # which just fits 16 bits
_MOST_WINDOWS = 512  # of a phase
_SPARE_WINDOWS = 2
_DIGEST_FACTOR = 16_777_619


@dataclass(frozen=True)
class Phase:
    """A row of the firmware's self_test_phases."""

    windows: int
    gain: int
    decision: int  # of every threshold
    whole: int  # so many of its first windows run every stage untouched, the costly ones too
    marked: int  # 1 if a seizure's end is marked before it
    lost_frames: int  # before it


def phases_of(detector: Detector, reuses: bool = False) -> list[Phase]:
    drills = [stage.step.drill for stage in detector.stages]
    longest = Drill(*np.max([Drill(), *drills], axis=0).tolist())

    def phase(frames: int, microvolts: float, *flags: int) -> Phase:
        windows = min(math.ceil(frames / detector.hop_samples) + _SPARE_WINDOWS, _MOST_WINDOWS)
        gain = math.ceil(_GAIN_ONE * microvolts / detector.device.uv_per_count / _NOISE_COUNTS)
        return Phase(windows, min(gain, _MOST_GAIN), *flags)

    # Work is reused only on a window that follows a whole one; with a fractional hop, one in two.
    more = 2 * reuses
    return [
        phase(longest.calm + math.ceil(more * detector.hop_samples), 20, 0, 1 + more, 1, 0),
        phase(longest.seizure, 150, 1, 1, 0, 0),
        phase(longest.event, 1.5, 1, 1, 1, 0),
        phase(longest.recovery, 20, 0, 0, 0, 0),
        phase(longest.fault, 0, 1, 0, 1, 0),
        phase(longest.fault, 20, 0, 0, 0, 1),
    ]


def first_output(detector: Detector) -> str:
    """Most windows are checked from this field on, which leaves out their samples."""
    return next(name for name in detector.ports if name not in SAMPLE_FIELDS)


class SelfTestRun(NumpySession):
    """`digest` sums up `results`, which has every window."""

    def __init__(self, detector: Detector, reuses: bool = False) -> None:
        super().__init__(detector)
        self.digest = 0
        self.results: list[Array] = []
        self._noise = _noise(detector.channels)
        for index, phase in enumerate(phases_of(detector, reuses)):
            self._phase, self._done = phase, 0
            self._play(phase)
            self.send([say.Enroll(index % 2)])
        if self._log:
            self._add_to_digest(self._log.memory.tobytes())

    def _play(self, phase: Phase) -> None:
        marks = [say.SeizureEnd()] * phase.marked
        self.send([*marks, say.Wake(phase.whole), say.Skip(phase.lost_frames)])
        while self._done < phase.windows:
            frames = np.array([next(self._noise) for _ in range(self._windower.frames_needed)])
            self.send([say.Push((frames * phase.gain // _GAIN_ONE).astype(np.int16))])

    def _outputs_of(self, stage: BoundStage, timing: Array, results: Array) -> Sequence[Array]:
        step = stage.step
        if self._done >= self._phase.whole:
            if step.costly:
                return [self.results[-1][name] for name in stage.outputs]
            if step.edge:
                return step.run_integer(timing, [np.array([step.edge[self._phase.decision]])])
        return super()._outputs_of(stage, timing, results)

    def _run_stages(self, timing: Array, results: Array) -> Array:
        self.results.append(super()._run_stages(timing, results))
        fields: Mapping[str, Any] = self._detector.result_dtype.fields or {}
        start = fields[first_output(self._detector)][1] if self._done else 0
        self._add_to_digest(self._shown(results).view(np.uint8).tobytes()[start:])
        self._done += 1
        return results

    def _add_to_digest(self, content: bytes) -> None:
        """For each byte, digest = digest * factor + byte. A CRC would be far slower."""
        terms = np.array([*reversed(content), self.digest], np.uint32)
        factors = np.full(len(terms), _DIGEST_FACTOR, np.uint32)
        factors[0] = 1
        self.digest = int((terms * factors.cumprod(dtype=np.uint32)).sum(dtype=np.uint32))


def _noise(channels: int) -> Iterator[list[int]]:
    """Frames of noise with a falling spectrum, from a linear congruential generator."""
    seed, levels = 1, [0] * channels
    while True:
        for channel in range(channels):
            seed = (seed * 1664525 + 1013904223) % 2**32
            levels[channel] += (seed >> 24) - 128 - (levels[channel] >> 4)
        yield list(levels)
