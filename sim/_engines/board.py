"""The board engine: the bundle's C on real hardware, which counts its own cycles."""

from dataclasses import dataclass, field
from typing import Any

from implantc.sim._board.line import Port, SerialLine
from implantc.sim._cost import Cost
from implantc.sim._cost.work import Spread
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.streamed import StreamedMachine
from implantc.sim._harness.protocol import Harness

# A silent board is given this long, and then the time in which a call would count as hung.
LEAST_PATIENCE_S = 5.0
_CYCLES_AN_INSTRUCTION = 2


@dataclass(frozen=True)
class BoardTiming:
    """The cycles that a board counted for its windows, and the frames that were sent again."""

    spread: Spread = field(default_factory=Spread)
    cycles: int = 0
    retries: int = 0

    def joined(self, other: "BoardTiming") -> "BoardTiming":
        spread = self.spread.joined(other.spread)
        return BoardTiming(spread, self.cycles + other.cycles, self.retries + other.retries)

    def to_json(self, estimate: Cost | None) -> dict[str, Any]:
        """A board whose counter stands still has measured nothing."""
        spread = self.spread if self.cycles else Spread()
        mean = round(self.cycles / spread.windows) if self.cycles else None
        estimated = estimate.cycles if estimate else None
        return {
            "windows": self.spread.windows,
            "retries": self.retries,
            "cycles": mean,
            "median_cycles": spread.percentile(50),
            "p99_cycles": spread.percentile(99),
            "worst_cycles": spread.most,
            "estimate_error": estimated / mean - 1 if estimated and mean else None,
        }


class BoardMachine(StreamedMachine):
    def __init__(self, firmware: Firmware, port: Port) -> None:
        most_cycles = _CYCLES_AN_INSTRUCTION * firmware.program.most_instructions
        patience_s = LEAST_PATIENCE_S + most_cycles / firmware.target.clock_mhz / 1e6
        self._line = SerialLine(port, firmware.program, patience_s)
        # Its ticks are cycles, and are kept as they come.
        super().__init__(firmware, Harness(self._line, instructions_per_tick=1))

    def timing(self) -> BoardTiming:
        return BoardTiming(self._spread, self._instructions, self._line.retries)
