"""The networks whose cycles are on record, and how they are counted. The benchmark uses it too."""

import json
import tomllib
from pathlib import Path

import numpy as np

from implantc.export._bundle import Bundle
from implantc.export._commands.compilation import export
from implantc.export._tflite import write_tflite
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.measurement import cost_of, ordinary_work
from implantc.sim._targets import load_target
from support.matrix_layers import MatrixBuilder

RECORD = Path(__file__).parents[2] / "benchmarks" / "network_cycles.json"
TOLERANCE = 0.02
TARGETS = {"m4": "stm32l4r5", "m55": "apollo510", "m0plus": "stm32u073"}
TOOLCHAINS = ("gcc", "clang")
RELU = {"activation": "RELU", "zero_point": -128}


def _temporal(build):
    x = build.conv(build.input((1, 1, 128, 2)), 12, (1, 9), **RELU)
    x = build.pool(x, "MAX_POOL_2D", (1, 2))
    x = build.conv(x, 16, (1, 3), dilation=(1, 4), **RELU)
    x = build.depthwise(x, (1, 8), multiplier=2, stride=(1, 4))
    build.transposed(x, 4, (1, 4), stride=(1, 2))


def _separable(build):
    x = build.conv(build.input((1, 20, 20, 3)), 16, (3, 3), stride=(2, 2), **RELU)
    x = build.conv(build.depthwise(x, (3, 3), **RELU), 32, (1, 1), dead=0.5, **RELU)
    x = build.conv(build.depthwise(x, (3, 3), stride=(2, 2), **RELU), 32, (1, 1), **RELU)
    build.dense(build.pool(x, "AVERAGE_POOL_2D", (5, 5)), 10, scales="tensor")


def _attention(build):
    x = build.input((12, 32))
    scores = build.matmul(build.dense(x, 16), build.dense(x, 16), adj_y=True)
    build.dense(build.matmul(scores, build.dense(x, 16)), 32, **RELU)


def _int16(build):
    x = build.conv(build.input((1, 1, 64, 4), np.int16), 8, (1, 5), activation="RELU")
    build.dense(build.depthwise(x, (1, 3)), 6)


GENERATED = {f"generated{add.__name__}": add for add in (_temporal, _separable, _attention, _int16)}


def bundle_of(name, models, folder, optimize="speed"):
    """Export a generated network, or else the file of that name in the folder `models`."""
    if name in GENERATED:
        build = MatrixBuilder(seed=0)
        GENERATED[name](build)
        model = folder / f"{name}.tflite"
        model.write_bytes(write_tflite(build.graph()))
    else:
        model = models / f"{name}.tflite"
    export(model, folder / name, name="net", optimize=optimize)
    return Bundle.open(folder / name)


def measure(bundle, core, toolchain):
    """The figures that `implantc profile --json` prints, without its search for a worst case."""
    firmware = Firmware(bundle, load_target(TARGETS[core]), toolchain, whole=False)
    return cost_of(firmware, ordinary_work(firmware)).to_json()


def headline(figures):
    """What the record holds: cycles at zero wait states on the M4, and otherwise instructions."""
    return figures["zero_wait_cycles" if figures["core"] == "m4" else "instructions"]


def recorded():
    """counts[network]["core toolchain"]."""
    return json.loads(RECORD.read_text(encoding="utf-8"))


def baseline():
    """figures[model][name] for TFLite Micro with CMSIS-NN."""
    return tomllib.loads(RECORD.with_name("network_baseline.toml").read_text(encoding="utf-8"))
