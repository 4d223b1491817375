"""The values that may be changed for a patient without reflashing, and how they are saved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from implantc.core._face import listed, suggest
from implantc.pipeline import _blobs
from implantc.pipeline._commands import Status
from implantc.pipeline._knobs import Knob
from implantc.pipeline._stage import Stage, StageError, Step

_UNITS = {"uv": "µV", "seconds": "s"}  # by the last word of a key


@dataclass(frozen=True)
class Setting:
    name: str  # STAGE.KEY, and for a key that is a list, a dot and the place in it from 1
    stage: str
    key: str
    knob: Knob
    exported: float  # this and the range are in physical units
    lowest: float
    highest: float

    @property
    def unit(self) -> str:
        return _UNITS.get(self.key.rpartition("_")[2], "")

    @property
    def integer_range(self) -> tuple[int, int]:
        return self.knob.to_integer(self.lowest), self.knob.to_integer(self.highest)

    def allows(self, integer: int) -> bool:
        lowest, highest = self.integer_range
        return lowest <= integer <= highest

    def physical(self, integer: int) -> float:
        """The shortest decimal that gives this integer, which is most likely what was typed."""
        exact = self.knob.scale * (integer - self.knob.zero_point)
        short = (float(f"{exact:.{digits}g}") for digits in range(1, 12))
        candidates = (self.exported, self.lowest, self.highest, *short)
        return next((each for each in candidates if self.knob.to_integer(each) == integer), exact)


def settings_of(stage: Stage, step: Step) -> Iterator[Setting]:
    """Those that the stage's `adjustable` names, joined to the knobs of this step."""
    for key, (lowest, highest) in (stage.adjustable or {}).items():
        if not step.knobs:
            raise StageError("this kind of stage has no key that can change; remove `adjustable`")
        if key not in step.knobs:
            raise StageError(f"'{key}' can't be `adjustable`; {suggest(key, step.knobs)}")
        given = getattr(stage, key)
        is_list = isinstance(given, tuple)
        values = given if is_list else (given,)
        if not values or not all(lowest <= value <= highest for value in values):
            shown = listed([f"{value:g}" for value in values]) if values else "empty"
            raise StageError(
                f"`{key}` is {shown}, outside its `adjustable` range of {lowest:g} to {highest:g}"
            )
        for end in (lowest, highest):
            _check_allowed(stage, key, (end,) * len(values) if is_list else end)
        for place, (knob, value) in enumerate(zip(step.knobs[key], values, strict=True), 1):
            name = f"{stage.title}.{key}.{place}" if is_list else f"{stage.title}.{key}"
            yield Setting(name, stage.title, key, knob, value, lowest, highest)


def _check_allowed(stage: Stage, key: str, value: object) -> None:
    try:
        type(stage).model_validate({**stage.model_dump(), key: value})
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ").lower()
        raise StageError(f"the `adjustable` range of `{key}` is too wide: {reason}") from None


class PatientSettings:
    """The settings of one running detector: the twin of the generated icc_set and its kin."""

    def __init__(self, settings: Sequence[Setting], model_id: str) -> None:
        self.all = list(settings)
        # What each integer means. The ranges are left out, as every value is checked against them.
        meanings = [
            (each.name, f"{each.knob.scale:.9g}", each.knob.zero_point) for each in settings
        ]
        identity = _blobs.identity_of((model_id, meanings))
        self.kind = _blobs.BlobKind(_blobs.SETTINGS, identity, 4 * len(settings))

    def set(self, index: int, value: int) -> Status:
        if not self.all:
            return Status.UNSUPPORTED
        if not (0 <= index < len(self.all) and self.all[index].allows(value)):
            return Status.BAD_ARGUMENT
        self.all[index].knob.value = value
        return Status.OK

    def save(self) -> bytes:
        values = np.array([each.knob.value for each in self.all], "<i4")
        return self.kind.seal(values.tobytes()) if self.all else b""

    def restore(self, blob: bytes) -> Status:
        if not self.all:
            return Status.UNSUPPORTED
        if (body := self.kind.body_of(blob)) is None:
            return Status.BAD_BLOB
        pairs = list(zip(self.all, np.frombuffer(body, "<i4").tolist(), strict=True))
        if not all(setting.allows(value) for setting, value in pairs):
            return Status.BAD_BLOB
        for setting, value in pairs:
            setting.knob.value = value
        return Status.OK
