"""Recordings that the encoder learns from beside its own: scalp ones, and unlabelled ones."""

from collections.abc import Callable, Sequence
from pathlib import Path

from implantc.core import InputError
from implantc.pipeline._face import Detector, playback
from implantc.recordings import ReadOptions, Source, find_recordings
from implantc.train._data import Dataset, load_dataset

# `evaluate` trains many times over on the same data, so the latest reading of each kind is kept.
_latest: dict[str, tuple[object, Dataset]] = {}


def read_once(
    kind: str, sources: Sequence[Source], front: Detector, read: Callable[[], Dataset]
) -> Dataset:
    files = [(item.path, item.patient, Path(str(item.path)).stat().st_mtime_ns) for item in sources]
    key = (front.pipeline.to_toml(), files)
    if kind not in _latest or _latest[kind][0] != key:
        _latest[kind] = (key, read())
    return _latest[kind][1]


def without_left_out(kind: str, other: Dataset, own: Dataset) -> Dataset:
    """A patient who is left out of training must not come back in by way of other recordings."""
    kept = other.without(own.left_out)
    if not kept.recordings:
        raise InputError(
            f"The {kind} recordings are all of {', '.join(other.patients)}, left out here to test "
            f"the model; add {kind} recordings of other patients."
        )
    return kept


def load_unlabelled(paths: Sequence[Path], own: Dataset) -> Dataset:
    """Through the same stages as `own`. The recordings needn't agree in their channels."""
    sources, front = find_recordings(list(paths), ReadOptions()), own.detector

    def read() -> Dataset:
        by_montage: dict[tuple[str, ...], list[Source]] = {}
        for source in sources:
            by_montage.setdefault(_montage_of(source, front), []).append(source)
        # The float definition is much faster, and no output of the chip depends on these values.
        first, *others = (
            load_dataset(group, _with_channels(front, channels), in_float=True)
            for channels, group in by_montage.items()
        )
        return first.followed_by(*others)

    return without_left_out("unlabelled", read_once("unlabelled", sources, front, read), own)


def _montage_of(source: Source, front: Detector) -> tuple[str, ...]:
    """The detector's channels if the recording has them, or else its first, repeated if need be."""
    recording = source.open()
    try:
        playback.stream_for(front, recording)
    except InputError:
        return (tuple(recording.default_channels) * front.channels)[: front.channels]
    return front.pipeline.input.channels


def _with_channels(front: Detector, channels: tuple[str, ...]) -> Detector:
    return Detector(front.pipeline.with_channels(channels), source="The unlabelled data")
