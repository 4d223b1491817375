"""The accuracy, cycles and speed of the feature sets: the figures in docs/features.md."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import common
import numpy as np

from implantc.cli._console import show_table
from implantc.core._face import Array
from implantc.pipeline._commands import Push
from implantc.pipeline._detector import Detector
from implantc.pipeline._features.bank import FeatureBank
from implantc.pipeline._session import NumpySession
from implantc.pipeline._signal_paths import SIGNAL_PATHS
from implantc.pipeline._stages.features import Features
from implantc.pipeline._stages.spectrogram import Spectrogram
from implantc.recordings import ReadOptions, device_stream, find_recordings
from implantc.sim._in_process.extractor import FeatureExtractor
from implantc.sim._in_process.feature_runner import FeaturesInC
from support.feature_checks import hard_windows, run_in_c

SETS = ("subq14", "dactrl17", "ieeg", "welch")
# A folder, the channel to take, every how many files, and how many seconds of each.
RECORDINGS = (
    ("chbmit-2ch", "C3-P3", 2, 150),
    ("siena", "Fp2-F8", 1, 150),
    ("anaesthesia", "EEG", 1, 900),
)
SIZES: dict[str, Callable[[Array, float], Array]] = {
    "as recorded": lambda counts, uv_per_count: counts,
    "2 µV RMS": lambda counts, uv_per_count: counts * 2 / uv_per_count / counts.std(),
    "full scale": lambda counts, uv_per_count: counts * 32767 / np.quantile(abs(counts), 0.999),
}
TIMED_WINDOWS = 41


def feature_sets() -> Sequence[str]:
    return common.size(SETS, SETS[:1])


def read_counts(
    front: Detector, folder: str, channel: str, stride: int, seconds: float
) -> Iterator[Array]:
    sources = find_recordings([common.real(folder)], ReadOptions(channels=[channel]))
    for source in common.size(sources[::stride], sources[:1]):
        stream = device_stream(source.open(), front.device, montage=None, max_seconds=seconds)
        yield np.concatenate([chunk.samples for chunk in stream]).astype(float)


def as_push(counts: Array) -> list[Push]:
    return [Push(np.clip(np.rint(counts), -32768, 32767).astype(np.int16))]


def real_windows(set_name: str) -> tuple[Detector, FeatureBank, Array]:
    front = Detector(SIGNAL_PATHS[set_name].pipeline(["EEG"]))
    bank = Features(set=set_name).bank(front.context)
    recordings = (counts for folder in RECORDINGS[:2] for counts in read_counts(front, *folder))
    windows = [NumpySession(front).send(as_push(counts)).results["window"] for counts in recordings]
    return front, bank, np.concatenate(windows)[:, 0]


def errors_of(
    front: Detector, stage: Features | Spectrogram, recordings: Sequence[Array]
) -> Iterator[dict[Any, Array]]:
    """The errors of each window's values, in standard deviations of the float ones.

    First with float features of the same samples, and then of those from float filters.
    """
    step = stage.bind(front.context, [])
    port = step.outputs[""]

    def windows_from(start: Callable[[], Any]) -> Array:
        parts = [start().send(as_push(counts)).results["window"] for counts in recordings]
        return np.concatenate(parts)

    def values_of(run: Callable[..., Sequence[Array]], windows: Array) -> Array:
        values = run(None, [windows])[0].reshape(len(windows), port.shape[1], -1)
        return np.concatenate(values.swapaxes(1, 2))

    samples = windows_from(lambda: NumpySession(front))
    fixed = port.real(values_of(step.run_integer, samples))
    given = [front.ports["window"].real(samples)]
    if front.pipeline.filter:
        given.append(windows_from(lambda: NumpySession(front, in_float=True)))
    for exact in (values_of(step.run_float, windows) for windows in given):
        errors = np.abs(fixed - exact) / np.maximum(exact.std(axis=0), 1e-12)
        yield dict(zip(port.names or range(port.shape[1]), errors.T, strict=True))


def accuracy() -> None:
    stages: dict[str, tuple[str, Features | Spectrogram]] = {
        name: (name, Features(set=name)) for name in feature_sets()
    }
    stages["spectrogram"] = ("ieeg", Spectrogram(frame=128, hop=128, bins=64))
    rows = []
    for title, (set_name, stage) in stages.items():
        front = Detector(SIGNAL_PATHS[set_name].pipeline(["EEG"]))
        for folder, channel, stride, seconds in common.size(RECORDINGS, RECORDINGS[:1]):
            seconds //= 10 if front.hop_samples < front.rate_hz else 1
            recordings = list(read_counts(front, folder, channel, stride, seconds))
            for size, resize in SIZES.items():
                resized = [resize(counts, front.device.uv_per_count) for counts in recordings]
                for filters, errors in zip(
                    ("same", "float"), errors_of(front, stage, resized), strict=False
                ):
                    rows.append([title, folder, size, filters, *summarise(errors)])
    header = ["set", "data", "size", "filters", "under 99%", "windows", "99th percentile", "within"]
    show_table(header, rows, text=5)


def summarise(errors: dict[Any, Array]) -> list[object]:
    """The features that miss, and the worst feature's error and share of windows within 2%."""
    shares = {name: np.mean(values <= 0.02) for name, values in errors.items()}
    missing = " ".join(f"{name} {share:.1%}" for name, share in shares.items() if share < 0.99)
    table = np.array(list(errors.values()))
    tail = np.quantile(table, 0.99, axis=1).max()
    return [missing[:70], table.shape[1], f"{tail:.2%}", f"{min(shares.values()):.2%}"]


def cycles() -> None:
    builds = [("m4", "clang"), ("m4", "gcc"), ("m0plus", "clang")]
    timed = common.size(TIMED_WINDOWS, 3)
    rows = []
    for set_name in feature_sets():
        front, bank, windows = real_windows(set_name)
        windows = windows[np.linspace(0, len(windows) - 1, timed).astype(int)]
        hard = hard_windows(bank.length, 32767 << front.context.fraction_bits)
        for core, toolchain in common.size(builds, builds[:1]):
            calls = [
                run_in_c(bank, window[None], on=core, toolchain=toolchain)
                for window in (*windows, *hard.values())
            ]
            counts = [call.zero_wait_cycles for call in calls]
            median, worst = int(np.median(counts[:timed])), int(np.argmax(counts))
            signal = [*["real"] * timed, *hard][worst]
            memory = [calls[0].flash_bytes, calls[0].value, calls[0].stack_bytes]
            rows.append([set_name, core, toolchain, signal, median, counts[worst], *memory])
    header = ["set", "core", "compiler", "worst on", "median", "worst", "flash", "scratch", "stack"]
    show_table(header, rows, text=4)


def seconds_for(run: Callable[[Array], object], windows: Array) -> float:
    """Of processor time: the least of three tries, after one that builds or compiles it."""
    run(windows[:1])
    times = []
    for _ in range(3):
        start = time.process_time()
        run(windows)
        times.append(time.process_time() - start)
    return min(times)


def speed() -> None:
    rows = []
    for set_name in feature_sets():
        front, bank, windows = real_windows(set_name)
        windows = np.resize(windows, (common.size(1000, 50), bank.length))
        signal_s = float(len(windows) * front.hop_samples / front.rate_hz)
        runs = (bank.run_integer, FeaturesInC(bank).run)
        rows.append([set_name, *(int(round(signal_s / seconds_for(r, windows), -2)) for r in runs)])
    show_table(["times real time, one channel", "reference", "host"], rows)


def with_antropy_and_scipy(windows: Array) -> dict[str, Any]:
    """dactrl17 as a researcher would write it, but for `etc`, which neither library has."""
    import antropy
    from scipy import signal, stats

    x = windows - windows.mean(axis=1, keepdims=True)
    hz, density = signal.welch(x, 250, "hann", 512, 266)
    bands = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
    powers = {
        f"{name}_power": density[:, (hz >= low) & (hz < high)].sum(axis=1) * hz[1]
        for name, (low, high) in {**bands, "gamma": (80, 150)}.items()
    }
    return {
        "approx_entropy": [antropy.app_entropy(row) for row in x],
        "sample_entropy": [antropy.sample_entropy(row) for row in x],
        "perm_entropy": [antropy.perm_entropy(row, normalize=True) for row in x],
        "lzc": [antropy.lziv_complexity(row > np.median(row), normalize=True) for row in x],
        "zero_crossings": antropy.num_zerocross(x, axis=1),
        "shannon_entropy": [stats.entropy(np.histogram(row, 32)[0], base=2) for row in x],
        "rms": x.std(axis=1),
        "variance": x.var(axis=1),
        "line_length": np.abs(np.diff(x)).sum(axis=1),
        "suppression_ratio": ((x >= -5) & (x < 5)).mean(axis=1),
        "spectral_ratio": powers["delta_power"] / powers["alpha_power"],
        **powers,
    }


def peers() -> None:
    front, _, counts = real_windows("dactrl17")
    counts = counts[counts.std(axis=1) > 0]
    chosen = np.linspace(0, len(counts) - 1, common.size(200, 10)).astype(int)
    windows = front.ports["window"].real(counts[chosen])
    extractor = FeatureExtractor("dactrl17")
    ours = dict(zip(extractor.get_feature_names_out(), extractor.transform(windows).T, strict=True))
    theirs = with_antropy_and_scipy(windows)
    least = min(np.corrcoef(ours[name], values)[0, 1] for name, values in theirs.items())
    runs: dict[str, Callable[[Array], object]] = {
        "antropy and scipy": with_antropy_and_scipy,
        "FeatureExtractor": extractor.transform,
        "FeatureExtractor, a window a call": lambda x: [extractor.transform([row]) for row in x],
    }
    ms = {name: 1000 * seconds_for(run, windows) / len(windows) for name, run in runs.items()}
    rows = [(name, f"{each:.2f}", f"{max(ms.values()) / each:.1f}") for name, each in ms.items()]
    show_table(["dactrl17", "ms a window", "times faster"], rows)
    print(f"The least correlation of a feature between the two is {least:.5f}.")


if __name__ == "__main__":
    common.main([accuracy, cycles, speed, peers])
