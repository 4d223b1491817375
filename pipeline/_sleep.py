"""Runs of stages that sleep until they are needed: the twin of icc_sleep.c."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from implantc.core._face import Array, Settings, suggest
from implantc.pipeline._stage import Port, Stage, StageError

AWAKE = "awake"  # the result's field, with a 1 for each run of stages that ran


class Sleep(Settings):
    """A `[[sleep]]` table. Its stages run if any of `wake` isn't 0, or as `every` says."""

    first: str
    last: str
    # An output of these stages, or of a later one, is read as the window before left it.
    wake: tuple[str, ...] = Field((), max_length=16)
    every: int | None = Field(None, ge=2, le=2**30)
    results: Literal["zero", "hold"] = "zero"  # while they sleep

    @model_validator(mode="after")
    def _check_waking(self) -> Self:
        if not (self.wake or self.every):
            raise ValueError("give `wake`, `every` or both, or the stages would never run")
        return self


@dataclass(frozen=True)
class SleepGroup:
    table: Sleep
    places: range  # among the stages


def sleep_groups(
    tables: Sequence[Sleep], stages: Sequence[Stage], ports: Mapping[str, Port]
) -> list[SleepGroup]:
    names, groups = [stage.title for stage in stages], list[SleepGroup]()
    for table in tables:
        for name in (table.first, table.last):
            if name not in names:
                raise StageError(f"there is no stage '{name}'; {suggest(name, names)}")
        places = range(names.index(table.first), names.index(table.last) + 1)
        if not places:
            raise StageError(f"'{table.last}' comes before '{table.first}'; swap them")
        if groups and places.start < groups[-1].places.stop:
            raise StageError("the tables must be in the order of their stages, and not overlap")
        for stage in (stages[place] for place in places):
            if not stage.can_sleep:
                raise StageError(f"'{stage.title}' keeps time or follows events, so it can't sleep")
        for name in table.wake:
            if name not in ports:
                raise StageError(f"no stage gives '{name}'; {suggest(name, ports)}")
            if ports[name].size != 1 or ports[name].dtype.names or ports[name].scale != 1:
                raise StageError(f"'{name}' isn't one decision, so it can't wake anything")
        groups.append(SleepGroup(table, places))
    return groups


class Sleeper:
    """The firmware's icc_sleep_t."""

    def __init__(self, table: Sleep) -> None:
        self.table = table
        self.forced = 1  # windows that it must run on; so it always runs on the first
        self._slept = 0
        self._stale = False

    def decide(self, result: Array, restarted: bool) -> tuple[bool, bool]:
        """Whether the stages run on this window, and whether they then start afresh."""
        due = self.table.every is not None and self._slept + 1 >= self.table.every
        awake = due or self.forced > 0 or any(result[name].item() for name in self.table.wake)
        self.forced = max(self.forced - 1, 0)
        self._slept = 0 if awake else self._slept + 1
        afresh = self._stale or restarted
        self._stale = not awake and (afresh or self.table.results == "zero")
        return awake, afresh
