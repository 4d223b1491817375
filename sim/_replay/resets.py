"""Plays a recording as a device lives it: with a patient's settings, and through resets."""

from collections.abc import Iterator, Sequence

from implantc.pipeline._face import Command, Detector, Reply, Session, join_results
from implantc.pipeline._face import commands as say

_DOWNTIME_S = 1  # of a reset, in which the signal is lost


class LivedSession:
    """Each engine carries on from its own checkpoint, and the replies show those for parity."""

    def __init__(
        self, session: Session, detector: Detector, settings: bytes | None, every_s: float | None
    ) -> None:
        self._session = session
        self._configuring: list[Command] = [say.RestoreSettings(settings)] if settings else []
        self._waiting = list(self._configuring)
        self._period = round(every_s * detector.rate_hz) if every_s else None
        self._downtime = round(_DOWNTIME_S * detector.rate_hz)
        self._since_reset = 0
        self._down = 0  # frames that the latest reset has yet to lose

    def send(self, commands: Sequence[Command]) -> Reply:
        replies = []
        for command in commands:
            for piece in self._pieces(command):
                if piece is not None:
                    self._waiting.append(piece)
                    continue
                replies.append(self._flush(say.Save(), say.SaveCheckpoint()))
                enrolment, checkpoint = replies[-1].blobs[-2:]
                self._waiting = [say.Init(), *self._configuring, say.Resume(checkpoint)]
                self._waiting += [say.Restore(enrolment)] if enrolment else []
        replies.append(self._flush())
        return Reply(
            join_results([reply.results for reply in replies], replies[0].results.dtype),
            [status for reply in replies for status in reply.statuses],
            [blob for reply in replies for blob in reply.blobs],
        )

    def _flush(self, *more: Command) -> Reply:
        commands, self._waiting = [*self._waiting, *more], []
        return self._session.send(commands)

    def _pieces(self, command: Command) -> Iterator[Command | None]:
        """The command, cut wherever a reset falls. None stands for the reset."""
        if self._period and isinstance(command, say.Skip):
            self._since_reset = min(self._since_reset + command.frames, self._period)
        if not (self._period and isinstance(command, say.Push)):
            yield command
            return
        samples = command.samples
        while len(samples):
            if self._since_reset == self._period:
                self._since_reset, self._down = 0, self._downtime
                yield None
            count = min(len(samples), self._period - self._since_reset, self._down or len(samples))
            yield say.Skip(count) if self._down else say.Push(samples[:count])
            self._down = max(self._down - count, 0)
            self._since_reset += count
            samples = samples[count:]
