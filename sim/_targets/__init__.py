"""The chips that firmware can be built for. Each is a TOML file, here or of the user's own."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from implantc.core import InputError
from implantc.core._face import Settings, check_version, read_text, read_toml, suggest, validate
from implantc.sim._targets.power import ONE_LINE, Power

FORMAT_VERSION = 1
DEFAULT_TARGET = "nrf52840"
CORE_NAMES = {"m0plus": "Cortex-M0+", "m4": "Cortex-M4", "m33": "Cortex-M33", "m55": "Cortex-M55"}

_HERE = Path(__file__).parent
_MOST_MEMORY = 2**27


class Cache(Settings):
    """A cache in front of flash. It replaces the line that was used least recently."""

    lines: int = Field(ge=1, le=2**16)
    line_bytes: Literal[4, 8, 16, 32, 64, 128]
    ways: int | None = Field(None, ge=1)  # any line can go anywhere, if left out

    @model_validator(mode="after")
    def _check_ways(self) -> Self:
        if self.ways and self.lines % self.ways:
            raise ValueError(f"{self.lines} lines can't be split into {self.ways} ways")
        return self


class InstructionCache(Cache):
    holds_data: bool = False  # whether constants go through it too


class Flash(Settings):
    """How long flash takes to read at the chip's clock."""

    wait_states: int = Field(0, ge=0, le=100)
    read_bytes: Literal[4, 8, 16, 32] = 4
    prefetch: bool = False
    instruction_cache: InstructionCache | None = None
    data_cache: Cache | None = None

    @model_validator(mode="after")
    def _check_caches(self) -> Self:
        for cache in (self.instruction_cache, self.data_cache):
            if cache and cache.line_bytes < self.read_bytes:
                raise ValueError("a cache's line_bytes must be at least read_bytes")
        if self.data_cache and self.instruction_cache and self.instruction_cache.holds_data:
            raise ValueError("constants go through one cache; remove data_cache or holds_data")
        return self


class Target(Settings):
    """A chip: its core and clock, its memory, the timing of its flash, and its currents."""

    name: str = Field(min_length=1, max_length=60, pattern=ONE_LINE)
    core: Literal["m0plus", "m4", "m33", "m55"]
    clock_mhz: float = Field(ge=0.001, le=10_000)
    flash_bytes: int = Field(ge=1024, le=_MOST_MEMORY)
    ram_bytes: int = Field(ge=256, le=_MOST_MEMORY)
    temperature_c: float = Field(37.0, ge=-60, le=200)  # a body's
    flash: Flash = Flash()
    power: Power = Power()
    sources: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_banks(self) -> Self:
        total = sum(banks.bytes * banks.count for banks in self.power.banks)
        if total > self.ram_bytes:
            raise ValueError(f"power.banks hold {total:,} bytes, which is more than ram_bytes")
        return self

    @property
    def power_temperature_c(self) -> float | None:
        """As near to `temperature_c` as the currents are known; None if the file doesn't say."""
        return self.power.nearest_known_c(self.temperature_c)

    @property
    def has_timing(self) -> bool:
        """Whether the simulator can run this core and count its cycles."""
        return self.core != "m55"


TargetLike = Target | str | os.PathLike[str]


def targets() -> list[dict[str, Any]]:
    """The built-in chips, as `implantc targets --json` lists them."""
    return [chip.model_dump(mode="json") for chip in built_in_targets()]


def built_in_targets() -> list[Target]:
    """From the smallest core to the largest."""
    found = [_read(path) for path in _HERE.glob("*.toml")]
    return sorted(found, key=lambda chip: (list(CORE_NAMES).index(chip.core), chip.clock_mhz))


def load_target(target: TargetLike) -> Target:
    """A built-in chip by its name, or your own by the path of its TOML file."""
    return target if isinstance(target, Target) else _read(_find(os.fspath(target)))


def target_text(name: str) -> str:
    """A target's file, with its comments."""
    load_target(name)
    return read_text(_find(name))


def _find(text: str) -> Path:
    names = sorted(path.stem for path in _HERE.glob("*.toml"))
    if text.lower() in names:
        return _HERE / f"{text.lower()}.toml"
    if Path(text).suffix.lower() == ".toml" or Path(text).is_file():
        return Path(text)
    hint = suggest(text.lower(), names)
    raise InputError(f"'{text}' is no built-in target and no TOML file; {hint}")


def _read(path: Path) -> Target:
    content = read_toml(path)
    check_version(path, content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return validate(Target, {"name": path.stem, **content}, str(path))
