"""The figures in docs/features.md.

IMPLANTC_DATA=... python benchmarks/features.py [accuracy|cycles|speed]
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

from implantc.cli._console import show_table
from implantc.pipeline._commands import Push
from implantc.pipeline._detector import Detector
from implantc.pipeline._signal_paths import SIGNAL_PATHS
from implantc.pipeline._stages.features import Features
from implantc.pipeline._stages.spectrogram import Spectrogram
from implantc.recordings import ReadOptions, device_stream, find_recordings
from implantc.sim._engines.features import running_on_host

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.features import hard_windows, run_in_c

DATA = Path(os.environ["IMPLANTC_DATA"])
SETS = ("subq14", "dactrl17", "ieeg", "welch")
# A folder, the channel to take, every how many files, and how many seconds of each.
RECORDINGS = (
    ("chbmit-2ch", "C3-P3", 2, 150),
    ("siena", "Fp2-F8", 1, 150),
    ("anaesthesia", "EEG", 1, 900),
)
SIZES = {
    "as recorded": lambda counts, uv_per_count: counts,
    "2 µV RMS": lambda counts, uv_per_count: counts * 2 / uv_per_count / counts.std(),
    "full scale": lambda counts, uv_per_count: counts * 32767 / np.quantile(abs(counts), 0.999),
}
TIMED_WINDOWS = 41


def read_counts(front, folder, channel, stride, seconds):
    sources = find_recordings([DATA / folder], ReadOptions(channels=[channel]))
    for source in sources[::stride]:
        stream = device_stream(source.open(), front.device, montage=None, max_seconds=seconds)
        yield np.concatenate([chunk.samples for chunk in stream]).astype(float)


def as_push(counts):
    return [Push(np.clip(np.rint(counts), -32768, 32767).astype(np.int16))]


def real_windows(set_name):
    front = Detector(SIGNAL_PATHS[set_name].pipeline(["EEG"]))
    bank = Features(set=set_name).bank(front.context)
    recordings = (counts for folder in RECORDINGS[:2] for counts in read_counts(front, *folder))
    windows = [front.session().send(as_push(counts)).results["window"] for counts in recordings]
    return front, bank, np.concatenate(windows)[:, 0]


def errors_of(front, stage, recordings):
    """The errors of each window's values, in standard deviations of the float ones.

    First with float features of the same samples, and then of those from float filters.
    """
    step = stage.bind(front.context, [])
    port = step.outputs[""]

    def windows_from(start):
        parts = [start().send(as_push(counts)).results["window"] for counts in recordings]
        return np.concatenate(parts)

    def values_of(run, windows):
        values = run(None, [windows])[0].reshape(len(windows), port.shape[1], -1)
        return np.concatenate(values.swapaxes(1, 2))

    samples = windows_from(front.session)
    fixed = port.real(values_of(step.run_integer, samples))
    given = [front.ports["window"].real(samples)]
    if front.pipeline.filter:
        given.append(windows_from(front.float_session))
    for exact in (values_of(step.run_float, windows) for windows in given):
        errors = np.abs(fixed - exact) / np.maximum(exact.std(axis=0), 1e-12)
        yield dict(zip(port.names or range(port.shape[1]), errors.T, strict=True))


def accuracy():
    stages = {name: (name, Features(set=name)) for name in SETS}
    stages["spectrogram"] = ("ieeg", Spectrogram(frame=128, hop=128, bins=64))
    rows = []
    for title, (set_name, stage) in stages.items():
        front = Detector(SIGNAL_PATHS[set_name].pipeline(["EEG"]))
        for folder, channel, stride, seconds in RECORDINGS:
            seconds /= 10 if front.hop_samples < front.rate_hz else 1
            recordings = list(read_counts(front, folder, channel, stride, seconds))
            for size, resize in SIZES.items():
                resized = [resize(counts, front.device.uv_per_count) for counts in recordings]
                for filters, errors in zip(
                    ("same", "float"), errors_of(front, stage, resized), strict=False
                ):
                    rows.append([title, folder, size, filters, *summarise(errors)])
    header = ["set", "data", "size", "filters", "under 99%", "windows", "99th percentile", "within"]
    show_table(header, rows, text=5)


def summarise(errors):
    """The features that miss, and the worst feature's error and share of windows within 2%."""
    shares = {name: np.mean(values <= 0.02) for name, values in errors.items()}
    missing = " ".join(f"{name} {share:.1%}" for name, share in shares.items() if share < 0.99)
    table = np.array(list(errors.values()))
    tail = np.quantile(table, 0.99, axis=1).max()
    return [missing[:70], table.shape[1], f"{tail:.2%}", f"{min(shares.values()):.2%}"]


def cycles():
    rows = []
    for set_name in SETS:
        front, bank, windows = real_windows(set_name)
        windows = windows[np.linspace(0, len(windows) - 1, TIMED_WINDOWS).astype(int)]
        hard = hard_windows(bank.length, 32767 << front.context.fraction_bits)
        for core, toolchain in (("m4", "clang"), ("m4", "gcc"), ("m0plus", "clang")):
            calls = [
                run_in_c(bank, window[None], on=core, toolchain=toolchain)
                for window in (*windows, *hard.values())
            ]
            counts = [call.zero_wait_cycles for call in calls]
            median, worst = int(np.median(counts[:TIMED_WINDOWS])), int(np.argmax(counts))
            signal = [*["real"] * TIMED_WINDOWS, *hard][worst]
            memory = [calls[0].flash_bytes, calls[0].value, calls[0].stack_bytes]
            rows.append([set_name, core, toolchain, signal, median, counts[worst], *memory])
    header = ["set", "core", "compiler", "worst on", "median", "worst", "flash", "scratch", "stack"]
    show_table(header, rows, text=4)


def processor_seconds():
    """Of this process and those that it has waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def speed():
    rows = []
    for set_name in SETS:
        front, bank, windows = real_windows(set_name)
        windows = np.resize(windows, (4000, bank.length))

        def on_host(windows, bank=bank):
            with running_on_host(bank) as run:
                return run(windows)

        on_host(windows[:1])  # builds it
        row = [set_name]
        for run in (bank.run_integer, on_host):
            start = processor_seconds()
            run(windows)
            signal_s = float(len(windows) * front.hop_samples / front.rate_hz)
            row.append(int(round(signal_s / (processor_seconds() - start), -2)))
        rows.append(row)
    show_table(["times real time, one channel", "reference", "host"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, cycles, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
