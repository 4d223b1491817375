"""Checks the arrays that users hand to the C, and turns microvolts into counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.recordings import Device

# No amplifier's signal stays below this many µV, and EEG in volts does.
_LEAST_LIKELY_UV = 0.01
_ENOUGH_TO_JUDGE = 100  # samples, as a few may lie near zero by chance


def as_numbers(values: Any, what: str) -> Array:
    """`what` is a plural, and begins the message."""
    if np.ma.is_masked(values):
        raise InputError(f"{what} have masked values; fill them in, or leave them out.")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{what} are no array ({error}); give a NumPy array.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{what} have the type {array.dtype}; give an array of real numbers.")
    return array


def is_int16(array: Array) -> bool:
    """In either byte order."""
    return bool(array.dtype.kind == "i" and array.dtype.itemsize == 2)


class Converter:
    """The device's converter, which rounds and clips. It gives each warning only once."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._seen, self._largest_uv = 0, 0.0
        self._told_of_volts = self._told_of_clipping = False

    def to_counts(self, microvolts: Array, what: str) -> NDArray[np.int16]:
        values = microvolts.astype(np.float64)
        if not np.isfinite(values).all():
            raise InputError(f"{what} hold NaN or infinity; leave out what was lost, as a gap.")
        self._watch_for_volts(values, what)
        lowest, highest = self._device.count_range
        counts = np.rint(values / self._device.uv_per_count)
        if not self._told_of_clipping and ((counts < lowest) | (counts > highest)).any():
            self._told_of_clipping = True
            rails = f"±{highest * self._device.uv_per_count:,.0f} µV"
            log.warning(f"{what} go beyond the device's {rails}, and are clipped there.")
        return np.asarray(np.clip(counts, lowest, highest), np.int16)

    def _watch_for_volts(self, values: Array, what: str) -> None:
        """A flat line is what these detectors look for, so it must not come of a wrong unit."""
        self._seen += values.size
        self._largest_uv = max(self._largest_uv, np.abs(values).max(initial=0))
        too_small = self._seen >= _ENOUGH_TO_JUDGE and 0 < self._largest_uv < _LEAST_LIKELY_UV
        if too_small and not self._told_of_volts:
            self._told_of_volts = True
            log.warning(
                f"{what} are all below {_LEAST_LIKELY_UV} µV, and become a flat line; "
                "if they are volts, multiply them by 1e6."
            )
