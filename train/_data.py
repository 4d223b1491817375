"""Recordings played through a pipeline's front, so training sees the firmware's numbers."""

import dataclasses
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, log, progress
from implantc.pipeline._face import Detector, Table, join, playback
from implantc.recordings import Event, Source
from implantc.recordings._face import DISTURBANCES, Dose, disturb, events_labelled

# Disturbances to lay over a recording together, each with the range of its level.
Mixture = tuple[tuple[str, float, float], ...]


@dataclass(frozen=True)
class Played:
    """One recording's windows. Arrays from its methods have a row for each."""

    source: Source
    events: tuple[Event, ...]
    simulated: bool
    duration_s: float
    table: Table
    centres_s: Array
    window_s: float
    hidden: tuple[int, float] | None = None  # a feature's place, and the real value that it holds
    # Every fold of an evaluation asks for the same disturbed copies.
    _copies: dict[tuple[str, Mixture, int], "Played"] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def patient(self) -> str:
        return self.source.patient

    def inside(self, label: str) -> Array:
        """Whether each window's centre lies in an event with this label."""
        return self.near(label, before_s=0, after_s=0)

    def touches(self, label: str) -> Array:
        """Whether any part of each window does."""
        return self.near(label, before_s=self.window_s / 2, after_s=self.window_s / 2)

    def near(self, label: str, *, before_s: float, after_s: float) -> Array:
        events = self.labelled(label)
        return playback.within_events(self.centres_s, events, label, before_s, after_s)

    def labelled(self, label: str) -> list[Event]:
        return events_labelled(self.events, label, self.duration_s)

    def hiding(self, front: Detector, place: int, value: float) -> "Played":
        """With one feature at this real value in every window, and in every disturbed copy."""
        values = self.table.columns["features"].copy()
        scale = front.ports["features"].scale
        values[..., place] = value if self.table.in_float else round(value / scale)
        table = dataclasses.replace(self.table, columns=self.table.columns | {"features": values})
        return dataclasses.replace(self, table=table, hidden=(place, value))

    def disturbed(self, front: Detector, mixture: Mixture, seed: int) -> "Played":
        """The recording played again under a mixture, at levels drawn for this recording."""
        key = (front.pipeline.to_toml(), mixture, seed)
        if key not in self._copies:
            name = self.source.name
            random = np.random.default_rng([seed, zlib.crc32(ascii(name).encode())])
            doses = [
                Dose(DISTURBANCES[kind], low * (high / low) ** random.random())
                for kind, low, high in mixture
            ]
            stream = playback.stream_for(front, self.source.open())
            chunks = disturb(stream, front.device, doses, seed=seed, name=name)
            # The float definition is much faster, and differs far less than a disturbance does.
            table = join(playback.play(front, playback.commands_for(chunks), in_float=True))
            self._copies[key] = dataclasses.replace(
                self,
                table=table,
                centres_s=playback.centres_of(front, table),
                hidden=None,
                _copies={},
            )
        copy = dataclasses.replace(self._copies[key], events=self.events)
        return copy.hiding(front, *self.hidden) if self.hidden else copy


@dataclass(frozen=True)
class Dataset:
    """`detector` made the tables. Arrays from the methods join all recordings, in order."""

    detector: Detector
    recordings: tuple[Played, ...]
    left_out: frozenset[str] = frozenset()  # patients kept for testing or validation

    def __len__(self) -> int:
        return sum(len(recording) for recording in self.recordings)

    @property
    def patients(self) -> list[str]:
        return sorted({recording.patient for recording in self.recordings})

    def only(self, patients: Iterable[str]) -> "Dataset":
        wanted = set(patients)
        kept = tuple(recording for recording in self.recordings if recording.patient in wanted)
        return Dataset(self.detector, kept, self.left_out | (set(self.patients) - wanted))

    def without(self, patients: Iterable[str]) -> "Dataset":
        return self.only(set(self.patients) - set(patients))

    def split(self, seed: int, fraction: float = 0.25) -> tuple["Dataset", "Dataset"]:
        """Training and validation patients. Each side gets its share of every kind of patient."""
        if len(self.patients) == 1:
            log.warning("There is one patient, so nothing checks the model on another.")
            return self, self
        random = np.random.default_rng(seed)
        kinds: dict[tuple[bool, ...], list[str]] = {}
        for patient in random.permutation(self.patients).tolist():
            kinds.setdefault(self.only([patient])._kind(), []).append(patient)
        held_out: list[str] = []
        for patients in kinds.values():
            share = max(round(len(patients) * fraction), 1)
            # Training keeps at least one patient of each kind.
            held_out += patients[: min(share, len(patients) - 1)]
        held_out = held_out or kinds[min(kinds)]
        return self.without(held_out), self.only(held_out)

    def extended(self, detector: Detector) -> "Dataset":
        """With the outputs of the later stages of a detector that begins as this one does."""
        recordings = tuple(
            dataclasses.replace(recording, table=recording.table.extended(detector))
            for recording in self.recordings
        )
        return Dataset(detector, recordings, self.left_out)

    def disturbed(self, mixture: Mixture, seed: int) -> "Dataset":
        """A disturbed copy of each recording, for a model to learn to see through."""
        copies = []
        with progress("Disturbing recordings", len(self.recordings)) as advance:
            for recording in self.recordings:
                copies.append(recording.disturbed(self.detector, mixture, seed))
                advance(1)
        return Dataset(self.detector, tuple(copies), self.left_out)

    def followed_by(self, *others: "Dataset") -> "Dataset":
        more = tuple(recording for other in others for recording in other.recordings)
        return Dataset(self.detector, self.recordings + more, self.left_out)

    def real(self, name: str) -> Array:
        """A stage's output in real units."""
        return np.concatenate([item.table.real(self.detector, name) for item in self.recordings])

    def inside(self, label: str) -> Array:
        return np.concatenate([recording.inside(label) for recording in self.recordings])

    def touches(self, label: str) -> Array:
        return np.concatenate([recording.touches(label) for recording in self.recordings])

    def require_label(self, label: str) -> None:
        if not self.inside(label).any():
            found = sorted({event.label for item in self.recordings for event in item.events})
            remedy = f"give --label one of {', '.join(found)}" if found else "add labels"
            raise InputError(
                f"No window of the training recordings is labelled '{label}'; {remedy}."
            )

    def _kind(self) -> tuple[bool, ...]:
        labels = {event.label for item in self.recordings for event in item.events}
        return ("pges" in labels, "seizure" in labels, self.recordings[0].simulated)


def load_dataset(sources: Sequence[Source], front: Detector, *, in_float: bool = False) -> Dataset:
    """The tables hold the window's samples only if `front` has no stage."""
    recordings = []
    with progress("Reading recordings", len(sources)) as advance:
        for source in sources:
            played = _play(source, front, in_float)
            if len(played):
                recordings.append(played)
            else:
                log.warning(f"{source.name} holds no whole window, so it is left out.")
            advance(1)
    if not recordings:
        raise InputError(
            f"No recording holds a whole window of {front.pipeline.window.seconds:g} s; "
            "give longer ones."
        )
    return Dataset(front, tuple(recordings))


def _play(source: Source, front: Detector, in_float: bool) -> Played:
    recording = source.open()
    table = join(
        playback.play_recording(front, recording, keep_window=not front.stages, in_float=in_float)
    )
    window_s = front.window_samples / front.rate_hz
    return Played(
        source=source,
        events=tuple(recording.events),
        simulated=recording.simulated,
        duration_s=recording.duration_s,
        table=table,
        centres_s=playback.centres_of(front, table),
        window_s=window_s,
    )
