"""What a user may say about how recordings are to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from implantc.core import InputError
from implantc.recordings._signals import MAX_RATE_HZ, MIN_RATE_HZ
from implantc.recordings._units import microvolts_in


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read recordings.

    `channels` chooses or derives channels, such as ["Fp2-F8", "T8-F8"]. `unit` (nV, uV, mV or V)
    and `rate_hz` supply what a file doesn't say. `events` is a file of labels, used in place of
    any others. `label_map` gives the label for a text, as {"GTCS?": "seizure"}, as
    "GTCS?=seizure,button=ignore", or as the path of a table of two columns or a TOML file.
    """

    channels: Sequence[str] | None = None
    unit: str | None = None
    rate_hz: float | None = None
    events: str | Path | None = None
    label_map: Mapping[str, str] | str | Path | None = None

    def __post_init__(self) -> None:
        if self.channels is not None:
            given = self.channels.split(",") if isinstance(self.channels, str) else self.channels
            names = tuple(name.strip() for name in given if name.strip())
            if not names:
                raise InputError("--channels names no channel; write it as Fp2-F8,T8-F8.")
            object.__setattr__(self, "channels", names)
        if self.unit is not None and microvolts_in(self.unit) is None:
            raise InputError(f"--unit '{self.unit}' isn't a voltage; give nV, uV, mV or V.")
        if self.rate_hz is not None and not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"--rate is {self.rate_hz:g}; give samples a second, "
                f"above 0 and at most {MAX_RATE_HZ:,}."
            )
