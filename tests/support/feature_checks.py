"""Windows for testing features, and their C as a program."""

import numpy as np
from scipy.signal import lfilter

from implantc.pipeline._features import FeatureBank
from implantc.sim._in_process.feature_runner import bank_definitions
from support.cprogram import WARNINGS, CProgram

# The rate and the length that each set was published with.
USUAL = {"subq14": (207, 1035), "dactrl17": (250, 1250), "ieeg": (400, 400), "welch": (400, 400)}
UV_PER_COUNT = 0.1

_RUN = """
uint32_t icc_bank_run(const int32_t *windows, uint32_t count, int32_t *out) {
    static icc_bank_scratch_t scratch;
    for (uint32_t i = 0; i < count; i++) {
        icc_bank_of_channel(windows + i * ICC_WINDOW_FRAMES, &scratch, out + i * FEATURES);
    }
    return (uint32_t)sizeof scratch;
}
"""


def make_bank(set_name, names=None, **changes):
    rate_hz, length = USUAL[set_name]
    settings = {"rate_hz": rate_hz, "length": length, "uv_per_count": UV_PER_COUNT, **changes}
    return FeatureBank(set_name, names, **settings)


def eeg_like(count, length, rms=300.0, seed=0):
    """Noise of varied colour and size, with a rhythm and an offset, in whole counts."""
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(count):
        row = lfilter([1], [1, -rng.uniform(0.7, 0.99)], rng.normal(size=length))
        row = row / row.std() + rng.uniform(0, 2) * np.sin(np.arange(length) * rng.uniform(0, 0.4))
        rows.append((row / row.std() + rng.normal(0, 0.2)) * rms * rng.uniform(0.5, 1.5))
    return np.clip(np.rint(rows), -32768, 32767).astype(np.int32)


def hard_windows(length, top=32767):
    """Windows by name that strain range, ties or time. `top` is full scale."""
    rng = np.random.default_rng(length)
    time = np.arange(length)
    spike = np.where(time == length // 3, top, 0)
    windows = {
        "flat": 0 * time,
        "railed": 0 * time - top,
        "one spike": spike,
        "quiet with a spike": np.where(spike, top, rng.normal(0, top / 2000, length)),
        "railed with a spike": 2 * spike - top,
        "step": np.where(time < length // 2, -top, top),
        "square wave": np.where(time // 20 % 2, -top, top),
        "alternating": np.where(time % 2, -top, top),
        "sine": top * np.sin(time * np.pi / 8),
        "clipped": np.clip(3 * top * np.sin(time / 9), -top, top),
        "ramp": np.linspace(-top, top, length),
        "full-scale noise": rng.integers(-top, top + 1, length),
        "two levels": rng.choice([-top, top], length),
        "two levels with a spike": np.where(spike, top, rng.integers(0, 2, length)),
        "one count of noise": rng.integers(-1, 2, length),
    }
    return {name: np.rint(window).astype(np.int32) for name, window in windows.items()}


def run_in_c(bank, windows, *, on="host", toolchain="clang", flags=()):
    """The call, whose `value` is the scratch memory's size, and whose last array the features."""
    program = CProgram(
        bank_definitions(bank) + _RUN, toolchain=toolchain, flags=(*WARNINGS, *flags)
    )
    out = np.zeros((len(windows), len(bank.names)), np.int32)
    return program.call("icc_bank_run", windows.astype(np.int32), len(windows), out, on=on)
