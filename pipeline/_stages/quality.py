"""Tells a dead, saturated or disconnected lead, and lost packets, from a quiet brain."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from implantc.core._face import Array
from implantc.pipeline._blocks import Blocks
from implantc.pipeline._events import EVENT_DTYPE, NO_EVENT, EventState, Report, event_port
from implantc.pipeline._faults import Fault
from implantc.pipeline._runs import RUN_DTYPE, Run
from implantc.pipeline._stage import (
    LOST_SAMPLE,
    Context,
    Drill,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
)
from implantc.pipeline._statements import lines, struct

EVENT_LABELS = ("dead_lead", "saturated_lead", "disconnected_lead", "lost_packets")
_RAIL = 32_000  # of a 16-bit converter
_MAINS_HZ = (50, 60)
_LAG_S = 0.018  # about a cycle of either mains, so that faint hum doesn't hide a faint brain
_ONE = 64  # the fixed-point unit of a cosine
_HUM_RATIO = 20  # of all power to what isn't mains, for an open lead
# The faults that make up each of the first three kinds of event.
_EVENT_FAULTS = ((Fault.DEAD, Fault.FAINT), (Fault.SATURATED,), (Fault.DISCONNECTED,))


class Quality(Stage):
    """Gives 1 for a window whose newest hop has no fault, each block's fault, and events.

    It reads the unfiltered samples, as filters hide both a rail and mains hum.
    """

    kind: Literal["quality"] = "quality"
    can_sleep: ClassVar[bool] = False
    # All of these are root mean squares. A lead under `noise_uv`, whose samples share under
    # `live_uv` with their neighbours, is dead if it is an amplifier's noise, which shares nothing
    # with samples 18 ms away; or if it is flat or a faint tone, with slow waves under `flat_uv`.
    flat_uv: float = Field(0.2, ge=0, le=1000)
    live_uv: float = Field(0.45, ge=0, le=1000)
    noise_uv: float = Field(3, ge=0, le=1000)
    hum_uv: float = Field(10, gt=0, le=10_000)  # the least mains hum that marks an open lead
    # Hum beside more signal than this is no open lead. If left out, only their ratio counts.
    beside_hum_uv: float | None = Field(None, gt=0, le=1000)
    tells_faint: bool = False  # whether a dead block that isn't flat has a fault of its own
    min_seconds: float = Field(1, ge=0, le=3600)  # shorter faults aren't reported as events
    only_input: ClassVar[str | None] = "raw"

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        return _QualityStep(self, context)


class _QualityStep(Step):
    kept = np.dtype([("_runs", RUN_DTYPE, len(_EVENT_FAULTS)), ("_losses", RUN_DTYPE)])

    def __init__(self, stage: Quality, context: Context) -> None:
        self._context = context
        self._blocks = Blocks.of(context)
        self._flat_sum = self._sum_of_squares("flat_uv", stage.flat_uv)
        self._lag = min(max(round(_LAG_S * context.rate_hz), 2), self._blocks.length // 2)
        self._live_sum = self._sum_of_squares("live_uv", stage.live_uv, math.sqrt(2))
        self._noise_sum = self._sum_of_squares("noise_uv", stage.noise_uv)
        self._hum_sum = self._sum_of_squares("hum_uv", stage.hum_uv)
        self._beside_hum_sum = -1  # no limit
        if stage.beside_hum_uv is not None:
            self._beside_hum_sum = self._sum_of_squares("beside_hum_uv", stage.beside_hum_uv)
        self._rail = _RAIL >> (16 - context.adc_bits)
        self._faint = Fault.FAINT if stage.tells_faint else Fault.DEAD
        self._twice_cosines = [
            round(2 * _ONE * math.cos(2 * math.pi * hz / context.rate_hz)) for hz in _MAINS_HZ
        ]
        self._min_frames = round(stage.min_seconds * context.rate_hz)
        self._runs = [Run(self._min_frames) for _ in _EVENT_FAULTS]
        self._losses = Run(0)
        self.drill = Drill(fault=self._min_frames)
        self.outputs = {
            "": Port((1,)),
            "faults": Port((context.channels, self._blocks.count)),
            "events": event_port(*EVENT_LABELS, scored=False, faults=True),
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
        blocks = self._blocks.cut(inputs[0]).astype(np.int64)
        if self._context.bridge_frames:
            lost = blocks == LOST_SAMPLE
            faults = self._classify(_held(blocks, lost))
            faults[8 * lost.sum(axis=-1) > self._blocks.length] = Fault.LOST
        else:
            faults = self._classify(blocks)
        reports = [
            [*self._report_faults(timing, kinds), self._report_loss(timing, raw[0])]
            for timing, kinds, raw in zip(windows.tolist(), faults, inputs[0], strict=True)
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
        most_beside = power // _HUM_RATIO
        if self._beside_hum_sum >= 0:
            most_beside = np.minimum(most_beside, self._beside_hum_sum)
        for twice_cosine in self._twice_cosines:
            # For a pure tone, sides = 2 cos(w) * middle. What that leaves over isn't the tone.
            rest = _ONE**2 * side_power - 2 * _ONE * twice_cosine * likeness
            rest += twice_cosine**2 * power
            hum |= rest < (2 * _ONE - twice_cosine) ** 2 * most_beside

        dead = faint & ((4 * memory < power) | (slow_power < self._flat_sum))
        conditions = [
            8 * (np.abs(blocks) >= self._rail).sum(axis=-1) >= length,
            dead & (power < self._flat_sum),
            dead,
            hum & (power > self._hum_sum),
        ]
        return np.select(conditions, [Fault.SATURATED, Fault.DEAD, self._faint, Fault.DISCONNECTED])

    def _report_faults(self, timing: tuple[int, int, bool], faults: Array) -> list[Report]:
        now, _, restarted = timing
        reports = []
        rows = faults.T.tolist()
        for kinds, run in zip(_EVENT_FAULTS, self._runs, strict=True):
            found = [block for block, row in enumerate(rows) if any(kind in row for kind in kinds)]
            stretch = None
            if found:
                onset = now - self._blocks.end_lag(found[0]) - self._blocks.length
                stretch = (onset, now - self._blocks.end_lag(found[-1]))
            reports.append(run.follow(stretch, restarted))
        return reports

    def _report_loss(self, timing: tuple[int, int, bool], raw: Array) -> Report:
        now, lost, _ = timing
        start = now - self._context.window_samples
        if not self._context.bridge_frames:
            # The gap is only known once it is over, and the first window after it is whole.
            return (start - lost, lost, EventState.ENDED.value, 0) if lost else NO_EVENT
        if not lost:
            return self._losses.follow(None, False)
        places = np.flatnonzero(raw == LOST_SAMPLE)[-lost:].tolist()
        before = lost - len(places)  # the window's start
        onset = start - before if before else start + places[0]
        return self._losses.follow((onset, start + places[-1] + 1 if places else start), False)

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
            "beside_hum_sum": self._beside_hum_sum,
            "rail": self._rail,
            "faint": self._faint.value,
            "bridged": int(self._context.bridge_frames > 0),
            "twice_cosine_50": self._twice_cosines[0],
            "twice_cosine_60": self._twice_cosines[1],
            "min_frames": self._min_frames,
        }
        params = site.params("icc_quality_params_t", fields)
        usable, faults, events = site.outputs
        raw = site.inputs[0]
        return StageCode(
            about="Gives 1 if every lead is sound, and each block's fault, and follows the faults.",
            run=lines(
                f"{usable}[0] = icc_quality_check({params}, {raw}, scratch->block, {faults});",
                f"icc_quality_follow(state, {params}, {faults}, result->end_frame, "
                f"result->restarted != 0, {events});",
                f"icc_quality_follow_loss(state, {params}, {raw}, result->end_frame, "
                f"result->lost_frames, &{events}[ICC_FAULT_KINDS]);",
            ),
            includes=("icc_quality.h",),
            state_type="icc_quality_t",
            scratch_type=struct(f"int16_t block[{self._blocks.length}];"),
        )


def _held(blocks: Array, lost: Array) -> Array:
    """Each lost sample as the one before it, or at a block's start as the first that came."""
    places = np.where(lost, np.argmin(lost, axis=-1)[..., None], np.arange(blocks.shape[-1]))
    return np.take_along_axis(blocks, np.maximum.accumulate(places, axis=-1), axis=-1)
