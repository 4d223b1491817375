"""Feed a bundle's C block by block, as an amplifier would, and print its events as they happen.

    python examples/live_loop.py BUNDLE [--live]

The amplifier is simulated: background EEG, a seizure, and then suppression, with a packet lost now
and then. Put your own driver in the place of `amplifier`. With --live, blocks come in real time.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from implantc.sim import Firmware

BLOCK_S = 0.1
LOST_EVERY = 700  # blocks
# Seconds, the background's RMS in µV, and the size of a 4 Hz rhythm on top of it.
SCRIPT = [(120, 25, 0), (40, 40, 300), (45, 2, 0), (60, 25, 0)]


def amplifier(rate_hz: float, channels: int) -> Iterator[tuple[int, NDArray[np.float64]]]:
    """The number of each block's first frame, and its microvolts as (frames, channels)."""
    random = np.random.default_rng(0)
    parts = []
    for seconds, rms_uv, rhythm_uv in SCRIPT:
        times = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
        noise = lfilter([1], [1, -0.95], random.standard_normal((len(times), channels)), axis=0)
        parts.append(noise * rms_uv / noise.std() + rhythm_uv * np.sin(2 * np.pi * 4 * times))
    signal, frames = np.concatenate(parts), max(1, round(BLOCK_S * rate_hz))
    for number, first in enumerate(range(0, len(signal), frames), 1):
        if number % LOST_EVERY:
            yield first, signal[first : first + frames]


def main() -> None:
    parser = argparse.ArgumentParser(description="Feed a bundle's C as an amplifier would.")
    parser.add_argument("bundle")
    parser.add_argument("--live", action="store_true", help="wait for each block in real time")
    arguments = parser.parse_args()

    firmware = Firmware(arguments.bundle)
    firmware.self_test()
    expected = windows = 0
    for first, microvolts in amplifier(firmware.rate_hz, len(firmware.channels)):
        if arguments.live:
            time.sleep(BLOCK_S)
        # Reporting what was lost keeps the detector's times true.
        results = firmware.gap(first - expected)
        results += firmware.push(firmware.to_counts(microvolts))
        expected = first + len(microvolts)
        windows += len(results)
        for result in results:
            for event in result.events:
                if event.state != "ongoing":
                    span = f"from {event.onset_s:.1f} s, for {event.duration_s:.1f} s"
                    print(f"{result.time_s:6.1f} s  {event.label} {event.state}: {span}")
    print(f"{windows} windows in {expected / firmware.rate_hz:.0f} s of simulated signal.")


if __name__ == "__main__":
    main()
