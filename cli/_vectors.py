from pathlib import Path
from typing import Annotated

import typer

from implantc.cli import _read_options as read
from implantc.cli._console import Json, show_json
from implantc.core._quick_face import counted


def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="A bundle that has a pipeline.")],
    data: read.Data,
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder for the suite.")],
    max_seconds: read.MaxSeconds = None,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Write a parity suite for your own CI, which needs no Python.

    It holds samples, every stage's expected output, and a C runner for CMake and ctest.
    """
    from implantc.sim import vectors

    reading = read.read_options(channels, unit, rate, events, label_map)
    result = vectors(bundle, data, output, max_seconds=max_seconds, reading=reading)
    if as_json:
        show_json(result)
        return
    recorded = sum(case["recording"] is not None for case in result["cases"])
    print(
        f"Wrote {counted(len(result['cases']), 'case')} for {result['bundle']} to {output}: "
        f"{counted(result['windows'], 'window')} in {result['bytes'] / 2**20:,.1f} MiB.\n"
        f"It holds the samples of {counted(recorded, 'recording')}, so share it only where you "
        "could share those. To run it:\n"
        f"  cmake -S {output} -B build -DIMPLANTC_BUNDLE={bundle}\n"
        "  cmake --build build\n"
        "  ctest --test-dir build --output-on-failure"
    )
