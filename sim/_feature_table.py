"""The features of a recording, window by window, from any of three engines."""

import csv
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import (
    Advance,
    Array,
    atomic_file,
    log,
    progress,
    spreadsheet_text,
    suggest,
)
from implantc.pipeline._face import (
    FEATURE_SCALE,
    SIGNAL_PATHS,
    Detector,
    FeatureBank,
    playback,
    spec,
)
from implantc.recordings import (
    DEVICES,
    Chunk,
    DeviceStream,
    ReadOptions,
    Recording,
    Source,
    device_stream,
    find_recordings,
)
from implantc.recordings._face import derive, voltages
from implantc.sim._in_process.feature_runner import FeaturesInC

_ENGINES = ("float", "reference", "host")
_SAMPLES_AT_ONCE = 2**20


class FeatureTable:
    """A row for each window and channel. The recording is read each time that rows are asked for.

    `names` are the features and `channels` the channels. `time_s` is the start of a window.
    """

    def __init__(
        self, source: Source, stream: DeviceStream, front: Detector, bank: FeatureBank, engine: str
    ) -> None:
        self.names = bank.names
        self.channels = stream.channels
        self._source = source
        self._stream = stream
        self._front = front
        self._bank = bank
        self._engine = engine

    def columns(self) -> dict[str, Array]:
        """`time_s`, `channel` and each feature, as `pandas.DataFrame` takes them."""
        times, values = (np.concatenate(parts) for parts in zip(*self._blocks(), strict=True))
        return {
            "time_s": times,
            "channel": np.tile(self.channels, len(times) // len(self.channels)),
            **dict(zip(self.names, values.T, strict=True)),
        }

    def write_csv(self, path: str | Path) -> int:
        """Write the same columns, in memory that doesn't grow, and return the number of rows."""
        path = Path(path)
        if path.exists() and any(path.samefile(file) for file in self._source.files()):
            raise InputError(f"{path} is part of the recording; give another file to write.")
        rows, channels = 0, [spreadsheet_text(name) for name in self.channels]
        with atomic_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time_s", "channel", *self.names])
            for times, values in self._blocks():
                for time, row in zip(times.tolist(), values.tolist(), strict=True):
                    channel = channels[rows % len(channels)]
                    writer.writerow([f"{time:.3f}", channel, *(f"{value:.7g}" for value in row)])
                    rows += 1
        return rows

    def _blocks(self) -> Iterator[tuple[Array, Array]]:
        length, found = self._front.window_samples, False
        run = self._runner()
        with progress("Computing features", self._stream.frames) as advance:
            commands = playback.commands_for(_reporting(self._stream, advance))
            for table in playback.play(self._front, commands, keep_window=True):
                if len(table):
                    found = True
                    times = (table.timing["end_frame"] - length) / self._front.rate_hz
                    values = run(table.columns["window"].reshape(-1, length))
                    yield np.repeat(times, len(self.channels)), self._bank.to_physical(values)
        if not found:
            raise InputError(
                f"{self._source.name} has no {length / self._front.rate_hz:g} s without a gap, "
                "which is one window; give a longer recording."
            )

    def _runner(self) -> Callable[[Array], Array]:
        """A function from windows to real values."""
        bank = self._bank
        if self._engine == "float":
            return lambda windows: bank.run_float(self._front.ports["window"].real(windows))
        run = bank.run_integer if self._engine == "reference" else FeaturesInC(bank).run
        return lambda windows: run(windows) * FEATURE_SCALE


def features(
    recording: Any,
    *,
    feature_set: str,
    engine: str = "reference",
    only: Sequence[str] | None = None,
    mains_hz: float = 50,
    filtered: bool = True,
    max_seconds: float | None = None,
    reading: ReadOptions | None = None,
) -> FeatureTable:
    """The features of a recording (a path, or an MNE `Raw`), in physical units.

    `feature_set` is "subq14", "dactrl17", "ieeg" or "welch", and `only` chooses some of it. The
    rate, the windows and the filters are those of the set's recipe, with its notch at `mains_hz`.
    `engine` is "float" (the definition), "reference" (integers in NumPy) or "host" (the C).
    All three are given the same samples, from the firmware's integer filters.

    All channels are used, unless `reading` names some or the device's own can be derived.
    """
    if feature_set not in SIGNAL_PATHS:
        raise InputError(
            f"There is no feature set '{feature_set}'; {suggest(feature_set, SIGNAL_PATHS)}"
        )
    if engine not in _ENGINES:
        raise InputError(f"Features have no engine '{engine}'; {suggest(engine, _ENGINES)}")
    if mains_hz not in (50, 60):
        raise InputError(f"--mains is {mains_hz:g}; give 50 or 60.")
    source, *others = find_recordings([recording], reading or ReadOptions())
    if others:
        raise InputError(f"{recording} holds {1 + len(others)} recordings; give one of them.")

    chosen = bool(reading and reading.channels)
    opened = source.open()
    if opened.simulated:
        log.info(f"{source.name} is simulated.")
    path = SIGNAL_PATHS[feature_set]
    stream = _stream(opened, path.device, max_seconds, chosen)
    if not filtered:
        path = path._replace(filters=(), notch=False)
    pipeline = path.pipeline(stream.channels, mains_hz=mains_hz, source=source.name)
    detector = Detector(pipeline, source=source.name)
    stage = spec.Features(set=feature_set, only=None if only is None else tuple(only))
    return FeatureTable(source, stream, detector, stage.bank(detector.context), engine)


def _stream(
    recording: Recording, device_name: str, max_seconds: float | None, chosen: bool
) -> DeviceStream:
    device = DEVICES[device_name]
    montage = None
    if not chosen and all(derive(name, voltages(recording)) for name in device.channels):
        montage = device.channels
    return device_stream(recording, device, montage=montage, max_seconds=max_seconds)


def _reporting(stream: DeviceStream, advance: Advance) -> Iterator[Chunk]:
    """The stream in short pieces, as a recording may have hundreds of channels."""
    step = _SAMPLES_AT_ONCE // len(stream.channels)
    for chunk in stream:
        for start in range(0, len(chunk.samples), step):
            yield Chunk(chunk.start + start, chunk.samples[start : start + step])
        advance(len(chunk.samples))
