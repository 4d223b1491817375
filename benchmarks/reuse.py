"""What overlapping windows cost: "Reuse between windows" in docs/benchmarks.md."""

from collections.abc import Callable
from typing import Any

import common
import torch
from torch import nn

from implantc.export import export
from implantc.sim import replay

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


def three_layers(padding: str) -> nn.Module:
    layers: list[nn.Module] = []
    for inputs, outputs, taps, pool in ((2, 16, 7, 4), (16, 32, 5, 4), (32, 32, 3, 2)):
        convolution = nn.Conv1d(inputs, outputs, taps, padding=padding)
        layers += [convolution, nn.ReLU(), nn.MaxPool1d(pool)]
    return nn.Sequential(*layers, nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(32, 2))


def causal() -> nn.Module:
    layers = [nn.Conv1d(2, 16, 4, stride=4), nn.ReLU()]
    for dilation in (1, 2, 4, 8):
        padding = nn.ConstantPad1d((2 * dilation, 0), 0)
        layers += [padding, nn.Conv1d(16, 16, 3, dilation=dilation), nn.ReLU()]
    return nn.Sequential(*layers, nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(16, 2))


def eegnet() -> nn.Module:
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


NETWORKS: dict[str, Callable[[], nn.Module]] = {
    "unpadded": lambda: three_layers("valid"),
    "padded": lambda: three_layers("same"),
    "causal": causal,
    "eegnet": eegnet,
}


def measure(name: str, hop_seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The cost, from a replay against TFLite Micro, and what export says of the reuse."""
    work, recordings = common.work(), [min(common.real("chbmit-2ch").glob("*.edf"))]
    torch.manual_seed(0)
    pipeline, bundle = work / "pipeline.toml", work / f"{name}-{hop_seconds}"
    pipeline.write_text(PIPELINE.format(hop_seconds=hop_seconds))
    model, example = NETWORKS[name]().eval(), torch.zeros(1, 2, 1024)
    for weights in model.parameters():
        if weights.ndim > 1:
            nn.init.kaiming_normal_(weights)  # or the output would hardly depend on the signal
    options: dict[str, Any] = {
        "pipeline": pipeline,
        "example_inputs": example,
        "activations": "int8",
    }
    report = export(model, bundle, calibrate=recordings, name=name, **options)["reuse"]
    result = replay(bundle, recordings, engines=["reference", "tflm", "sim"], max_seconds=20)
    common.require_passed(result)
    return result["cost"], report


def overlap() -> None:
    common.show_header("network", "no overlap", "hop of 0.5 s", "worst", "RAM kept", "flash added")
    for name in common.size(list(NETWORKS), ["unpadded"]):
        (apart, _), (cost, report) = measure(name, 4), measure(name, 0.5)
        before, after = apart["median_cycles"], cost["median_cycles"]
        common.show_row(
            f"`{name}`",
            before,
            f"{after:,} ({before / after:.2f})",
            cost["worst_cycles"],
            report["kept_bytes"],
            cost["flash_bytes"] - apart["flash_bytes"],
        )


if __name__ == "__main__":
    common.main([overlap])
