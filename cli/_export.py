from pathlib import Path
from typing import Annotated, Any

import typer

from implantc.cli import _read_options as read
from implantc.cli._console import Json, show_json
from implantc.cli._model_summary import show_edges, show_quantisation, show_reuse
from implantc.core import InputError
from implantc.core._quick_face import counted


def command(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL",
            help="A model folder, a bundle, an ONNX, .pt2, Keras or TFLite file, or subq-pges.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The bundle to write.")],
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    calibrate: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="X.npy|DATA...",
            help="Example inputs, a file for each input; or with a pipeline, recordings.",
        ),
    ] = None,
    pipeline: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="The stages around the network.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The prefix of every name in the C.")] = None,
    optimize: Annotated[
        str,
        typer.Option(metavar="speed|size|memory", help="Fewer cycles, less flash, or less RAM."),
    ] = "speed",
    activations: Annotated[
        str, typer.Option(metavar="auto|int8|int16", help="auto widens only what loses too much.")
    ] = "auto",
    reuse: Annotated[
        bool, typer.Option(help="Spend RAM to reuse the network's work where windows overlap.")
    ] = True,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    as_json: Json = False,
) -> None:
    """Quantise a model, and write a bundle of C and TFLite."""
    from implantc.export import export

    # `more` lets a shell's wildcard follow --calibrate.
    if more and not calibrate:
        raise InputError(f"Export takes one model, and was also given {more[0]}; add --calibrate.")
    bundle = export(
        model,
        output,
        calibrate=[*calibrate, *(more or [])] if calibrate else None,
        pipeline=pipeline,
        name=name,
        optimize=optimize,
        activations=activations,
        reuse=reuse,
        reading=read.read_options(channels, unit, rate),
    )
    if as_json:
        show_json(bundle)
    else:
        _show(bundle)
        step = f"replay {output} RECORDING" if bundle["pipeline"] else f"profile {output}"
        print(f"Wrote {output}. Next: implantc {step}")


def _show(bundle: dict[str, Any]) -> None:
    layers = bundle["layers"]
    print(
        f"Compiled {bundle['name']}: {counted(len(layers), 'layer')}, "
        f"{sum(layer['multiplies'] for layer in layers):,} multiplies, "
        f"{sum(layer['weight_bytes'] for layer in layers):,} bytes of weights, "
        f"{bundle['network_ram_bytes']:,} bytes of RAM for the network."
    )
    show_edges(bundle)
    show_reuse(bundle)
    show_quantisation(bundle)
