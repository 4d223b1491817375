"""A small detector whose network reuses its work on the last window."""

import numpy as np

from implantc.export import export
from implantc.export._tflite import write_tflite
from support.graphs import Builder, indices, quantisation
from support.sliding_networks import convolve

SCALE = '[[stage]]\nkind = "scale"\noffset = [1.5]\nspread = [20]\n'
SPECTROGRAM = '[[stage]]\nkind = "spectrogram"\nframe = 32\nhop = 8\nbins = 6\n'
WINDOW = 256


def pipeline(folder, *, hop=32, front=SCALE, network=""):
    """Two channels, whose windows are a second long."""
    path = folder / "pipeline.toml"
    path.write_text(f"""
[input]
device = "scalp"
channels = ["C3", "C4"]
rate_hz = {WINDOW}

[[filter]]
kind = "bandpass"
low_hz = 1
high_hz = 40
order = 4

[window]
seconds = 1
hop_seconds = {hop / WINDOW}
bridge_seconds = 0.25

[checkpoint]

{front}
[[stage]]
kind = "network"
{network}
""")
    return path


def small_cnn(shape=(1, 1, WINDOW, 2), *, dtype=np.int8, state=False):
    """Time is the axis before the last, which is moved there if it is given last."""
    build = Builder(3, dtype)
    x = build.input(shape, quantisation(2.0 ** (4 - 8 * build.dtype.itemsize)))
    if len(shape) == 3:
        turned = build.add("TRANSPOSE", [x, indices([0, 2, 1])])
        x = build.reshape(turned, (1, *turned.shape))
    x = convolve(build, x, 8, 5, stride_w=2 if x.shape[2] == WINDOW else 1)
    x = convolve(build, convolve(build, x, 16, 3, fused_activation_function="RELU"), 16, 3)
    x = build.dense(build.reshape(x, (1, x.size)), 6)
    if state:
        before = build.input(x.shape, x.quantisation)
        x = build.add("ADD", [x, before], scaling=x.quantisation)
    x.name = "last"
    return build.finish()[0]


def reusing_bundle(folder, graph, **keys):
    folder.mkdir(exist_ok=True)
    model = folder / "model.tflite"
    model.write_bytes(write_tflite(graph))
    report = export(model, folder / "b", pipeline=pipeline(folder, **keys), name="b")["reuse"]
    assert report["applied"]
    return folder / "b"
