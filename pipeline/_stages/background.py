"""Learns how large each lead's waves ordinarily are in this patient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from implantc.core._face import Array
from implantc.pipeline._blocks import Blocks
from implantc.pipeline._stage import (
    Context,
    Drill,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
)
from implantc.pipeline._statements import lines, struct

_BINS = 48  # four to an octave
_LOWEST_UV = 0.25  # about where the first bin begins
# A level over this many times the background is most likely a seizure or an artefact. Only one in
# so many of those is counted, so that a long one can't take over, and a lasting change still does.
_LOUD, _LOUD_STRIDE = 3, 16
_SURGE_ONE = 256
_MOST_SURGE = 2**16


class Background(Stage):
    """A low quantile of each channel's recent levels. Artefacts and seizures only add to a level,
    so they hardly move it, even at the start.

    It also gives `<name>_surge`: how many times its background the loudest channel now is.
    `<name>_depth` is the inverse of that, and so rises with suppression.
    """

    kind: Literal["background"] = "background"
    # The names of the stages that it reads.
    level: str = "level"
    quality: str = "quality"

    quantile: float = Field(0.3, ge=0.05, le=0.95)
    seconds: float = Field(1800, ge=60, le=14_400)  # old levels lose half their weight in this time
    known_seconds: float = Field(40, gt=0, le=60)  # of sound signal, before which it gives:
    assumed_uv: float = Field(10, gt=0, le=1000)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.inputs:
            raise ValueError("name its inputs with `level` and `quality`")
        return self

    def wiring(self, previous: str) -> tuple[str, ...]:
        return (self.level, f"{self.quality}_faults")

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        level, faults = inputs
        require_int32(*inputs)
        if not level.shape == faults.shape == (context.channels, Blocks.of(context).count):
            raise StageError("`level` and `quality` must name stages of those kinds")
        return _BackgroundStep(self, context, level.scale)


@dataclass
class _Lead:
    counts: list[int] = field(default_factory=lambda: [0] * _BINS)
    ordinary: int = 0  # 0 until it is known
    loud_blocks: int = 0


# The firmware's icc_background_t.
_LEAD_DTYPE = np.dtype([("counts", "u2", _BINS), ("ordinary", "i4"), ("loud_blocks", "i4")])


class _BackgroundStep(Step):
    def __init__(self, stage: Background, context: Context, scale: float) -> None:
        self._blocks = Blocks.of(context)
        self._scale = scale
        blocks_a_second = context.rate_hz / self._blocks.length
        self._first_shift = min(max(round(math.log2(_LOWEST_UV / scale)) - 2, 0), 12)
        self._percent = round(100 * stage.quantile)
        self._known = math.ceil(stage.known_seconds * blocks_a_second)
        self._most = min(round(2 * stage.seconds * blocks_a_second), 60_000)
        self._assumed = min(max(round(stage.assumed_uv / scale), 1), 2**24)
        self._leads = [_Lead() for _ in range(context.channels)]
        self.kept = np.dtype([("_leads", _LEAD_DTYPE, (context.channels,))])
        self.drill = Drill(calm=self._known * self._blocks.length)
        self.outputs = {
            "": Port((context.channels,), scale=scale),
            "surge": Port((1,), scale=1 / _SURGE_ONE),
            "depth": Port((1,), scale=1 / _SURGE_ONE),
        }

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        # The stage is all counts, so only its levels need converting.
        levels = np.round(inputs[0] / self._scale).astype(np.int64)
        ordinary, surge, depth = self.run_integer(windows, [levels, *inputs[1:]])
        return [ordinary * self._scale, surge / _SURGE_ONE, depth / _SURGE_ONE]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        levels, faults = inputs
        ordinary = np.zeros(levels.shape[:2], np.int64)
        for row, channel in np.ndindex(*ordinary.shape):
            lead = self._leads[channel]
            self._learn(lead, levels[row, channel][faults[row, channel] == 0].tolist())
            ordinary[row, channel] = lead.ordinary or self._assumed
        means = levels.astype(np.int64).sum(axis=-1) // self._blocks.count
        surge = np.minimum(means * _SURGE_ONE // ordinary, _MOST_SURGE).max(axis=1)
        return [ordinary, surge, _SURGE_ONE**2 // np.maximum(surge, 1)]

    def _learn(self, lead: _Lead, levels: Sequence[int]) -> None:
        for level in levels:
            if lead.ordinary and level > _LOUD * lead.ordinary:
                lead.loud_blocks = (lead.loud_blocks + 1) % _LOUD_STRIDE
                if lead.loud_blocks:
                    continue
            lead.counts[self._bin_of(level)] += 1
        total = sum(lead.counts)
        if total >= self._known:
            lead.ordinary = self._quantile(lead.counts, total)
        if total >= self._most:
            lead.counts = [count // 2 for count in lead.counts]

    def _bin_of(self, level: int) -> int:
        top = max(level >> self._first_shift, 4)
        octave = top.bit_length() - 3
        return min(4 * octave + (top >> octave) - 4, _BINS - 1)

    def _quantile(self, counts: Sequence[int], total: int) -> int:
        rank, index = total * self._percent // 100, 0
        while rank >= counts[index]:
            rank -= counts[index]
            index += 1
        # The levels are taken to be spread evenly over their bin.
        sixteenths = 16 * (4 + index % 4) + 16 * rank // counts[index]
        return (sixteenths << (self._first_shift + index // 4)) >> 4

    def c_code(self, site: Site) -> StageCode:
        channels = len(self._leads)
        fields = {
            "channels": channels,
            "blocks": self._blocks.count,
            "first_shift": self._first_shift,
            "percent": self._percent,
            "known": self._known,
            "most": self._most,
            "assumed": self._assumed,
        }
        params = site.params("icc_background_params_t", fields)
        levels, faults = site.inputs
        ordinary, surge, depth = site.outputs
        return StageCode(
            about="Follows each lead's ordinary level, and gives how far this window is from it.",
            run=lines(
                f"icc_background(state->leads, {params}, {levels}, {faults}, {ordinary});",
                f"{surge}[0] = icc_background_surge({params}, {levels}, {ordinary});",
                f"{depth}[0] = icc_background_depth({surge}[0]);",
            ),
            includes=("icc_background.h",),
            state_type=struct(f"icc_background_t leads[{channels}];"),
        )
