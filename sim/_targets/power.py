"""What a chip draws, at a temperature, at each of its clock settings, and with some RAM off."""

from typing import Self

from pydantic import Field, model_validator

from implantc.core._face import Settings

ONE_LINE = r"^[^\x00-\x1f]*$"


class Setting(Settings):
    """Another clock, with the core voltage that it needs."""

    name: str = Field(min_length=1, max_length=60, pattern=ONE_LINE)
    clock_mhz: float = Field(ge=0.001, le=10_000)
    run_ua_per_mhz: float = Field(gt=0, le=1e6)
    warm_run_ua_per_mhz: float | None = Field(None, gt=0, le=1e6)


class Banks(Settings):
    """Equal parts of RAM, each of which can be switched off in sleep."""

    bytes: int = Field(ge=1)
    count: int = Field(1, ge=1, le=4096)
    sleep_ua: float = Field(ge=0, le=1e6)  # of each one that is kept
    warm_sleep_ua: float | None = Field(None, ge=0, le=1e6)


class Power(Settings):
    """Currents are for `at_c`, and their `warm_` twins for `warm_c`. One left out is unknown."""

    volts: float | None = Field(None, gt=0, le=100)
    run_ua_per_mhz: float | None = Field(None, gt=0, le=1e6)
    sleep_ua: float | None = Field(None, ge=0, le=1e6)  # with all `banks` off
    at_c: float | None = Field(None, ge=-60, le=200)
    warm_c: float | None = Field(None, ge=-60, le=200)
    warm_run_ua_per_mhz: float | None = Field(None, gt=0, le=1e6)
    warm_sleep_ua: float | None = Field(None, ge=0, le=1e6)
    settings: tuple[Setting, ...] = ()
    banks: tuple[Banks, ...] = ()  # from the lowest address

    @model_validator(mode="after")
    def _check_temperatures(self) -> Self:
        if self.warm_c is not None and (self.at_c is None or self.at_c >= self.warm_c):
            raise ValueError("warm_c needs an at_c that is lower")
        twins = [
            ("run_ua_per_mhz", self.run_ua_per_mhz, self.warm_run_ua_per_mhz),
            ("sleep_ua", self.sleep_ua, self.warm_sleep_ua),
            *(("run_ua_per_mhz", s.run_ua_per_mhz, s.warm_run_ua_per_mhz) for s in self.settings),
            *(("sleep_ua", b.sleep_ua, b.warm_sleep_ua) for b in self.banks),
        ]
        for key, cool, warm in twins:
            if warm is not None and (self.warm_c is None or cool is None):
                raise ValueError(f"warm_{key} needs both warm_c and {key}")
            if warm is None and self.warm_c is not None and cool is not None:
                raise ValueError(f"warm_c is given, so every {key} needs a warm_{key} beside it")
        return self

    def nearest_known_c(self, temperature_c: float) -> float | None:
        """The temperature that currents are given for: nothing is extrapolated."""
        if self.at_c is None or self.warm_c is None:
            return self.at_c
        return min(max(temperature_c, self.at_c), self.warm_c)

    def running(self, temperature_c: float, setting: Setting | None = None) -> float | None:
        """In µA/MHz, at this setting or else at the chip's own clock."""
        source = setting or self
        if source.run_ua_per_mhz is None:
            return None
        return self._at(temperature_c, source.run_ua_per_mhz, source.warm_run_ua_per_mhz)

    def asleep(self, temperature_c: float, used_bytes: int) -> float | None:
        """In µA, with only the banks kept that hold this much."""
        if self.sleep_ua is None:
            return None
        kept = self.banks_for(used_bytes)
        cool = self.sleep_ua + sum(bank.sleep_ua for bank in kept)
        if self.warm_sleep_ua is None:
            return cool
        warm = self.warm_sleep_ua + sum(bank.warm_sleep_ua or 0 for bank in kept)
        return self._at(temperature_c, cool, warm)

    def banks_for(self, used_bytes: int) -> list[Banks]:
        """An entry for each bank that the first `used_bytes` of RAM reach into."""
        kept: list[Banks] = []
        for bank in (banks for banks in self.banks for _ in range(banks.count)):
            if used_bytes > 0:
                kept.append(bank)
                used_bytes -= bank.bytes
        return kept

    def _at(self, temperature_c: float, cool: float, warm: float | None) -> float:
        """Leakage grows by the same factor with each degree."""
        known_c = self.nearest_known_c(temperature_c)
        if warm is None or known_c is None or self.at_c is None or self.warm_c is None:
            return cool
        share = (known_c - self.at_c) / (self.warm_c - self.at_c)
        return float(cool ** (1 - share) * warm**share)
