"""How large the brain's own waves are, each half second, whatever else the lead picks up."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from implantc.core._face import Array, fixed
from implantc.pipeline._blocks import Blocks
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, StageError, Step
from implantc.pipeline._statements import lines, struct

_FRACTION_BITS = 8
_POINTS_HZ = 52  # about how many points a second the samples are averaged down to
_SMOOTHING = (1, 2, 1)  # with that averaging, it leaves little above 12 Hz
_TREND_S = 0.5  # a mean over this long holds breathing and drift
_SPAN_S = 1.0  # of a median: a heartbeat fills too little of it to count
_RMS_OVER_MEDIAN = 1.4826  # of the magnitudes of Gaussian noise
_PROFILE_FLOOR = 1 << _FRACTION_BITS  # added before a logarithm, so that silence has one
_MOST_STRIDE = 32  # so that the sums fit 32 bits


class Level(Stage):
    """The median size of the waves from about 1.5 to 10 Hz, scaled to read as a root mean square.

    Muscle, mains hum and stimulation lie above that band, and breathing below it. Each value is
    centred on the block before its own, since the means and the median need samples on both sides.

    For a network, `<name>_profile` has each channel's levels in rising order, as logarithms of µV
    to base 2. It shows how steady the waves are: a seizure's are, and an artefact's aren't.
    """

    kind: Literal["level"] = "level"
    only_input: ClassVar[str | None] = "window"

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        return _LevelStep(context)


class _LevelStep(Step):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._blocks = Blocks.of(context)
        self._gain = 2 ** (_FRACTION_BITS - context.fraction_bits)
        self._stride = round(context.rate_hz / _POINTS_HZ)
        if not 1 <= self._stride <= _MOST_STRIDE:
            raise StageError(f"it needs a rate from 27 to {_POINTS_HZ * _MOST_STRIDE:,} Hz")
        points_hz = context.rate_hz / self._stride
        self._trend = _odd(_TREND_S * points_hz)
        self._span = _odd(_SPAN_S * points_hz)
        # How many points before the window's end each block's median ends.
        self._lags = [self._blocks.end_lag(i) // self._stride for i in range(self._blocks.count)]
        self._points = self._lags[0] + self._span + self._trend - 1 + len(_SMOOTHING) - 1
        if self._points * self._stride > context.window_samples:
            seconds = math.ceil(10 * self._points / points_hz) / 10
            raise StageError(f"with this hop it needs a window of {seconds:g} s; lengthen it")
        scale = _RMS_OVER_MEDIAN * context.uv_per_count / 2**_FRACTION_BITS
        self._scale = scale
        self._log_of_step = round(math.log2(scale) * fixed.ONE)
        shape = (context.channels, self._blocks.count)
        self.outputs = {"": Port(shape, scale=scale), "profile": Port(shape, scale=1 / fixed.ONE)}

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        points = self._groups(inputs[0]).mean(axis=-1)
        smooth = _weighted(points, _SMOOTHING) / sum(_SMOOTHING)
        trend = _weighted(smooth, (1,) * self._trend) / self._trend
        levels = _RMS_OVER_MEDIAN * self._medians(smooth, trend)
        return [levels, np.log2(np.sort(levels) + _PROFILE_FLOOR * self._scale)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        totals = self._groups(inputs[0].astype(np.int64) * self._gain).sum(axis=-1)
        smooth = _weighted(_towards_zero(totals, self._stride), _SMOOTHING) >> 2
        trend = _towards_zero(_weighted(smooth, (1,) * self._trend), self._trend)
        levels = self._medians(smooth, trend)
        return [levels, fixed.log2(np.sort(levels) + _PROFILE_FLOOR) + self._log_of_step]

    def _groups(self, samples: Array) -> Array:
        newest = samples[..., -self._points * self._stride :]
        return newest.reshape(*samples.shape[:-1], self._points, self._stride)

    def _medians(self, smooth: Array, trend: Array) -> Array:
        count = trend.shape[-1]
        sizes = np.abs(smooth[..., self._trend // 2 :][..., :count] - trend)
        spans = [sizes[..., count - lag - self._span : count - lag] for lag in self._lags]
        return np.asarray(np.sort(np.stack(spans, axis=-2))[..., self._span // 2])

    def c_code(self, site: Site) -> StageCode:
        fields = {
            "channels": self._context.channels,
            "window_length": self._context.window_samples,
            "blocks": self._blocks.count,
            "block_length": self._blocks.length,
            "gain": self._gain,
            "stride": self._stride,
            "points": self._points,
            "trend": self._trend,
            "span": self._span,
            "log_of_step": self._log_of_step,
        }
        params = site.params("icc_level_params_t", fields)
        levels, profile = site.outputs
        work = f"ICC_LEVEL_WORK({self._points}, {self._span})"
        return StageCode(
            about="Gives the median size of each channel's waves in each block, and their profile.",
            run=lines(
                f"icc_level({params}, {site.inputs[0]}, scratch->work, {levels});",
                f"icc_level_profile({params}, {levels}, {profile});",
            ),
            includes=("icc_level.h",),
            scratch_type=struct(f"int32_t work[{work}];"),
        )


def _odd(count: float) -> int:
    return 2 * int(count / 2 - 0.25) + 1


def _weighted(values: Array, weights: Sequence[int]) -> Array:
    return np.asarray(sliding_window_view(values, len(weights), axis=-1) @ np.array(weights))


def _towards_zero(totals: Array, divisor: int) -> Array:
    """As C divides."""
    return np.asarray(np.sign(totals) * (np.abs(totals) // divisor))
