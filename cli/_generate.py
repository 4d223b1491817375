from pathlib import Path
from typing import Annotated

import typer

from implantc.cli._console import Json, show_json


def command(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model folder from `implantc train eeg-gpt`.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The EDF file to write.")],
    seconds: Annotated[int, typer.Option(help="The length of each signal.")] = 30,
    signals: Annotated[int, typer.Option(help="How many. They are independent.")] = 4,
    temperature: Annotated[float, typer.Option(help="Below 1 is tamer, above 1 wilder.")] = 1.0,
    top_k: Annotated[int, typer.Option(help="Draw from this many of the likeliest levels.")] = 512,
    seed: Annotated[int, typer.Option(help="The same seed gives the same signals.")] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(help="The .png, .svg or .pdf file to write.  [default: beside the EDF]"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Generate EEG from an eeg-gpt model, and plot it."""
    from implantc.train import generate

    result = generate(
        model,
        output,
        seconds=seconds,
        signals=signals,
        temperature=temperature,
        top_k=top_k,
        seed=seed,
        plot=plot,
    )
    if as_json:
        show_json(result)
        return
    print(f"Wrote {result['output']} and {result['plot']}. Distance from the training data:")
    print(f"  amplitude: {result['amplitude_distance']:.3f} (0 is alike, 1 is no overlap)")
    print(f"  spectrum: {result['spectrum_error_db']:.1f} dB RMS")
    print(f"  autocorrelation: {result['autocorrelation_error']:.3f} RMS")
