from pathlib import Path
from typing import Annotated

import typer

from implantc.cli import _read_options as read
from implantc.cli._console import Json, show_json
from implantc.core._quick_face import printable


def command(
    bundle: Annotated[
        Path, typer.Argument(metavar="BUNDLE", help="A bundle with a 'prototypes' stage.")
    ],
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA", help="One patient's labelled recordings.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The bundle to write.")],
    shots: Annotated[int, typer.Option(metavar="K", help="Examples of each class.")] = 10,
    add: Annotated[
        bool, typer.Option("--add", help="Keep the examples that the bundle has.")
    ] = False,
    day_zero: Annotated[
        bool, typer.Option("--day-zero", help="Use only the seizures' ends, as the firmware would.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Chooses the examples.")] = 0,
    blob: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the enrolment, for NAME_restore on a chip."),
    ] = None,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Write a bundle with a patient's examples enrolled."""
    from implantc.export import enroll

    result = enroll(
        bundle,
        data,
        output,
        shots=shots,
        add=add,
        day_zero=day_zero,
        seed=seed,
        blob=blob,
        reading=read.read_options(channels, unit, rate, events, label_map),
    )
    if as_json:
        show_json(result)
        return
    held = ", ".join(
        f"{item['examples']} of {printable(item['name'])}" for item in result["classes"]
    )
    print(f"Enrolled examples: {held}.")
    written = f"{output} and {blob}" if blob else output
    print(f"Wrote {written}. Next: implantc replay {output} RECORDING")
