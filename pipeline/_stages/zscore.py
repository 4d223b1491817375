"""Brings each channel of each window to a mean of 0 and a standard deviation of 1."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from implantc.core._face import Array
from implantc.pipeline._moments import moments
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, StageError, Step
from implantc.pipeline._statements import FRAMES, Loop, starting_at

_FRACTION_BITS = 16
_ONE_COUNT = 256  # both kinds of window are brought to this, which keeps the mean precise
_RECIPROCAL_BITS = 46
_LONGEST_WINDOW = 2**15


class ZScore(Stage):
    """A deviation under one count is taken as one, so a flat channel gives zeros."""

    kind: Literal["zscore"] = "zscore"
    clip: float = Field(256, gt=0, le=256)  # in standard deviations
    only_input: ClassVar[str | None] = "window"

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        if context.window_samples > _LONGEST_WINDOW:
            raise StageError(f"it takes windows of up to {_LONGEST_WINDOW:,} samples")
        return _ZScoreStep(context, self.clip)


class _ZScoreStep(Step):
    costly = True

    def __init__(self, context: Context, clip: float) -> None:
        self._context = context
        self._clip = clip
        self._limit = round(clip * 2**_FRACTION_BITS)
        self._gain = _ONE_COUNT >> context.fraction_bits
        shape = (context.channels, context.window_samples)
        self.outputs = {"": Port(shape, scale=2.0**-_FRACTION_BITS)}

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        centred = inputs[0] - inputs[0].mean(axis=-1, keepdims=True)
        deviation = np.maximum(centred.std(axis=-1, keepdims=True), self._context.uv_per_count)
        return [np.clip(centred / deviation, -self._clip, self._clip)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        length = self._context.window_samples
        samples = inputs[0].reshape(-1, length).astype(np.int64) * self._gain
        means, deviations = moments(samples)
        centred = samples - means[:, None]
        reciprocals = 2**_RECIPROCAL_BITS // np.maximum(deviations, _ONE_COUNT)[:, None]
        scores = (centred * reciprocals) >> (_RECIPROCAL_BITS - _FRACTION_BITS)
        return [np.clip(scores, -self._limit, self._limit)]

    def c_code(self, site: Site) -> StageCode:
        channel = Loop.over_channels(self._context.channels)
        samples = starting_at(site.inputs[0], channel.times(FRAMES))
        scores = starting_at(site.output, channel.times(FRAMES))
        return StageCode(
            about="Takes out each channel's mean, and divides it by its standard deviation.",
            run=channel.around(
                f"icc_zscore({samples}, {FRAMES}, {self._gain}, {self._limit}, {scores});"
            ),
            includes=("icc_zscore.h",),
        )
