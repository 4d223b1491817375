"""Whether samples have a size that a brain could give, in the unit that their file states."""

import dataclasses
import statistics
from collections.abc import Sequence

import numpy as np

from implantc.core._face import listed
from implantc.recordings._signals import Channel, Signals
from implantc.recordings._units import microvolts_in

# Of a channel's standard deviation.
LEAST_LIKELY_UV = 0.5
_MOST_LIKELY_UV = 20_000

_PROBES = 3
_PROBE_SAMPLES = 2048
_MOST_PROBED = 32  # channels


def spreads(signals: Signals, indices: Sequence[int]) -> list[float]:
    """The standard deviations, in the file's units, of those of some channels that aren't flat.

    Each is the largest at a few places, as any one place may be a dropout or a suppression.
    """
    if not signals.spans:
        return []
    span = max(signals.spans, key=lambda span: span.length_s)
    indices = indices[:: max(len(indices) // _MOST_PROBED, 1)]
    found: list[float] = []
    for rate in {signals.channels[index].rate for index in indices}:
        alike = [index for index in indices if signals.channels[index].rate == rate]
        stored, largest = span.stored(rate), np.zeros(len(alike))
        for start in stored[:: max(len(stored) // _PROBES + 1, _PROBE_SAMPLES)]:
            values = signals.read(alike, start, min(start + _PROBE_SAMPLES, stored.stop))
            largest = np.maximum(largest, (values - values[:, :1]).std(axis=1))
        found += largest[largest > 0].tolist()
    return found


def with_likely_units(
    signals: Signals, channels: Sequence[Channel], given: str | None, warnings: list[str]
) -> list[Channel]:
    """Warns of a stated unit that can't be right. Only then does the user's unit replace it."""
    result = list(channels)
    for unit in dict.fromkeys(channel.unit for channel in channels):
        indices = [at for at, one in enumerate(channels) if one.unit == unit and not one.flaw]
        scale = microvolts_in(unit)
        found = spreads(signals, indices) if scale else []
        if not scale or not found or _is_likely(statistics.median(found) * scale):
            continue
        spread, names = statistics.median(found), listed([channels[at].name for at in indices])
        if given and _is_likely(spread * (microvolts_in(given) or 1)):
            warnings.append(f"--unit {given} replaces the unlikely '{unit}' of {names}.")
            result = [
                dataclasses.replace(one, unit=given) if one.unit == unit else one for one in result
            ]
        else:
            size = "little" if spread * scale < LEAST_LIKELY_UV else "much"
            warnings.append(
                f"The unit of {names} is '{unit}', but the values vary by {spread * scale:.2g} µV, "
                f"too {size} for a brain; if the unit is wrong, give the right one with --unit."
            )
    return result


def _is_likely(microvolts: float) -> bool:
    return LEAST_LIKELY_UV <= microvolts <= _MOST_LIKELY_UV
