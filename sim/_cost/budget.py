"""The limits that firmware is held to."""

import dataclasses
import math
from dataclasses import dataclass

from implantc.core import InputError
from implantc.sim._targets import Target

# By default the worst window must be done within this share of the hop.
_SHARE_OF_HOP = 0.25


@dataclass(frozen=True)
class Budget:
    """Limits. Left out, they are the target's flash and RAM, a quarter of the hop, and any power.

    `ram_bytes` covers the stack too. A limit can't allow more memory than the target has.
    """

    flash_bytes: int | None = None
    ram_bytes: int | None = None
    latency_ms: float | None = None
    power_uw: float | None = None

    def __post_init__(self) -> None:
        for name, limit in dataclasses.asdict(self).items():
            if limit is not None:
                check_positive(f"The budget's {name}", limit)

    def on(self, target: Target, hop_s: float | None) -> "Budget":
        """With the defaults filled in."""
        return Budget(
            min(self.flash_bytes or target.flash_bytes, target.flash_bytes),
            min(self.ram_bytes or target.ram_bytes, target.ram_bytes),
            self.latency_ms or (1000 * hop_s * _SHARE_OF_HOP if hop_s else None),
            self.power_uw,
        )

    def check_measurable(self, target: Target, hop_s: float | None) -> None:
        """Fail if a limit was asked for that could never be checked, and so would never fail."""
        if (self.latency_ms or self.power_uw) and not target.has_timing:
            raise InputError(
                f"There is no timing model for the core of {target.name}, so a limit on latency "
                "or power can't be checked; leave it out, or choose another target."
            )
        power = target.power
        if self.power_uw and None in (power.volts, power.run_ua_per_mhz, power.sleep_ua):
            raise InputError(
                f"The currents of {target.name} aren't known, so a limit on power can't be "
                "checked; give them in a target file of your own."
            )
        if self.power_uw and hop_s is None:
            raise InputError("A limit on power needs to know how often this runs; give --hop.")


def check_positive(name: str, value: float) -> None:
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} is {value}; give a number above 0.")
