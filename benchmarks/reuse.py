"""What overlapping windows cost: "Reuse between windows" in docs/benchmarks.md.

IMPLANTC_DATA=... python benchmarks/reuse.py WORK_FOLDER [NETWORK...]
"""

import os
import sys
from pathlib import Path

import torch
from torch import nn

from implantc.export import export
from implantc.sim import replay

DATA = Path(os.environ["IMPLANTC_DATA"])
RECORDING = min((DATA / "chbmit-2ch").glob("*.edf"))
PIPELINE = """
[input]
device = "scalp"
channels = ["C3-P3", "C4-P4"]
rate_hz = 256

[[filter]]
kind = "bandpass"
low_hz = 0.5
high_hz = 40
order = 4

[window]
seconds = 4
hop_seconds = {hop_seconds}

[[stage]]
kind = "scale"

[[stage]]
kind = "network"
"""


def three_layers(padding):
    layers = []
    for inputs, outputs, taps, pool in ((2, 16, 7, 4), (16, 32, 5, 4), (32, 32, 3, 2)):
        convolution = nn.Conv1d(inputs, outputs, taps, padding=padding)
        layers += [convolution, nn.ReLU(), nn.MaxPool1d(pool)]
    return nn.Sequential(*layers, nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(32, 2))


def causal():
    layers = [nn.Conv1d(2, 16, 4, stride=4), nn.ReLU()]
    for dilation in (1, 2, 4, 8):
        padding = nn.ConstantPad1d((2 * dilation, 0), 0)
        layers += [padding, nn.Conv1d(16, 16, 3, dilation=dilation), nn.ReLU()]
    return nn.Sequential(*layers, nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(16, 2))


def eegnet():
    return nn.Sequential(
        nn.Unflatten(1, (1, 2)),
        nn.Conv2d(1, 8, (1, 65), padding="same"),
        nn.Conv2d(8, 16, (2, 1), groups=8),
        nn.ELU(),
        nn.AvgPool2d((1, 4)),
        nn.Conv2d(16, 16, (1, 17), padding="same", groups=16),
        nn.Conv2d(16, 16, 1),
        nn.ELU(),
        nn.AvgPool2d((1, 8)),
        nn.Flatten(),
        nn.Linear(512, 2),
    )


NETWORKS = {
    "unpadded": lambda: three_layers("valid"),
    "padded": lambda: three_layers("same"),
    "causal": causal,
    "eegnet": eegnet,
}


def measure(name, hop_seconds, work):
    """Replays it against TFLite Micro, so that a figure is only given for right results."""
    torch.manual_seed(0)
    pipeline, bundle = work / "pipeline.toml", work / f"{name}-{hop_seconds}"
    pipeline.write_text(PIPELINE.format(hop_seconds=hop_seconds))
    model, example = NETWORKS[name]().eval(), torch.zeros(1, 2, 1024)
    for weights in model.parameters():
        if weights.ndim > 1:
            nn.init.kaiming_normal_(weights)  # or the output would hardly depend on the signal
    options = {"pipeline": pipeline, "example_inputs": example, "activations": "int8"}
    report = export(model, bundle, calibrate=[RECORDING], name=name, **options)["reuse"]
    result = replay(bundle, [RECORDING], engines=["reference", "tflm", "sim"], max_seconds=20)
    if not result["passed"]:
        sys.exit(" ".join(result["failures"]))
    return result["cost"], report


def main(work, names):
    work.mkdir(parents=True, exist_ok=True)
    print("| network | no overlap | hop of 0.5 s | worst | RAM kept | flash added |")
    for name in names or NETWORKS:
        (apart, _), (cost, report) = measure(name, 4, work), measure(name, 0.5, work)
        before, after = apart["median_cycles"], cost["median_cycles"]
        print(
            f"| `{name}` | {before:,} | {after:,} ({before / after:.2f}) "
            f"| {cost['worst_cycles']:,} | {report['kept_bytes']:,} "
            f"| {cost['flash_bytes'] - apart['flash_bytes']:,} |",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
