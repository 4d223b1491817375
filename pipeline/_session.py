"""Runs a detector in NumPy: the integer reference, or the float definition."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from implantc.core._face import Array
from implantc.pipeline import _commands as say
from implantc.pipeline._commands import Command, Reply, Status
from implantc.pipeline._detector import BoundStage, Detector
from implantc.pipeline._sleep import AWAKE, Sleeper
from implantc.pipeline._stage import Step
from implantc.pipeline._upkeep import Upkeep
from implantc.pipeline._windows import Windower

# Bounds the memory that a stage needs for one batch.
BATCH_WINDOWS = 128

T = TypeVar("T")


class NumpySession:
    def __init__(self, detector: Detector, *, in_float: bool = False) -> None:
        self._detector = detector
        self._in_float = in_float
        self._dtype = detector.float_dtype if in_float else detector.result_dtype
        self._work_dtype = detector.work_dtype(in_float=in_float)
        self._start()

    def send(self, commands: Sequence[Command]) -> Reply:
        reply = Reply(np.zeros(0, self._dtype))
        batches = []
        for command in commands:
            if isinstance(command, say.Push):
                batches += self._push(command.samples)
            elif isinstance(command, say.Skip):
                batches += self._advance(Windower.skip, command.frames)
            else:
                self._obey(command, reply)
        reply.results = join_results(batches, self._dtype)
        return reply

    @property
    def silent_frames(self) -> int:
        """Received or lost since the latest window: the twin of icc_silent_frames."""
        return self._windower.silent_frames

    def _start(self) -> None:
        detector = self._detector
        self._windower = Windower(detector.context, detector.cascade, in_float=self._in_float)
        # Cut in the same places, by way of no filter.
        self._raw_windower = Windower(detector.context, in_float=self._in_float, marks_loss=True)
        self._stages = detector.bind()
        steps = [stage.step for stage in self._stages]
        self._keeper = next((step for step in steps if step.save_bytes), Step())
        self._sleepers = [Sleeper(group.table) for group in detector.sleep_groups]
        self._latest = np.zeros(1, self._work_dtype)  # a window's result, kept only if stages sleep
        upkeep = Upkeep.of(detector, self._stages)
        self._settings, self._log = upkeep.settings, upkeep.log
        self._checkpoints = upkeep.checkpoints

    def _push(self, samples: Array) -> list[Array]:
        frames = int(BATCH_WINDOWS * self._detector.hop_samples)
        batches = []
        for start in range(0, len(samples), frames):
            batches += self._advance(Windower.push, samples[start : start + frames])
        return batches

    def _advance(self, move: Callable[[Windower, T], tuple[Array, Array]], by: T) -> list[Array]:
        timing, windows = move(self._windower, by)
        results = np.zeros(len(timing), self._work_dtype)
        results["window"] = windows
        if "raw" in self._detector.ports:
            results["raw"] = move(self._raw_windower, by)[1]
        return [self._shown(self._run_stages(timing, results))] if len(timing) else []

    def _shown(self, results: Array) -> Array:
        """Without those that only pass from one stage to another."""
        if not self._detector.passing:
            return results
        shown = np.zeros(len(results), self._dtype)
        for name in self._dtype.names or ():
            shown[name] = results[name]
        return shown

    def _run_stages(self, timing: Array, results: Array) -> Array:
        for name in timing.dtype.names or ():
            results[name] = timing[name]
        if self._sleepers:
            for row in range(len(results)):
                self._run_or_sleep(timing[row : row + 1], results[row : row + 1])
        else:
            self._run(self._stages, timing, results)
        if self._log:
            self._log.follow(results)
        return results

    def _run(self, stages: Sequence[BoundStage], timing: Array, results: Array) -> None:
        for stage in stages:
            outputs = self._outputs_of(stage, timing, results)
            for name, values in zip(stage.outputs, outputs, strict=True):
                results[name] = values.reshape(results[name].shape)

    def _run_or_sleep(self, timing: Array, result: Array) -> None:
        """One window at a time, since what wakes a stage may be a later one's last result."""
        for stage in self._stages:
            for name in stage.outputs:
                result[name] = self._latest[name]
        done = 0
        for index, group in enumerate(self._detector.sleep_groups):
            self._run(self._stages[done : group.places.start], timing, result)
            done = group.places.stop
            awake, afresh = self._sleepers[index].decide(result, timing["restarted"].item() != 0)
            result[AWAKE][0, index] = awake
            own_timing = timing.copy()
            own_timing["restarted"] = afresh
            for stage in self._stages[group.places.start : done]:
                if awake:
                    self._run([stage], own_timing, result)
                else:
                    self._sleep(stage, result, zeroed=group.table.results == "zero")
        self._run(self._stages[done:], timing, result)
        self._latest = result.copy()

    def _sleep(self, stage: BoundStage, result: Array, *, zeroed: bool) -> None:
        for name in stage.outputs if zeroed else ():
            result[name] = 0 if self._in_float else self._detector.ports[name].zero_point
        inputs, outputs = (
            [result[name] for name in side] for side in (stage.inputs, stage.outputs)
        )
        stage.step.run_asleep(result["end_frame"].item(), inputs, outputs)

    def _outputs_of(self, stage: BoundStage, timing: Array, results: Array) -> Sequence[Array]:
        run = stage.step.run_float if self._in_float else stage.step.run_integer
        return run(timing, [results[name] for name in stage.inputs])

    def _obey(self, command: Command, reply: Reply) -> None:
        match command:
            case say.SeizureEnd():
                for stage in self._stages:
                    stage.step.seizure_end(self._windower.clock)
            case say.Wake(windows):
                for sleeper in self._sleepers:
                    sleeper.forced = windows
            case say.Init():
                self._start()
            case say.Save() | say.SaveSettings() | say.ReadLog() | say.SaveCheckpoint():
                reply.blobs.append(self._blob(command))
                reply.statuses.append(Status.OK if reply.blobs[-1] else Status.UNSUPPORTED)
            case _:
                reply.statuses.append(self._call(command))

    def _blob(self, command: Command) -> bytes:
        windower = self._windower
        if self._log and isinstance(command, say.ReadLog | say.SaveCheckpoint):
            self._log.count("gaps", windower.closed_gaps)
            windower.closed_gaps = 0
        match command:
            case say.Save():
                return self._keeper.save()
            case say.SaveSettings():
                return self._settings.save()
            case say.ReadLog() if self._log:
                return self._log.dump()
            case say.SaveCheckpoint() if self._checkpoints:
                latest_end = windower.clock - windower.silent_frames
                return self._checkpoints.save(latest_end, windower.clock)
        return b""

    def _call(self, command: Command) -> Status:
        match command:
            case say.Enroll(class_index):
                return self._keeper.enroll(class_index)
            case say.EnrollReset():
                return self._keeper.enroll_reset()
            case say.Restore(blob):
                return self._keeper.restore(blob)
            case say.SetSetting(index, value):
                return self._settings.set(index, value)
            case say.RestoreSettings(blob):
                return self._settings.restore(blob)
            case say.SetTime(time_ms) if self._log:
                self._log.set_time(time_ms, self._windower.clock)
                return Status.OK
            case say.Resume():
                return self._resume(command.slots)
            case say.SelfTest():
                # The reference is what the firmware's self-test is held against.
                self._start()
                return Status.OK
        return Status.UNSUPPORTED

    def _resume(self, slots: bytes) -> Status:
        if not self._checkpoints:
            return Status.UNSUPPORTED
        if self._windower.clock:
            return Status.BAD_ARGUMENT
        half = len(slots) // 2
        if (times := self._checkpoints.resume(slots[:half], slots[half:])) is None:
            return Status.BAD_BLOB
        self._windower.resume(*times)
        self._raw_windower.resume(*times)
        return Status.OK


def join_results(batches: Sequence[Array], dtype: np.dtype[np.void]) -> Array:
    """Concatenate, keeping the C layout, whose padding `np.concatenate` may squeeze out."""
    joined = np.zeros(sum(len(batch) for batch in batches), dtype)
    start = 0
    for batch in batches:
        joined[start : start + len(batch)] = batch
        start += len(batch)
    return joined
