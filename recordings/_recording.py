"""An opened recording: its channels, its time line and its labels. Samples stay in the file."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from implantc.core._face import listed
from implantc.recordings._labels.events import Labels
from implantc.recordings._options import ReadOptions
from implantc.recordings._scales import with_likely_units
from implantc.recordings._signals import MARKED_BAD, Channel, Floats, Signals
from implantc.recordings._types import Event, Gap
from implantc.recordings._units import is_missing, microvolts_in


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """A recording that `Source.open` has opened. Times are seconds from its first sample.

    `duration_s` includes the gaps. `labelled` says whether there was any source of labels, so
    that no events can be told from nobody having looked.
    """

    name: str
    duration_s: float
    channels: tuple[Channel, ...]
    gaps: tuple[Gap, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]
    simulated: bool
    labelled: bool
    _signals: Signals = dataclasses.field(repr=False)
    _options: ReadOptions = dataclasses.field(repr=False)
    _labels: Labels = dataclasses.field(repr=False)

    @property
    def default_channels(self) -> tuple[str, ...]:
        """The names of those to use where none is asked for: voltages that have no flaw."""
        return tuple(name for at, name in voltages(self).items() if not self.channels[at].flaw)


def make_recording(name: str, signals: Signals, options: ReadOptions, labels: Labels) -> Recording:
    warnings = list(signals.warnings)
    channels = _named_apart(signals.channels, warnings)
    channels = with_likely_units(signals, channels, options.unit, warnings)
    warnings += _about_options(channels, options) + _about_flaws(channels)
    warnings += labels.warnings
    events = _within(labels.events, signals.duration_s, warnings)
    overruns = _overruns(events, signals.duration_s)
    warnings += overruns
    labels = dataclasses.replace(labels, edge_warnings=labels.edge_warnings + overruns)
    ends = [0.0, *(span.end_s for span in signals.spans)]
    onsets = [*(span.onset_s for span in signals.spans), signals.duration_s]
    gaps = [Gap(end, onset - end) for end, onset in zip(ends, onsets, strict=True)]
    return Recording(
        name=name,
        duration_s=signals.duration_s,
        channels=tuple(channels),
        gaps=tuple(gap for gap in gaps if gap.duration_s > 1e-7 and channels),
        events=tuple(events),
        warnings=tuple(warnings),
        simulated=signals.simulated,
        labelled=bool(labels.files),
        _signals=signals,
        _options=options,
        _labels=labels,
    )


def scale_to_microvolts(recording: Recording, index: int) -> float | None:
    """What a channel's values are multiplied by, or None if it isn't a voltage."""
    unit = recording.channels[index].unit
    return microvolts_in((recording._options.unit or "uV") if is_missing(unit) else unit)


def voltages(recording: Recording) -> dict[int, str]:
    """The names of the channels that a device could be fed, by index."""
    return {
        index: channel.name
        for index, channel in enumerate(recording.channels)
        if scale_to_microvolts(recording, index) is not None
    }


def read_microvolts(recording: Recording, indices: Sequence[int], start: int, stop: int) -> Floats:
    """Stored samples of channels that have one rate."""
    scales = np.array([scale_to_microvolts(recording, index) for index in indices])
    values = recording._signals.read(indices, start, stop)
    return values if (scales == 1).all() else values * scales[:, None]


def is_outside(event: Event, duration_s: float) -> bool:
    return event.onset_s > duration_s or event.end_s < 0


def _within(events: Sequence[Event], duration_s: float, warnings: list[str]) -> list[Event]:
    inside = [event for event in events if not is_outside(event, duration_s)]
    if len(inside) < len(events):
        warnings.append(
            f"{len(events) - len(inside):,} of the events lie outside the recording's "
            f"{duration_s:,.0f} s, and aren't used; check that the labels are for this file."
        )
    return inside


def _overruns(events: Sequence[Event], duration_s: float) -> list[str]:
    return [
        f"The {event.label} at {event.onset_s:g} s runs {event.end_s - duration_s:,.0f} s past "
        "the recording's end."
        for event in events
        if event.end_s > duration_s + 1
    ][:3]


def _named_apart(channels: Sequence[Channel], warnings: list[str]) -> list[Channel]:
    names = [channel.name or f"ch{number}" for number, channel in enumerate(channels, 1)]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    for name in repeated:
        places = [place for place, other in enumerate(names) if other == name]
        numbered = (f"{name} #{number}" for number in itertools.count(2))
        for place in places[1:]:
            names[place] = next(new for new in numbered if new not in names)
    if repeated:
        warnings.append(
            f"Several channels are named {listed(repeated)}; the first keeps the name, "
            f"and the others are numbered, as in '{repeated[0]} #2'."
        )
    return [dataclasses.replace(c, name=name) for c, name in zip(channels, names, strict=True)]


def _about_flaws(channels: Sequence[Channel]) -> list[str]:
    flawed = [
        one for one in channels if one.flaw and (is_missing(one.unit) or microvolts_in(one.unit))
    ]
    groups = {
        "Channels marked bad": [one.name for one in flawed if one.flaw == MARKED_BAD],
        "Channels that aren't brain signal": [one.name for one in flawed if one.flaw != MARKED_BAD],
    }
    return [
        f"{what} are left out unless they are named: {listed(names)}."
        for what, names in groups.items()
        if names
    ]


def _about_options(channels: Sequence[Channel], options: ReadOptions) -> list[str]:
    warnings = []
    unitless = [channel.name for channel in channels if is_missing(channel.unit)]
    stated = {microvolts_in(channel.unit) for channel in channels} - {None}
    if unitless and options.unit is None:
        warnings.append(
            f"No unit is given for {listed(unitless)}, so µV is assumed; settle it with --unit."
        )
    if options.unit and stated and not unitless and microvolts_in(options.unit) not in stated:
        warnings.append(f"The file states its units, so --unit {options.unit} isn't used.")
    rate_hz = options.rate_hz
    if rate_hz and channels and all(abs(c.rate_hz / rate_hz - 1) > 1e-6 for c in channels):
        warnings.append(f"The file states its sampling rate, so --rate {rate_hz:g} isn't used.")
    return warnings
