"""What a pipeline would feed its network, for users who train that network themselves."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, write_file
from implantc.pipeline._fit import fit_pipeline
from implantc.pipeline._pipeline import load_pipeline
from implantc.pipeline._playback import centres_of, play_recording, play_sources, within_events
from implantc.pipeline._stage import SAMPLE_FIELDS, require_int32
from implantc.pipeline._stages.network import NetworkStage
from implantc.pipeline._table import join
from implantc.recordings import Event, ReadOptions, find_recordings


@dataclass(frozen=True)
class Examples:
    """Every array has a row for each window."""

    inputs: list[Array]  # float32, one for each input of the network
    patients: Array
    recordings: Array
    times_s: Array  # of each window's centre
    _events: Mapping[str, Sequence[Event]]

    def labelled(self, label: str) -> Array:
        """Whether each window's centre lies in an event with this label."""
        found = np.zeros(len(self.times_s), bool)
        for name, events in self._events.items():
            rows = self.recordings == name
            found[rows] = within_events(self.times_s[rows], events, label)
        return found


def network_inputs(
    pipeline: str | os.PathLike[str],
    data: Sequence[Any],
    *,
    reading: ReadOptions | None = None,
    save_fitted: str | os.PathLike[str] | None = None,
) -> Examples:
    """Play recordings through the stages before a pipeline file's network, as the firmware would.

    Stages that learn their settings learn them from `data`, as export does from --calibrate.
    `save_fitted` writes the pipeline with those settings, so that other data is scaled alike.
    """
    whole = load_pipeline(Path(pipeline))
    place = next((i for i, s in enumerate(whole.stage) if isinstance(s, NetworkStage)), None)
    if place is None:
        raise InputError(f'{pipeline} has no network; add a [[stage]] with kind = "network".')
    sources = find_recordings(data, reading or ReadOptions())
    front = whole.with_stages(*whole.stage[:place])
    detector = fit_pipeline(front, play_sources(sources), source=str(pipeline))
    if save_fitted is not None:
        fitted = detector.pipeline.followed_by(*whole.stage[place:])
        write_file(Path(save_fitted), fitted.to_toml())

    names = detector.inputs_of(whole.stage[place])
    with detector.blaming(whole.stage[place]):
        require_int32(*(detector.ports[name] for name in names))
    keep_window = not set(names).isdisjoint(SAMPLE_FIELDS)
    tables, events = [], {}
    for source in sources:
        recording = source.open()
        tables.append(join(play_recording(detector, recording, keep_window=keep_window)))
        events[source.name] = recording.events
    counts = [len(table) for table in tables]
    table = join(tables)
    return Examples(
        [table.real(detector, name).astype(np.float32) for name in names],
        np.repeat([source.patient for source in sources], counts),
        np.repeat([source.name for source in sources], counts),
        centres_of(detector, table),
        events,
    )
