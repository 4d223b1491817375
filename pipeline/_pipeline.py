"""The pipeline file: everything between the samples and the alarm, except the network's weights."""

import dataclasses
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import Field, SerializeAsAny, field_validator, model_validator

from implantc.core import InputError
from implantc.core._face import Settings, check_version, read_toml, suggest, validate
from implantc.pipeline._filters import Filter
from implantc.pipeline._shared_results import Passing
from implantc.pipeline._sleep import Sleep
from implantc.pipeline._stage import Stage
from implantc.pipeline._stages import stage_kinds
from implantc.recordings import DEVICES, Device
from implantc.recordings._face import exact_rate

FORMAT_VERSION = 1
_MOST_WINDOW_VALUES = 2**22


class Input(Settings):
    """The `[input]` table: a device's signal profile, and what to change in it."""

    device: str
    channels: tuple[str, ...] = Field(min_length=1, max_length=256)
    rate_hz: float | None = Field(None, ge=1, le=100_000)
    uv_per_count: float | None = Field(None, ge=1e-4, le=1e3)
    adc_bits: int | None = Field(None, ge=8, le=16)  # the converter's, which set its rail

    @field_validator("device")
    @classmethod
    def _check_device(cls, name: str) -> str:
        if name not in DEVICES:
            raise ValueError(f"there is no device '{name}'; {suggest(name, DEVICES)}")
        return name

    def profile(self) -> Device:
        device = DEVICES[self.device]
        rate_hz = self.rate_hz or device.rate_hz
        return dataclasses.replace(
            device,
            # A whole rate stays an integer, in files and in the firmware's header.
            rate_hz=int(rate_hz) if rate_hz % 1 == 0 else rate_hz,
            adc_bits=self.adc_bits or device.adc_bits,
            uv_per_count=self.uv_per_count or device.uv_per_count,
        )


class Windowing(Settings):
    """The `[window]` table."""

    seconds: float = Field(gt=0, le=3600)
    hop_seconds: float | None = Field(None, gt=0)  # no overlap, if left out
    # So much of each gap is filled with the frame before it, and the windows go on.
    bridge_seconds: float | None = Field(None, ge=0, le=60)


class Log(Settings):
    """The `[log]` table: how many of the latest events, and of the latest faults, are kept."""

    events: int = Field(16, ge=1, le=1024)
    faults: int = Field(8, ge=1, le=1024)


class Checkpoint(Settings):
    """The `[checkpoint]` table, with which the firmware can carry on after a reset."""

    # A reset or another gap of up to this long doesn't end the run of a 'vote' or 'events' stage.
    ride_seconds: float = Field(15, ge=0, le=3600)


class Pipeline(Settings):
    input: Input
    filter: tuple[Filter, ...] = Field((), max_length=16)
    window: Windowing
    stage: tuple[SerializeAsAny[Stage], ...] = Field((), max_length=64)
    sleep: tuple[Sleep, ...] = Field((), max_length=8)
    passing: Passing | None = None
    log: Log | None = None
    checkpoint: Checkpoint | None = None

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if (self.window.hop_seconds or 0) > self.window.seconds:
            raise ValueError("hop_seconds is longer than the window, which would skip samples")
        if self.hop_samples < 1:
            raise ValueError("the window's hop is shorter than one sample")
        if self.window_samples * len(self.input.channels) > _MOST_WINDOW_VALUES:
            raise ValueError(f"a window may hold at most {_MOST_WINDOW_VALUES:,} samples")
        return self

    @property
    def window_samples(self) -> int:
        return round(self.window.seconds * self.input.profile().rate_hz)

    @property
    def hop_samples(self) -> Fraction:
        if self.window.hop_seconds in (None, self.window.seconds):
            return Fraction(self.window_samples)
        exact = Fraction(self.window.hop_seconds or 0) * exact_rate(self.input.profile().rate_hz)
        return min(exact.limit_denominator(10_000), Fraction(self.window_samples))

    @property
    def bridge_frames(self) -> int:
        return round((self.window.bridge_seconds or 0) * self.input.profile().rate_hz)

    @property
    def ride_frames(self) -> int:
        seconds = self.checkpoint.ride_seconds if self.checkpoint else 0
        return round(seconds * self.input.profile().rate_hz)

    def with_stages(self, *stages: Stage) -> "Pipeline":
        """The same but for its stages. One that is cut short is awake, and gives every result."""
        whole = len(stages) >= len(self.stage)
        rest = {} if whole else {"sleep": (), "passing": None}
        return self.model_copy(update={"stage": stages, **rest})

    def with_channels(self, channels: tuple[str, ...]) -> "Pipeline":
        return self.model_copy(
            update={"input": self.input.model_copy(update={"channels": channels})}
        )

    def bridged(self, seconds: float) -> "Pipeline":
        window = self.window.model_copy(update={"bridge_seconds": seconds})
        return self.model_copy(update={"window": window})

    def followed_by(self, *stages: Stage) -> "Pipeline":
        return self.with_stages(*self.stage, *stages)

    def to_toml(self) -> str:
        """Defaults are written out, so that the file means the same if they ever change."""
        content = self.model_dump(mode="json", exclude_none=True)
        device = self.input.profile()
        content["input"].update(rate_hz=device.rate_hz, uv_per_count=device.uv_per_count)
        blocks = [f"format_version = {FORMAT_VERSION}\n"]
        for key, value in content.items():
            header = f"[[{key}]]" if isinstance(value, list) else f"[{key}]"
            for table in value if isinstance(value, list) else [value]:
                blocks.append(f"{header}\n{_table_text(table)}")
        return "\n".join(blocks)


def load_pipeline(path: Path) -> Pipeline:
    content = read_toml(path)
    check_version(path, content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    tables = content.get("stage", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path}: each stage needs a heading with double brackets, [[stage]].")
    content["stage"] = [
        _load_stage(table, f"{path}, stage {number}") for number, table in enumerate(tables, 1)
    ]
    return validate(Pipeline, content, str(path))


def _load_stage(table: dict[str, Any], source: str) -> Stage:
    kinds = stage_kinds()
    if "kind" not in table:
        raise InputError(f"{source}: it has no `kind`; choose from {', '.join(kinds)}.")
    kind = str(table["kind"])
    if kind not in kinds:
        raise InputError(f"{source}: there is no kind '{kind}'; {suggest(kind, kinds)}")
    return validate(kinds[kind], table, f"{source} ({kind})")


def _table_text(table: dict[str, Any]) -> str:
    apart = [key for key in ("name", "inputs") if not table.get(key)] + ["adjustable"]
    text = tomli_w.dumps({key: value for key, value in table.items() if key not in apart})
    # tomli_w would give these a heading that belongs to no stage.
    for key, (lowest, highest) in table.get("adjustable", {}).items():
        text += f"adjustable.{key} = [{lowest!r}, {highest!r}]\n"
    return text
