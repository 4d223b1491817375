"""Prints the description of a model or a bundle."""

from collections.abc import Sequence
from typing import Any

from implantc.cli._console import show_table
from implantc.core._quick_face import counted, printable


def show_model(model: dict[str, Any]) -> None:
    if model["kind"] == "bundle":
        print(f"Bundle {model['name']}, by implantc {printable(model['tool_version'])}")
    elif "recipe" in model:
        print(f"Model folder of the recipe {printable(model['recipe'])}")
    if model["pipeline"]:
        _show_pipeline(model["pipeline"])
    show_edges(model)
    show_reuse(model)
    print()
    _show_layers(model["layers"])
    show_quantisation(model)
    for unfit in model.get("unfit_runtimes", []):
        layer = printable(unfit["layer"])
        print(f"{unfit['runtime']} can't run its .tflite file: {layer} is {unfit['reason']}.")
    if model.get("changed_files"):
        print(f"Changed since export: {printable(', '.join(model['changed_files']))}")


def show_edges(model: dict[str, Any]) -> None:
    for side in ("input", "output"):
        for edge in model[f"{side}s"]:
            line = f"  {side} {printable(edge['name'])}: {_shape(edge['shape'])} {edge['dtype']}"
            if edge["scale"] is not None:
                line += f", scale {edge['scale']:.6g}, zero point {edge['zero_point']}"
            print(line)


def show_reuse(model: dict[str, Any]) -> None:
    report = model.get("reuse")
    if not report:
        return
    if not report["applied"]:
        print(f"No reuse between windows: {printable(report['reason'])}.")
        return
    print(
        f"Reuse between windows leaves about {report['estimated_share']:.0%} of the network's "
        f"cycles, for {report['kept_bytes']:,} more bytes of RAM; --no-reuse turns it off."
    )
    if report["reason"]:
        print(f"  It ends where {printable(report['reason'])}.")


def show_quantisation(model: dict[str, Any]) -> None:
    report = model.get("quantisation")
    if not report or report["output_snr_db"] is None:
        return
    print(f"Signal-to-noise against float: {report['output_snr_db']:.1f} dB at the output.")
    if "median_snr_db" in report:  # an older bundle has only the one figure
        _show_examples(report)
    layers = [layer for layer in report["layers"] if layer["snr_db"] is not None]
    for layer in sorted(layers, key=lambda layer: layer["snr_db"])[:3]:
        print(f"  worst: {printable(layer['name'])}, {layer['snr_db']:.1f} dB in {layer['dtype']}")
    if report["widened"]:
        print(f"  widened to int16: {counted(len(report['widened']), 'activation')}")


def _show_examples(report: dict[str, Any]) -> None:
    held_out = counted(report["held_out"], "held-out example")
    judged = held_out if report["held_out"] else "the examples that set the ranges"
    print(
        f"  on {judged}: {report['median_snr_db']:.1f} dB on the median one, "
        f"{report['bad_snr_db']:.1f} dB on a bad one (number {report['bad_example']})"
    )
    for output in report["outputs"]:
        if output["agreement"] is not None:
            print(
                f"  decisions that agree with float: {output['agreement']:.1%} "
                f"({printable(output['name'])}: {output['decision']})"
            )


def _show_pipeline(pipeline: dict[str, Any]) -> None:
    signal, window = pipeline["input"], pipeline["window"]
    hop = window.get("hop_seconds", window["seconds"])
    print(f"  signal: {printable(', '.join(signal['channels']))} on a {signal['device']} device")
    print(f"  filters: {', '.join(item['kind'] for item in pipeline['filter']) or 'none'}")
    print(f"  windows: {window['seconds']:g} s, every {hop:g} s")
    stages = [stage["name"] or stage["kind"] for stage in pipeline["stage"]]
    print(f"  stages: {printable(', '.join(stages))}")


def _show_layers(layers: Sequence[dict[str, Any]]) -> None:
    counts = ("multiplies", "weight_bytes", "output_bytes")
    rows = [
        (layer["name"][-40:], layer["op"], _shape(layer["shape"]), *(layer[key] for key in counts))
        for layer in layers
    ]
    totals = ("total", "", "", *(sum(layer[key] for layer in layers) for key in counts[:2]), "")
    header = ("layer", "operator", "shape", *(key.replace("_", " ") for key in counts))
    show_table(header, [*rows, totals], text=3)


def _shape(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "scalar"
