"""The speed and memory figures in docs/replay.md.

Each replay runs in a process of its own, after a short one that fills the cache of builds.
Times are processor time on one core, with reading and resampling but without Python's start.
"""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import common
import edfio
import numpy as np
from scipy import signal

from implantc.export import export
from implantc.train import train

RATE_HZ = 256  # neither device's, so that the recording must be resampled

MEASURE = """
import json, resource, sys, time
from implantc.sim import replay

def processor_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime

bundle, recording, options = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
replay(bundle, [recording], **{**options, "max_seconds": 30})
start = processor_time()
result = replay(bundle, [recording], **options)
print(json.dumps({
    "processor_s": processor_time() - start,
    "signal_s": result["seconds"],
    "instructions": result["cost"] and result["cost"]["instructions"] * result["windows"],
    "peak_mb": int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024,
}))
"""


def write_hours(path: Path, hours: int, labels: Sequence[str]) -> Path:
    """An hour of noise with a falling spectrum, repeated, so that it needn't fit in memory."""
    white = np.random.default_rng(0).standard_normal((len(labels), 3600 * RATE_HZ))
    signals = [
        edfio.EdfSignal(row, RATE_HZ, label=label, physical_dimension="uV")
        for label, row in zip(labels, signal.lfilter([8], [1, -0.9], white), strict=True)
    ]
    hour = edfio.Edf(signals).to_bytes()
    header_bytes = 256 * (1 + len(labels))
    with path.open("wb") as file:
        file.write(hour[:236] + f"{hours * 3600:<8}".encode() + hour[244:header_bytes])
        for _ in range(hours):
            file.write(hour[header_bytes:])
    return path


def build(recipe: str, kind: str) -> tuple[Path, list[str]]:
    """A bundle, and the channels that it reads."""
    cohort = common.simulated(kind, seed=0, **common.size({"patients": 3}, common.TINY_COHORT))
    model, bundle = common.work() / f"{recipe}-model", common.work() / recipe
    train(recipe, [cohort], model, epochs=common.size(2, 1))
    return bundle, export(model, bundle)["pipeline"]["input"]["channels"]


def measure(bundle: Path, recording: Path, **options: Any) -> dict[str, float]:
    command = [sys.executable, "-c", MEASURE, str(bundle), str(recording), json.dumps(options)]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def speed() -> None:
    recipes = [("subq-vae", "subq"), ("dactrl", "dbs")]
    engines = [("host", 8), ("reference", 0.5), ("sim", 0.5)]
    for recipe, kind in common.size(recipes, recipes[:1]):
        bundle, channels = build(recipe, kind)
        recording = write_hours(common.work() / "speed.edf", common.size(8, 1), channels)
        for engine, hours in common.size(engines, [("sim", 0.01)]):
            found = measure(bundle, recording, engines=[engine], max_seconds=hours * 3600)
            spent_s = found["processor_s"]
            line = f"{recipe} on {engine}: {found['signal_s'] / spent_s:,.0f} x real time"
            if engine == "sim":
                line += f", {found['instructions'] / spent_s / 1e6:.0f} M instructions/s"
            print(line, flush=True)


def memory() -> None:
    bundle, channels = build("subq-vae", "subq")
    for hours in common.size([24, 240], [1]):
        recording = write_hours(common.work() / "memory.edf", hours, channels)
        found = measure(bundle, recording, engines=["host"], output=str(common.work() / "report"))
        print(f"{hours} h on host, with a report: {found['peak_mb']:.0f} MB at most", flush=True)
        recording.unlink()


if __name__ == "__main__":
    common.main([speed, memory])
