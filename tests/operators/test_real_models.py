"""The ten quantised models in IMPLANTC_DATA, against TFLite Micro running the original files."""

import numpy as np
import pytest

from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.export._tflite.micro import run_micro
from implantc.sim._engines import run_network
from support import cycle_counts
from support.tools import need_module, need_program, real_data

BASELINE = cycle_counts.baseline()


@pytest.mark.parametrize("name", BASELINE)
def test_every_engine_equals_tflite_micro_in_less_ram(name, tmp_path):
    path = real_data("models", f"{name}.tflite")
    need_module("tflite_micro")
    need_program("qemu-system-arm")
    export(path, tmp_path / "bundle")
    bundle = Bundle.open(tmp_path / "bundle")
    assert bundle.manifest.network_ram_bytes < BASELINE[name]["ram_bytes"]

    (edge,), rng = bundle.graph().inputs, np.random.default_rng(0)
    spreads = np.reshape([3, 10, 30, 100, 10_000], (-1, *[1] * len(edge.shape)))
    noise = rng.normal(edge.quantisation.zero_point, spreads, (len(spreads), *edge.shape))
    examples = np.clip(noise, -128, 127).astype(np.int8)
    (expected,) = run_micro(path.read_bytes(), [examples])
    assert len(np.unique(expected, axis=0)) > 1
    for engine in ("reference", "tflm", "host", "sim", "qemu"):
        (result,) = run_network(bundle, [examples], engine=engine)
        assert np.array_equal(result, expected), engine
