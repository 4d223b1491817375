"""Joins what was measured to a target's figures and a budget."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from implantc.sim._cost.budget import Budget
from implantc.sim._cost.consumption import Draw
from implantc.sim._cost.stack import StackBound
from implantc.sim._cost.work import Work
from implantc.sim._targets import Target


@dataclass(frozen=True)
class Cost:
    """What one window costs: for a network alone one inference, and for an ELF file one run.

    Cycles, and all that follows from them, are estimates. Whatever is unknown is None.
    """

    target: Target
    toolchain: str | None
    flash: dict[str, int]  # bytes, by owner
    ram: dict[str, int]  # the same, without the stack
    work: Work
    hop_s: float | None = None
    budget: Budget = field(default_factory=Budget)
    battery_mah: float | None = None
    fault: str | None = None  # why it couldn't run on this chip
    stack_bounds: dict[str, StackBound] = field(default_factory=dict)  # by public call
    fitting_optimize: str | None = None  # another --optimize, which is within the budget

    @property
    def flash_bytes(self) -> int:
        return sum(self.flash.values())

    @property
    def ram_bytes(self) -> int:
        """Without the stack."""
        return sum(self.ram.values())

    @property
    def stack_bytes(self) -> int | None:
        return self.work.stack_bytes

    @property
    def stack_bound_bytes(self) -> int | None:
        """No call takes more, on any input."""
        return max((bound.bytes for bound in self.stack_bounds.values()), default=None)

    @property
    def instructions(self) -> int | None:
        return self._mean("instructions")

    @property
    def cycles(self) -> int | None:
        """The mean, with pipeline stalls and flash wait states."""
        return self._mean("cycles")

    @property
    def zero_wait_cycles(self) -> int | None:
        """The mean, with no wait state and no stall beyond the core's timing table."""
        return self._mean("zero_wait_cycles")

    @property
    def worst_cycles(self) -> int | None:
        """The worst window seen, hard signals included. It is no bound."""
        return self.work.worst if self.target.has_timing else None

    @property
    def awake_share(self) -> float | None:
        """Of the windows in the mean, those on which stages that sleep ran. None if none sleep."""
        if not (self.work.mean_when("awake") or self.work.mean_when("asleep")):
            return None
        return 1 - self.work.totals.get("asleep_windows", 0) / max(self.work.windows, 1)

    @property
    def draw(self) -> Draw:
        """At the chip's own clock."""
        used = self.ram_bytes + (self.stack_bound_bytes or self.stack_bytes or 0)
        return Draw(self.target, None, self.cycles, self.worst_cycles, self.hop_s, used)

    @property
    def draws(self) -> list[Draw]:
        """At the chip's own clock, and then at each of its other settings."""
        settings = (None, *self.target.power.settings)
        return [dataclasses.replace(self.draw, setting=setting) for setting in settings]

    @property
    def cheapest(self) -> Draw | None:
        """The setting of least power that meets the limit on latency."""
        limit = self.limits.latency_ms
        fit = [draw for draw in self.draws if draw.is_in_time(limit) and draw.power_uw]
        return min(fit, key=lambda draw: draw.power_uw or 0, default=None)

    @property
    def latency_ms(self) -> float | None:
        """From a window's last sample to its result, if all the worst one's work came after it."""
        return self.draw.latency_ms

    @property
    def power_uw(self) -> float | None:
        """The processor's mean power, awake and asleep. No amplifier, ADC or radio is counted."""
        return self.draw.power_uw

    @property
    def kept_ram_bytes(self) -> int | None:
        """Of the banks that stay on in sleep; None if the chip's banks aren't known."""
        kept = self.target.power.banks_for(self.draw.used_ram_bytes)
        return sum(bank.bytes for bank in kept) if self.target.power.banks else None

    @property
    def battery_days(self) -> float | None:
        if self.battery_mah is None or not (current_ua := self.draw.current_ua):
            return None
        return 1000 * self.battery_mah / current_ua / 24

    @property
    def limits(self) -> Budget:
        return self.budget.on(self.target, self.hop_s)

    @property
    def fits(self) -> bool:
        """Whether the chip has the memory, whatever the budget."""
        return (
            self.fault is None
            and self.flash_bytes <= self.target.flash_bytes
            and self.ram_bytes + (self.stack_bytes or 0) <= self.target.ram_bytes
        )

    @property
    def overruns(self) -> list[str]:
        """A sentence for each limit that is exceeded: by how much, and what costs most."""
        sentences = [*self.exceeded.values(), *([self.fault] if self.fault else [])]
        if self.fitting_optimize:
            sentences[-1] += f" It fits if exported with --optimize {self.fitting_optimize}."
        return sentences

    @property
    def exceeded(self) -> dict[str, str]:
        """The sentence of each limit that is exceeded, by the limit's name."""
        limits = self.limits
        ram = {**self.ram, "stack": self.stack_bytes or 0}
        work = self.work
        time = work.stages if len(work.stages) > 1 else work.layers or work.functions
        checks: list[tuple[str, float | None, float | None, str, Mapping[str, float]]] = [
            ("Flash", self.flash_bytes, limits.flash_bytes, "bytes", self.flash),
            ("RAM", sum(ram.values()), limits.ram_bytes, "bytes", ram),
            ("Latency", self.latency_ms, limits.latency_ms, "ms", time),
            ("Power", self.power_uw, limits.power_uw, "µW", self._power_parts(time)),
        ]
        return {
            what: _overrun(what, used, limit, unit, parts)
            for what, used, limit, unit, parts in checks
            if used is not None and limit is not None and used > limit
        }

    @property
    def within_budget(self) -> bool | None:
        """None if nothing is over, but a limit couldn't be checked."""
        if self.overruns:
            return False
        limits = self.limits
        pairs = (
            (limits.ram_bytes, self.stack_bytes),
            (limits.latency_ms, self.latency_ms),
            (limits.power_uw, self.power_uw),
        )
        return None if any(limit and used is None for limit, used in pairs) else True

    def to_json(self) -> dict[str, Any]:
        """The figures for one window, as `implantc profile --json` prints them."""
        work, timed = self.work, self.target.has_timing
        hard = work.hard_signals.items()
        draw, cheapest, limit_ms = self.draw, self.cheapest, self.limits.latency_ms
        all_ram = dataclasses.replace(draw, used_ram_bytes=self.target.ram_bytes)
        return {
            "target": self.target.name,
            "core": self.target.core,
            "clock_mhz": self.target.clock_mhz,
            "toolchain": self.toolchain,
            "estimated": True,
            "windows": work.windows,
            "hop_s": self.hop_s,
            "instructions": self.instructions,
            "worst_instructions": None if timed else work.worst,
            "cycles": self.cycles,
            "zero_wait_cycles": self.zero_wait_cycles,
            "stall_cycles": self._mean("stall_cycles"),
            "wait_cycles": self._mean("wait_cycles"),
            "median_cycles": work.spread.percentile(50) if timed else None,
            "p99_cycles": work.spread.percentile(99) if timed else None,
            "worst_cycles": self.worst_cycles,
            "awake_cycles": work.mean_when("awake"),
            "asleep_cycles": work.mean_when("asleep"),
            "awake_share": self.awake_share,
            "hard_signals": [{"name": name, "cycles": n if timed else None} for name, n in hard],
            "latency_ms": self.latency_ms,
            "duty_cycle": draw.duty_cycle,
            "energy_uj": draw.energy_uj,
            "power_uw": self.power_uw,
            "temperature_c": self.target.temperature_c,
            "power_temperature_c": self.target.power_temperature_c,
            "kept_ram_bytes": self.kept_ram_bytes,
            "all_ram_power_uw": all_ram.power_uw,
            "settings": [each.to_json(limit_ms) for each in self.draws],
            "cheapest_setting": cheapest and cheapest.to_json(limit_ms),
            "battery_mah": self.battery_mah,
            "battery_days": self.battery_days,
            "flash_bytes": self.flash_bytes,
            "ram_bytes": self.ram_bytes,
            "stack_bytes": self.stack_bytes,
            "stack_bound_bytes": self.stack_bound_bytes,
            "stack_bounds": [
                {"name": call, "bytes": bound.bytes, "through": list(bound.functions[1:])}
                for call, bound in self.stack_bounds.items()
            ],
            "stages": self._cycle_rows(work.stages),
            "layers": self._cycle_rows(work.layers),
            "functions": self._cycle_rows(_largest_first(work.functions)),
            "flash": _byte_rows(self.flash),
            "ram": _byte_rows(self.ram),
            "budget": dataclasses.asdict(self.limits),
            "fits": self.fits,
            "within_budget": self.within_budget,
            "overruns": self.overruns,
            "fitting_optimize": self.fitting_optimize,
        }

    def _mean(self, total: str) -> int | None:
        return self.work.mean(self.work.totals.get(total))

    def _cycle_rows(self, sums: Mapping[str, int]) -> list[dict[str, Any]]:
        return [{"name": name, "cycles": self.work.mean(total)} for name, total in sums.items()]

    def _power_parts(self, time: Mapping[str, int]) -> dict[str, float]:
        """Each part's share of the mean current."""
        current, asleep = self.draw.current_ua, self.draw.asleep_ua
        if current is None or asleep is None:
            return {}
        for_a_cycle = (current - asleep) / (sum(time.values()) or 1)
        return {**{name: cycles * for_a_cycle for name, cycles in time.items()}, "sleep": asleep}


def merge_costs(costs: Iterable[Cost]) -> Cost:
    """The cost over several recordings, for one bundle on one target. Give at least one."""
    return functools.reduce(
        lambda total, cost: dataclasses.replace(total, work=total.work.joined(cost.work)), costs
    )


def _overrun(what: str, used: float, limit: float, unit: str, parts: Mapping[str, float]) -> str:
    def amount(value: float) -> str:
        return f"{value:,.0f}" if unit == "bytes" or value >= 1000 else f"{value:.4g}"

    sentence = (
        f"{what} is over budget by {amount(used - limit)} {unit}: "
        f"it takes {amount(used)}, and the limit is {amount(limit)}"
    )
    if not sum(parts.values()):
        return f"{sentence}."
    largest = max(parts, key=lambda name: parts[name])
    share = parts[largest] / sum(parts.values())
    return f"{sentence}; the largest part is {largest}, at {share:.0%}."


def _largest_first(parts: Mapping[str, int]) -> dict[str, int]:
    return dict(sorted(parts.items(), key=lambda part: (-part[1], part[0])))


def _byte_rows(parts: Mapping[str, int]) -> list[dict[str, Any]]:
    return [{"name": name, "bytes": size} for name, size in _largest_first(parts).items()]
