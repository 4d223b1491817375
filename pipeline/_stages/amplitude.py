"""The root mean square of each half second of the newest hop, about its own mean."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._blocks import Blocks
from implantc.pipeline._moments import moments
from implantc.pipeline._stage import Context, Port, Site, Stage, StageCode, Step
from implantc.pipeline._statements import FRAMES, Loop, element, lines, starting_at

_FRACTION_BITS = 8


class Amplitude(Stage):
    """Taking out each block's mean discounts breathing, and a filter's ringing after a seizure."""

    kind: Literal["amplitude"] = "amplitude"
    only_input: ClassVar[str | None] = "window"

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        return _AmplitudeStep(context)


class _AmplitudeStep(Step):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._blocks = Blocks.of(context)
        self._gain = 2 ** (_FRACTION_BITS - context.fraction_bits)
        scale = context.uv_per_count / 2**_FRACTION_BITS
        self.outputs = {"": Port((context.channels, self._blocks.count), scale=scale)}

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [self._blocks.cut(inputs[0]).std(axis=-1)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        blocks = self._blocks.cut(inputs[0]).astype(np.int64) * self._gain
        return [moments(blocks.reshape(-1, self._blocks.length))[1]]

    def c_code(self, site: Site) -> StageCode:
        count, length = self._blocks.count, self._blocks.length
        channel, each = Loop.over_channels(self._context.channels), Loop("block", count)
        skipped = self._context.window_samples - count * length
        samples = starting_at(site.inputs[0], channel.times(FRAMES), skipped, each.times(length))
        deviation = element(site.output, channel.times(count), each.index)
        measure = lines(
            f"const int32_t *samples = {samples};",
            f"{deviation} = icc_moments(samples, {length}, {self._gain}).deviation;",
        )
        return StageCode(
            about="Gives each channel's standard deviation, in each block of the newest hop.",
            run=channel.around(each.around(measure)),
            includes=("icc_moments.h",),
        )
