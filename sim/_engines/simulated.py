"""The sim engine: the bundle's calls, made one by one on a simulated chip."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._face import AWAKE, Command, Reply, Status, Upkeep
from implantc.pipeline._face import commands as say
from implantc.sim._chip.chip import Chip
from implantc.sim._chip.layout import BUFFER, memory_for
from implantc.sim._chip.meter import Meter
from implantc.sim._cost.work import Work
from implantc.sim._engines.bundles import INSTANCE, Firmware
from implantc.sim._engines.machine import Machine, Recount
from implantc.sim._faults import Cause, fault

# Samples come in blocks of this many frames, as from an ADC's DMA.
BLOCK_FRAMES = 32


class SimulatedMachine(Machine):
    def __init__(self, firmware: Firmware) -> None:
        super().__init__(firmware)
        buffer_bytes = 0
        if firmware.whole:
            self._detector = firmware.bundle.detector()
            self._sizes = {
                "enrolment": self._detector.save_bytes,
                **Upkeep.of(self._detector).sizes,
            }
            # Two slots of a checkpoint, or one and a word.
            blob_bytes = max(*self._sizes.values(), 2 * self._sizes["checkpoint"]) + 8
            buffer_bytes = max(2 * BLOCK_FRAMES * self._detector.channels, blob_bytes)
        image, target, program = firmware.image, firmware.target, firmware.program
        memory = dataclasses.replace(
            memory_for(image, target, buffer_bytes),
            stages=_numbered(firmware.stages),
            layers=_numbered(firmware.layers),
        )
        self._place = f"{program.owner}, on the simulated {target.name}"
        self._chip = Chip(image, target, memory, self._place, program.most_instructions)
        self._meter = Meter(self._chip, [*firmware.stages.values()], [*firmware.layers.values()])
        self._instance = image.by_name[INSTANCE].address
        if firmware.whole:
            self._call_uncounted("init")

    def take_work(self) -> Work:
        return self._meter.take()

    def close(self) -> None:
        """Its memory goes with the object."""

    def _obey(self, commands: Sequence[Command | Recount]) -> Reply:
        results = bytearray()
        reply = Reply(np.zeros(0))
        for command in commands:
            if isinstance(command, say.Push):
                self._push(command.samples, results)
            elif isinstance(command, say.Skip):
                self._call_uncounted("gap", command.frames)
                self._drain(BLOCK_FRAMES + self._detector.context.bridge_frames, results)
            else:
                self._obey_other(command, reply)
        reply.results = np.frombuffer(results, self._detector.result_dtype)
        return reply

    def _push(self, samples: Array, results: bytearray) -> None:
        frames = np.asarray(samples, np.int16).reshape(len(samples), self._detector.channels)
        for start in range(0, len(frames), BLOCK_FRAMES):
            block = frames[start : start + BLOCK_FRAMES]
            self._chip.write(BUFFER, block.tobytes())
            if self._call("push", BUFFER, len(block)) != Status.OK:
                raise self._stuck()
            self._drain(len(block), results)

    def _drain(self, frames: int, results: bytearray) -> None:
        """Each frame, pushed or bridged, ends at most one window."""
        for _ in range(frames + 1):
            if not (result := self._call("process")):
                return
            content = self._chip.read(result, self._detector.result_dtype.itemsize)
            results += content
            self._meter.end_window(self._kind_of(content))
        raise self._stuck()

    def _kind_of(self, result: bytes) -> str | None:
        if not self._detector.sleep_groups:
            return None
        awake = np.frombuffer(result, self._detector.result_dtype)[AWAKE].any()
        return "awake" if awake else "asleep"

    def _obey_other(self, command: Command | Recount, reply: Reply) -> None:
        match command:
            case Recount():
                self._meter.forget()
            case say.SeizureEnd():
                self._call_uncounted("seizure_end")
            case say.Wake(windows):
                self._call_if_present("wake", windows)
            case say.Init():
                self._call_uncounted("init")
            case say.Save():
                self._save("save", self._sizes["enrolment"], reply)
            case say.SaveSettings():
                self._save("settings_save", self._sizes["settings"], reply)
            case say.ReadLog():
                self._save("log_read", self._sizes["log"], reply)
            case say.SaveCheckpoint():
                size = self._sizes["checkpoint"]
                self._save("checkpoint", size, reply, BUFFER + size + -size % 4)
            case _:
                reply.statuses.append(self._status_of(command))

    def _status_of(self, command: Command | Recount) -> int:
        call = self._call_if_present
        match command:
            case say.Enroll(class_index):
                return call("enroll", class_index)
            case say.EnrollReset():
                return call("enroll_reset")
            case say.Restore(blob):
                return call("restore", BUFFER, self._put(blob, "enrolment"))
            case say.SetSetting(index, value):
                return call("set", index, value % 2**32)
            case say.RestoreSettings(blob):
                return call("settings_restore", BUFFER, self._put(blob, "settings"))
            case say.SetTime(time_ms):
                # A 64-bit argument starts in an even register.
                return call("log_set_time", 0, time_ms % 2**32, time_ms >> 32)
            case say.Resume():
                slots = command.slots
                size = self._put(slots[: len(slots) // 2], "checkpoint")
                self._put(slots[len(slots) // 2 :], "checkpoint", offset=size)
                return call("resume", BUFFER, BUFFER + size, size)
            case say.SelfTest():
                return call("self_test")
        raise TypeError(f"The sim engine has no call for {command}.")

    def _save(self, name: str, size: int, reply: Reply, *more: int) -> None:
        status = self._call_if_present(name, BUFFER, size, *more)
        reply.statuses.append(status)
        reply.blobs.append(self._chip.read(BUFFER, size) if status == Status.OK else b"")

    def _put(self, blob: bytes, kind: str, offset: int = 0) -> int:
        """Returns the bytes written. Those after a blob are ignored, so they need no room."""
        kept = blob[: self._sizes[kind] + 1]
        self._chip.write(BUFFER + offset, kept)
        return len(kept)

    def _call_if_present(self, name: str, *arguments: int) -> int:
        """A bundle of an earlier release has fewer calls."""
        if self.firmware.symbol(name) not in self.firmware.calls:
            return Status.UNSUPPORTED
        return self._call_uncounted(name, *arguments)

    def _infer(self, examples: list[list[bytes]], output_sizes: list[int]) -> list[bytes]:
        outputs = []
        for inputs in examples:
            self._call("net_init")
            for index, content in enumerate(inputs):
                self._chip.write(self._call("net_input_at", index), content)
            self._meter.forget()
            self._call("net_invoke")
            self._meter.end_window()
            for index, size in enumerate(output_sizes):
                outputs.append(self._chip.read(self._call("net_output_at", index), size))
        return outputs

    def _call(self, name: str, *arguments: int) -> int:
        return self._chip.call(self.firmware.symbol(name), self._instance, *arguments)

    def _call_uncounted(self, name: str, *arguments: int) -> int:
        with self._meter.paused():
            return self._call(name, *arguments)

    def _stuck(self) -> Exception:
        return fault(self._place, Cause.STUCK)


def _numbered(functions: Iterable[str]) -> dict[str, int]:
    return {function: number for number, function in enumerate(functions, 1)}
