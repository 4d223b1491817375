"""The time and the current that some work takes at one setting of a chip."""

from dataclasses import dataclass
from typing import Any

from implantc.sim._targets import Target
from implantc.sim._targets.power import Setting


@dataclass(frozen=True)
class Draw:
    """Whatever is unknown is None."""

    target: Target
    setting: Setting | None  # None for the chip's own clock
    cycles: int | None
    worst_cycles: int | None
    hop_s: float | None
    used_ram_bytes: int

    @property
    def clock_mhz(self) -> float:
        return (self.setting or self.target).clock_mhz

    @property
    def latency_ms(self) -> float | None:
        return None if self.worst_cycles is None else self.worst_cycles / self.clock_mhz / 1000

    @property
    def duty_cycle(self) -> float | None:
        if self.cycles is None or self.hop_s is None:
            return None
        return self.cycles / self.clock_mhz / 1e6 / self.hop_s

    @property
    def energy_uj(self) -> float | None:
        """Of a mean window's work, without the sleep after it."""
        running, volts = self._run_ua_per_mhz, self.target.power.volts
        if self.cycles is None or running is None or volts is None:
            return None
        return self.cycles / 1e6 * running * volts

    @property
    def asleep_ua(self) -> float | None:
        """The part of the mean current that is drawn in sleep."""
        sleeping = self.target.power.asleep(self.target.temperature_c, self.used_ram_bytes)
        if sleeping is None or self.duty_cycle is None:
            return None
        return (1 - min(self.duty_cycle, 1)) * sleeping

    @property
    def current_ua(self) -> float | None:
        running, duty, asleep = self._run_ua_per_mhz, self.duty_cycle, self.asleep_ua
        if running is None or duty is None or asleep is None:
            return None
        return min(duty, 1) * running * self.clock_mhz + asleep

    @property
    def power_uw(self) -> float | None:
        current, volts = self.current_ua, self.target.power.volts
        return None if current is None or volts is None else current * volts

    def is_in_time(self, latency_ms: float | None) -> bool:
        """Whether it keeps up with the windows, and ends the worst one within this limit."""
        if self.latency_ms is None or (self.duty_cycle or 0) > 1:
            return False
        return latency_ms is None or self.latency_ms <= latency_ms

    def to_json(self, latency_ms: float | None) -> dict[str, Any]:
        return {
            "name": self.setting.name if self.setting else None,
            "clock_mhz": self.clock_mhz,
            "latency_ms": self.latency_ms,
            "in_time": None if self.latency_ms is None else self.is_in_time(latency_ms),
            "energy_uj": self.energy_uj,
            "power_uw": self.power_uw,
        }

    @property
    def _run_ua_per_mhz(self) -> float | None:
        return self.target.power.running(self.target.temperature_c, self.setting)
