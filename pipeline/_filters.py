"""Causal filters: their design, the float definition and the twin of icc_filter.c."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
import scipy  # loads scipy.signal on first use, which takes a second
from numpy.typing import NDArray
from pydantic import Field, model_validator

from implantc.core._face import Settings
from implantc.pipeline._stage import StageError

COEFFICIENT_BITS = 29
# Between sections a sample has 13 fraction bits, and in the window 8. What rounding leaves
# circling in the lowest bits is dropped with them, so silence in gives exact zeros out.
STATE_BITS = 13
OUTPUT_BITS = 8
OUTPUT_LIMIT = 2**24 - 1
_HEADROOM = 7.9  # 2^31 over a full-scale sample with STATE_BITS, less a margin for rounding
_LARGEST_NUMERATOR = 3.8  # likewise, 2^31 over a coefficient of 1
_FREQUENCIES = np.concatenate([[0], np.geomspace(1e-5, np.pi, 4000)])  # radians a sample
_MOST_RESPONSE_ERROR = 0.05  # of the gain in the pass band
_HARMONICS = 3  # of a stimulator, unless `order` says otherwise
# The widths of its notches. The harmonics are weaker, and often land among the brain's rhythms.
_FIRST_NOTCH_HZ, _LATER_NOTCH_HZ = 4.0, 1.0


class Filter(Settings):
    """A `[[filter]]` table: a Butterworth filter, a notch, or notches for a stimulator."""

    kind: Literal["bandpass", "highpass", "lowpass", "notch", "stimulation"]
    low_hz: float | None = Field(None, gt=0)
    high_hz: float | None = Field(None, gt=0)
    order: int | None = Field(None, ge=1, le=16)  # of the whole filter, or its last harmonic
    hz: float | None = Field(None, gt=0)
    quality: float | None = Field(None, gt=0, allow_inf_nan=False)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed, optional = {
            "bandpass": ({"low_hz", "high_hz"}, "order"),
            "highpass": ({"low_hz"}, "order"),
            "lowpass": ({"high_hz"}, "order"),
            "notch": ({"hz"}, "quality"),
            "stimulation": ({"hz"}, "order"),
        }[self.kind]
        given = set(self.model_dump(exclude_none=True)) - {"kind", optional}
        if given != needed:
            keys = " and ".join(sorted(needed))
            raise ValueError(f"a {self.kind} filter takes {keys}, and optionally {optional}")
        if self.low_hz and self.high_hz and self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")
        if self.kind == "bandpass" and (self.order or 0) % 2:
            raise ValueError("the order of a bandpass filter must be even")
        return self

    def sections(self, rate_hz: float) -> NDArray[np.float64]:
        if self.kind == "stimulation":
            return _stimulation_notches(self.hz or 0, self.order or _HARMONICS, rate_hz)
        edges = [hz for hz in (self.low_hz, self.high_hz, self.hz) if hz is not None]
        if not max(edges) < rate_hz / 2:
            raise StageError(
                f"{max(edges):g} Hz isn't below half the rate of {rate_hz:g} Hz; lower it"
            )
        if self.kind == "notch":
            numerator, denominator = scipy.signal.iirnotch(self.hz, self.quality or 30, fs=rate_hz)
            return np.array([[*numerator, *denominator]])
        # scipy doubles the order of a band-pass.
        order = (self.order or 4) // len(edges)
        band = edges if self.kind == "bandpass" else edges[0]
        return np.array(scipy.signal.butter(order, band, self.kind, fs=rate_hz, output="sos"))


def _stimulation_notches(hz: float, harmonics: int, rate_hz: float) -> NDArray[np.float64]:
    """A notch wherever the pulse rate or a harmonic lands, once sampling has folded it down."""
    half = rate_hz / 2
    sections, taken = [], list[float]()
    for harmonic in range(1, harmonics + 1):
        alias = abs((harmonic * hz + half) % rate_hz - half)
        width = _FIRST_NOTCH_HZ if harmonic == 1 else _LATER_NOTCH_HZ
        if any(abs(alias - other) < width / 10 for other in taken):
            continue
        taken.append(alias)
        # At either end of the band a notch has no room for its other side.
        if alias < width / 2:
            notch = Filter(kind="highpass", low_hz=width, order=2)
        elif alias > half - width / 2:
            notch = Filter(kind="lowpass", high_hz=half - 2 * width, order=2)
        else:
            notch = Filter(kind="notch", hz=alias, quality=alias / width)
        sections.append(notch.sections(rate_hz))
    return np.concatenate(sections)


class Cascade:
    """All of a pipeline's filters, as second-order sections."""

    def __init__(self, filters: Sequence[Filter], rate_hz: float) -> None:
        self.sections = np.zeros((0, 6))
        self.coefficients = np.zeros((0, 6), np.int32)
        if filters:
            designed = np.concatenate([item.sections(rate_hz) for item in filters])
            _ringing_samples(designed)  # refuses what couldn't even be balanced
            self.sections = _balance(designed)
            self.coefficients = _quantise(self.sections)

    @property
    def fraction_bits(self) -> int:
        return OUTPUT_BITS if len(self.sections) else 0


class FloatFilter:
    """One channel, in counts. It starts as if its first sample had always been there."""

    def __init__(self, cascade: Cascade, first: int) -> None:
        self._sections = cascade.sections
        self._state = (
            scipy.signal.sosfilt_zi(self._sections) * first if len(self._sections) else None
        )

    def __call__(self, samples: NDArray[np.int16]) -> NDArray[np.float64]:
        values = samples.astype(np.float64)
        if self._state is not None:
            values, self._state = scipy.signal.sosfilt(self._sections, values, zi=self._state)
        return values


class IntegerFilter:
    """One channel, from counts to counts with the cascade's fraction bits."""

    def __init__(self, cascade: Cascade, first: int) -> None:
        self._coefficients: list[list[int]] = cascade.coefficients.tolist()
        self._states = []
        level = first << STATE_BITS
        for *_, gain in self._coefficients:
            settled = (level * gain) >> COEFFICIENT_BITS
            self._states.append((level, level, settled, settled, 0))
            level = settled

    def __call__(self, samples: NDArray[np.int16]) -> NDArray[np.int32]:
        if not self._states:
            return samples.astype(np.int32)
        values = samples.astype(np.int64) << STATE_BITS
        for index in range(len(self._states)):
            values = self._run_section(index, values)
        dropped = STATE_BITS - OUTPUT_BITS
        rounded = (values + (1 << (dropped - 1))) >> dropped
        return np.asarray(np.clip(rounded, -OUTPUT_LIMIT - 1, OUTPUT_LIMIT), np.int32)

    def _run_section(self, index: int, values: NDArray[np.int64]) -> NDArray[np.int64]:
        b0, b1, b2, a1, a2, _ = self._coefficients[index]
        x1, x2, y1, y2, total = self._states[index]
        x = np.concatenate([[x2, x1], values])
        forward = b0 * x[2:] + b1 * x[1:-1] + b2 * x[:-2]
        bits, fraction = COEFFICIENT_BITS, (1 << COEFFICIENT_BITS) - 1
        output = []
        # Rounding makes the feedback depend on every sample before, so this part needs a loop.
        for term in forward.tolist():
            # Carrying the dropped fraction forward keeps poles near 0 Hz from amplifying it.
            total = (total & fraction) + term + a1 * y1 + a2 * y2
            y2 = y1
            y1 = total >> bits
            output.append(y1)
        self._states[index] = (int(x[-1]), int(x[-2]), y1, y2, total)
        return np.array(output, np.int64)


def _balance(sections: NDArray[np.float64]) -> NDArray[np.float64]:
    """Share the gain out so that no section's output is needlessly small."""
    balanced = sections.copy()
    for count in range(1, len(balanced)):
        peak = np.abs(scipy.signal.sosfreqz(balanced[:count], _FREQUENCIES)[1]).max()
        gain = min(1 / peak, _LARGEST_NUMERATOR / np.abs(balanced[count - 1, :3]).max())
        balanced[count - 1, :3] *= gain
        balanced[count, :3] /= gain
    return balanced


def _quantise(sections: NDArray[np.float64]) -> NDArray[np.int32]:
    """A row for each section: b0, b1, b2, -a1, -a2, and the gain at 0 Hz."""
    one = 1 << COEFFICIENT_BITS
    rounded = np.rint(sections * one)
    # Rounding the numerator's sum, not its middle term, keeps a zero at 0 Hz exact.
    rounded[:, 1] = np.rint(sections[:, :3].sum(axis=1) * one) - rounded[:, 0] - rounded[:, 2]
    _check_headroom(rounded / one)
    _check_response(sections, rounded / one)
    rows, passes_offset = [], True
    for b0, b1, b2, _, a1, a2 in rounded.astype(np.int64).tolist():
        # The gain only settles the start, and has nothing to multiply once an offset is gone.
        gain = round((b0 + b1 + b2) * one / (one + a1 + a2)) if passes_offset else 0
        if abs(gain) >= 2**31:
            raise StageError("the filters could overflow 32 bits; put the high-pass first")
        passes_offset = gain != 0
        rows.append([b0, b1, b2, -a1, -a2, gain])
    return np.array(rows, np.int32)


def _ringing_samples(sections: NDArray[np.float64]) -> int:
    """How long the response to an impulse takes to die away."""
    slowest = max(np.abs(np.roots(row[3:])).max() for row in sections)
    if slowest > 1 - 2e-5:
        raise StageError("the filters ring too long for 32-bit arithmetic; raise the lowest edge")
    return round(30 / (1 - float(slowest)))


def _check_response(designed: NDArray[np.float64], rounded: NDArray[np.float64]) -> None:
    wanted, found = (scipy.signal.sosfreqz(each, _FREQUENCIES)[1] for each in (designed, rounded))
    error = np.abs(found - wanted).max() / np.abs(wanted).max()
    if error > _MOST_RESPONSE_ERROR:
        raise StageError(
            f"32-bit coefficients would put the filters' response {error:.0%} out at this rate; "
            "raise the lowest edge"
        )


def _check_headroom(sections: NDArray[np.float64]) -> None:
    """With coefficients under 4 and samples in 32 bits, a section's sums also fit in 64."""
    response = np.zeros(_ringing_samples(sections))
    response[0] = 1
    for row in sections:
        response = scipy.signal.sosfilt(row[None], response)
        # The sum of the impulse response's sizes bounds the output for any input.
        if np.abs(response).sum() > _HEADROOM or np.abs(row).max() >= 4:
            raise StageError("the filters could overflow 32 bits; lower their order")
