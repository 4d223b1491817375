"""The one form in which dense, convolution, depthwise and transposed layers reach the kernels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import integers


@dataclass(frozen=True)
class Axis:
    """How the kernel slides along the height or the width. A step is a distance in elements."""

    inputs: int = 1
    input_step: int = 0
    taps: int = 1
    stride: int = 1
    dilation: int = 1
    pad: int = 0  # before the first input; negative where inputs are skipped
    outputs: int = 1
    output_step: int = 0

    def span(self, outputs: int) -> int:
        """How many inputs lie under this many neighbouring outputs."""
        return (outputs - 1) * self.stride + (self.taps - 1) * self.dilation + 1

    @property
    def is_padded(self) -> bool:
        return self.pad > 0 or self.span(self.outputs) - self.pad > self.inputs

    def useful_taps(self) -> range:
        """The taps from the first to the last that can meet anything but padding."""
        reach = (self.outputs - 1) * self.stride
        useful = [
            tap
            for tap in range(self.taps)
            if -reach <= tap * self.dilation - self.pad < self.inputs
        ]
        return range(useful[0], useful[-1] + 1) if useful else range(1)


@dataclass(frozen=True, eq=False)
class Convolution:
    """The arrays have an entry for each output channel, group after group."""

    y: Axis
    x: Axis
    groups: int
    weights: NDArray[np.int8]  # (channels, y.taps, x.taps, depth)
    biases: NDArray[np.int64]
    multipliers: NDArray[np.int64]
    shifts: NDArray[np.int64]
    dtype: np.dtype[Any]  # of the input and the output
    input_zero_point: int
    output_zero_point: int
    lowest: int
    highest: int
    output_offset: int = 0
    shares_weights: bool = False  # with layers that scale their sums differently

    @property
    def is_wide(self) -> bool:
        """Whether it is int16, which has no zero points, sums in 64 bits and rounds once."""
        return bool(self.dtype == np.int16)

    @property
    def channels(self) -> int:
        return len(self.weights)

    @property
    def filters(self) -> int:
        """Output channels in each group."""
        return self.channels // self.groups

    @property
    def depth(self) -> int:
        """Input channels in each group."""
        return int(self.weights.shape[3])

    @property
    def length(self) -> int:
        """Weights in each filter."""
        return self.y.taps * self.x.taps * self.depth

    @property
    def is_padded(self) -> bool:
        return self.y.is_padded or self.x.is_padded

    @property
    def rounds_negatives_away(self) -> bool:
        """Whether a negative half is rounded down, and can show in the output."""
        return not self.is_wide and self.lowest < self.output_zero_point

    def applied_multipliers(self) -> NDArray[np.int64]:
        """The multipliers, of which int16 keeps only the upper halves."""
        if self.is_wide:
            return integers(np.minimum((self.multipliers + 2**15) >> 16, 0x7FFF) << 16)
        return self.multipliers

    def rows(self) -> NDArray[np.int64]:
        """The weights, with a row for each filter."""
        return self.weights.reshape(self.channels, -1).astype(np.int64)

    def folded_biases(self) -> NDArray[np.int64]:
        """The biases for kernels that multiply raw inputs, and pad with the zero point."""
        folded: NDArray[np.int64] = self.biases - self.input_zero_point * self.rows().sum(axis=1)
        return folded

    def greatest_sum(self, *, with_bias: bool = True) -> int:
        """A bound on the size of any filter's sum over raw inputs."""
        bounds = -np.iinfo(self.dtype).min * np.abs(self.rows()).sum(axis=1)
        return int((bounds + with_bias * np.abs(self.folded_biases())).max())

    def transposed(self) -> "Convolution":
        """The same work with the height and the width exchanged."""
        return replace(self, y=self.x, x=self.y, weights=self.weights.transpose(0, 2, 1, 3))

    def keeping(self, channels: NDArray[np.intp]) -> "Convolution":
        """Only these filters of a convolution that has one group."""
        return replace(
            self,
            weights=self.weights[channels],
            biases=self.biases[channels],
            multipliers=self.multipliers[channels],
            shifts=self.shifts[channels],
        )


def simplified(conv: Convolution) -> Convolution:
    """The same work with no useless taps, and in as few and as long rows as can be."""
    rows, columns = conv.y.useful_taps(), conv.x.useful_taps()
    conv = replace(
        conv,
        y=_with_taps(conv.y, rows),
        x=_with_taps(conv.x, columns),
        weights=conv.weights[:, rows.start : rows.stop, columns.start : columns.stop],
    )
    y, x = conv.y, conv.x
    if x.taps == x.outputs == 1:
        return conv.transposed()
    if (
        y.taps == x.taps == 1
        and y.pad == x.pad == 0
        and not conv.is_padded
        and y.input_step == x.outputs * x.input_step
        and y.output_step == x.outputs * x.output_step
    ):
        pixels = y.outputs * x.outputs
        return replace(conv, y=Axis(), x=replace(x, inputs=pixels, outputs=pixels))
    return conv


def _with_taps(axis: Axis, taps: range) -> Axis:
    axis = replace(axis, taps=len(taps), pad=axis.pad - taps.start * axis.dilation)
    if axis.taps == 1 and axis.pad == 0 and not axis.is_padded:
        # The inputs that the stride skips need never be copied.
        step = axis.input_step * axis.stride
        return replace(axis, inputs=axis.outputs, input_step=step, stride=1, dilation=1)
    return axis
