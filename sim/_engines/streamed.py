"""The host, qemu and board engines: the bundle's C behind a harness."""

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from implantc.pipeline._face import Command, Reply
from implantc.pipeline._face import commands as say
from implantc.sim._cost.work import Spread, Work
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.machine import Machine, Recount
from implantc.sim._harness.protocol import Answer, Answers, Harness, Request

_PLAIN_REQUESTS: dict[type, Request] = {
    Recount: Request.RECOUNT,
    say.SeizureEnd: Request.SEIZURE_END,
    say.EnrollReset: Request.ENROLL_RESET,
    say.Save: Request.SAVE,
    say.SelfTest: Request.SELF_TEST,
    say.Init: Request.INIT,
    say.SaveSettings: Request.SETTINGS_SAVE,
    say.ReadLog: Request.LOG_READ,
    say.SaveCheckpoint: Request.CHECKPOINT,
}


class StreamedMachine(Machine):
    """In QEMU it counts instructions, but no cycles."""

    def __init__(self, firmware: Firmware, harness: Harness) -> None:
        super().__init__(firmware)
        self._harness = harness
        self._spread, self._instructions = Spread(), 0
        self._unsent = [Request.INIT.encode()]
        if firmware.whole:
            self._detector = firmware.bundle.detector()

    def take_work(self) -> Work:
        totals = {"instructions": self._instructions}
        work = Work(self._spread, totals, stack_bytes=self._harness.stack_bytes())
        self._spread, self._instructions = Spread(), 0
        return work

    def close(self) -> None:
        self._harness.close()

    def _obey(self, commands: Sequence[Command | Recount]) -> Reply:
        answers = self._exchange([self._encode(command) for command in commands])
        return Reply(
            np.frombuffer(bytearray().join(answers[Answer.RESULT]), self._detector.result_dtype),
            [int.from_bytes(status, "little") for status in answers[Answer.STATUS]],
            answers[Answer.BLOB],
        )

    def _infer(self, examples: list[list[bytes]], output_sizes: list[int]) -> list[bytes]:
        def requests() -> Iterator[bytes]:
            for inputs in examples:
                yield Request.INIT.encode()
                for index, content in enumerate(inputs):
                    yield Request.INPUT.encode(index, content)
                yield Request.INVOKE.encode()
                for index, size in enumerate(output_sizes):
                    yield Request.OUTPUT.encode(index, struct.pack("<I", size))

        return self._exchange(list(requests()))[Answer.RESULT]

    def _exchange(self, requests: list[bytes]) -> Answers:
        unsent, self._unsent = self._unsent, []
        answers = self._harness.exchange(unsent + requests)
        for count in self._harness.instructions(answers):
            self._spread.add(count)
            self._instructions += count
        return answers

    def _encode(self, command: Command | Recount) -> bytes:
        match command:
            case say.Push(samples):
                frames = np.asarray(samples, np.int16).reshape(
                    len(samples), self._detector.channels
                )
                return Request.PUSH.encode(len(frames), frames.tobytes())
            case say.Skip(lost):
                return Request.GAP.encode(lost)
            case say.Wake(windows):
                return Request.WAKE.encode(windows)
            case say.Enroll(class_index):
                return Request.ENROLL.encode(class_index)
            case say.Restore(blob):
                return Request.RESTORE.encode(0, blob)
            case say.SetSetting(index, value):
                return Request.SET.encode(index, struct.pack("<i", value))
            case say.RestoreSettings(blob):
                return Request.SETTINGS_RESTORE.encode(0, blob)
            case say.SetTime(time_ms):
                return Request.LOG_SET_TIME.encode(0, struct.pack("<Q", time_ms))
            case say.Resume():
                return Request.RESUME.encode(0, command.slots)
            case _:
                return _PLAIN_REQUESTS[type(command)].encode()
