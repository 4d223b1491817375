from pathlib import Path
from typing import Annotated

import typer

from implantc.cli import _read_options as read
from implantc.cli._console import Json, comma_list, show_json
from implantc.core._quick_face import counted, printable


def command(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="One recording.")],
    feature_set: Annotated[
        str, typer.Option("--set", metavar="subq14|dactrl17|ieeg|welch", help="The feature set.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    engine: Annotated[
        str,
        typer.Option(
            metavar="float|reference|host", help="The definition, integers in NumPy, or the C."
        ),
    ] = "reference",
    only: Annotated[
        str | None, typer.Option(metavar="FEATURE,...", help="Only these features of the set.")
    ] = None,
    mains: Annotated[
        int, typer.Option(metavar="50|60", help="The mains' frequency, for the notch.")
    ] = 50,
    unfiltered: Annotated[
        bool, typer.Option("--unfiltered", help="Leave out the filters of the set's recipe.")
    ] = False,
    max_seconds: read.MaxSeconds = None,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    as_json: Json = False,
) -> None:
    """Write each window's features, in physical units."""
    from implantc.sim import features

    table = features(
        recording,
        feature_set=feature_set,
        engine=engine,
        only=comma_list(only),
        mains_hz=mains,
        filtered=not unfiltered,
        max_seconds=max_seconds,
        reading=read.read_options(channels, unit, rate),
    )
    windows = table.write_csv(output) // len(table.channels)
    if as_json:
        show_json({"windows": windows, "channels": table.channels, "features": table.names})
    else:
        count = len(table.channels)
        channels_text = ", ".join(table.channels) if count <= 4 else f"{count} channels"
        print(
            f"Wrote {output}: {counted(len(table.names), 'feature')} for "
            f"{counted(windows, 'window')} of {printable(channels_text)}."
        )
