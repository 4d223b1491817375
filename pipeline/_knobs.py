"""The keys of a stage that can change while it runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass


@dataclass
class Knob:
    """`value` is the firmware's own integer, which stands for scale * (value - zero_point)."""

    value: int
    to_integer: Callable[[float], int]
    scale: float
    zero_point: int = 0


def knobs_for(
    keys: Mapping[str, float | Sequence[float]], to_integer: Callable[[float], int], scale: float
) -> dict[str, list[Knob]]:
    """For each key, a knob for its number, or for each number of its list."""
    lists = {key: value if isinstance(value, Sequence) else [value] for key, value in keys.items()}
    return {
        key: [Knob(to_integer(number), to_integer, scale) for number in numbers]
        for key, numbers in lists.items()
    }


def time_knobs(rate_hz: float, **seconds: float | Sequence[float]) -> dict[str, list[Knob]]:
    """Times, which the firmware counts in frames."""
    return knobs_for(seconds, lambda time: round(time * rate_hz), 1 / rate_hz)
