from pathlib import Path
from typing import Annotated

import typer

from implantc.cli import _chip_options as chip
from implantc.cli._console import Json, show_json


def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="From `implantc export`.")],
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT.npy", help="Examples: a file for each input, or a .npz."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUTPUT.npy", help="The array to write.")
    ],
    engine: Annotated[
        str | None,
        typer.Option(
            metavar="ENGINE",
            help="reference, float, tflm, host, sim or qemu.  [default: host; with a target, sim]",
        ),
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="NAME|FILE.toml", help="The chip for sim and qemu.")
    ] = None,
    toolchain: chip.Toolchain = "clang",
    as_json: Json = False,
) -> None:
    """Run a bundle's network alone on an array of examples.

    Floats are quantised and the output dequantised; integers go in and come out raw.
    """
    from implantc.sim import run
    from implantc.sim._face import save_outputs

    arrays = run(bundle, *inputs, engine=engine, target=target, toolchain=toolchain)
    written = [
        {"file": str(path), "shape": list(array.shape), "dtype": array.dtype.name}
        for path, array in zip(save_outputs(output, arrays), arrays, strict=True)
    ]
    if as_json:
        show_json({"examples": len(arrays[0]), "outputs": written})
        return
    for entry, array in zip(written, arrays, strict=True):
        print(f"Wrote {entry['file']}: {array.dtype.name}, of shape {array.shape}.")
