"""Tells a dead, saturated or disconnected lead, and lost packets, from a quiet brain."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from implantc.core._arrays import Array
from implantc.pipeline._blocks import Blocks
from implantc.pipeline._events import EVENT_DTYPE, NO_EVENT, EventState, Report, event_port
from implantc.pipeline._runs import Run
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, StageError, Step

EVENT_LABELS = ("dead_lead", "saturated_lead", "disconnected_lead", "lost_packets")
_RAIL = 32_000
_MAINS_HZ = (50, 60)
_LAG_S = 0.018  # about a cycle of either mains, so that faint hum doesn't hide a faint brain
_ONE = 64  # the fixed-point unit of a cosine
_HUM_RATIO = 20  # of all power to what isn't mains, for an open lead


class Fault(IntEnum):
    NONE = 0
    DEAD = 1
    SATURATED = 2
    DISCONNECTED = 3


class Quality(Stage):
    """Gives 1 for a window whose newest hop has no fault, each block's fault, and events.

    It reads the unfiltered samples, as filters hide both a rail and mains hum.
    """

    kind: Literal["quality"] = "quality"
    # All of these are root mean squares. A lead under `noise_uv`, whose samples share under
    # `live_uv` with their neighbours, is dead if it is an amplifier's noise, which shares nothing
    # with samples 18 ms away; or if it is flat or a faint tone, with slow waves under `flat_uv`.
    flat_uv: float = Field(0.2, ge=0, le=1000)
    live_uv: float = Field(0.45, ge=0, le=1000)
    noise_uv: float = Field(3, ge=0, le=1000)
    hum_uv: float = Field(10, gt=0, le=10_000)  # the least mains hum that marks an open lead
    min_seconds: float = Field(1, ge=0, le=3600)  # shorter faults aren't reported as events
    only_input: ClassVar[str | None] = "raw"

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        return _QualityStep(self, context)


class _QualityStep(Step):
    def __init__(self, stage: Quality, context: Context) -> None:
        self._context = context
        self._blocks = Blocks.of(context)
        self._flat_sum = self._sum_of_squares("flat_uv", stage.flat_uv)
        self._lag = min(max(round(_LAG_S * context.rate_hz), 2), self._blocks.length // 2)
        self._live_sum = self._sum_of_squares("live_uv", stage.live_uv, math.sqrt(2))
        self._noise_sum = self._sum_of_squares("noise_uv", stage.noise_uv)
        self._hum_sum = self._sum_of_squares("hum_uv", stage.hum_uv)
        self._twice_cosines = [
            round(2 * _ONE * math.cos(2 * math.pi * hz / context.rate_hz)) for hz in _MAINS_HZ
        ]
        self._min_frames = round(stage.min_seconds * context.rate_hz)
        self._runs = {fault: Run(self._min_frames) for fault in Fault if fault != Fault.NONE}
        self.outputs = {
            "": Port((1,)),
            "faults": Port((context.channels, self._blocks.count)),
            "events": event_port(*EVENT_LABELS),
        }

    def _sum_of_squares(self, key: str, rms_uv: float, gain: float = 1) -> int:
        counts = rms_uv * gain / self._context.uv_per_count
        total = round(counts**2 * (self._blocks.length - 2))
        if total >= 2**31:
            most = rms_uv * math.sqrt(2**31 / total)
            raise StageError(f"at this rate and `uv_per_count`, `{key}` must be under {most:.4g}")
        return total

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        # Raw samples are whole counts, so the definition is the integer one.
        return self.run_integer(windows, [np.round(inputs[0] / self._context.uv_per_count)])

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        faults = self._classify(self._blocks.cut(inputs[0]).astype(np.int64))
        reports = [
            self._report(timing, blocks)
            for timing, blocks in zip(windows.tolist(), faults, strict=True)
        ]
        usable = np.asarray(~faults.any(axis=(1, 2)))
        return [usable, faults, np.array(reports, EVENT_DTYPE)]

    def _classify(self, blocks: Array) -> Array:
        length = self._blocks.length
        centred = blocks - (blocks.sum(axis=-1, keepdims=True) + length // 2) // length
        middle, sides = centred[..., 1:-1], centred[..., :-2] + centred[..., 2:]
        power = (middle * middle).sum(axis=-1)
        likeness = (middle * sides).sum(axis=-1)
        side_power = (sides * sides).sum(axis=-1)
        memory = (centred[..., self._lag :] * centred[..., : -self._lag]).sum(axis=-1)
        span = 2 * self._lag
        stretches = centred[..., : length // span * span].reshape(*power.shape, -1, span)
        slow_power = (stretches.sum(axis=-1) ** 2).sum(axis=-1) // span
        faint = (likeness < self._live_sum) & (power < self._noise_sum)

        hum = np.zeros(power.shape, bool)
        for twice_cosine in self._twice_cosines:
            # For a pure tone, sides = 2 cos(w) * middle. What that leaves over isn't the tone.
            rest = _ONE**2 * side_power - 2 * _ONE * twice_cosine * likeness
            rest += twice_cosine**2 * power
            hum |= rest < (2 * _ONE - twice_cosine) ** 2 * (power // _HUM_RATIO)

        conditions = [
            8 * (np.abs(blocks) >= _RAIL).sum(axis=-1) >= length,
            faint & ((4 * memory < power) | (slow_power < self._flat_sum)),
            hum & (power > self._hum_sum),
        ]
        return np.select(conditions, [Fault.SATURATED, Fault.DEAD, Fault.DISCONNECTED])

    def _report(self, timing: tuple[int, int, bool], faults: Array) -> list[Report]:
        now, lost, restarted = timing
        reports = []
        for fault, run in self._runs.items():
            found = np.flatnonzero((faults == fault).any(axis=0)).tolist()
            stretch = None
            if found:
                onset = now - self._blocks.end_lag(found[0]) - self._blocks.length
                stretch = (onset, now - self._blocks.end_lag(found[-1]))
            reports.append(run.follow(stretch, restarted))
        onset = now - self._context.window_samples - lost
        return [*reports, (onset, lost, EventState.ENDED.value, 0) if lost else NO_EVENT]

    def c_code(self, site: Site) -> StageCode:
        fields = {
            "channels": self._context.channels,
            "window_length": self._context.window_samples,
            "blocks": self._blocks.count,
            "block_length": self._blocks.length,
            "lag": self._lag,
            "flat_sum": self._flat_sum,
            "live_sum": self._live_sum,
            "noise_sum": self._noise_sum,
            "hum_sum": self._hum_sum,
            "twice_cosine_50": self._twice_cosines[0],
            "twice_cosine_60": self._twice_cosines[1],
            "min_frames": self._min_frames,
        }
        params = site.constants.struct(f"{site.prefix}_params", "icc_quality_params_t", fields)
        usable, faults, events = site.outputs
        return StageCode(
            run=f"{usable}[0] = icc_quality_check(&{params}, {site.inputs[0]}, {faults});\n"
            f"icc_quality_follow({site.state}, &{params}, {faults},\n"
            f"    result->end_frame, result->lost_frames, {events});",
            includes=("icc_quality.h",),
            state_type="icc_quality_t",
        )
