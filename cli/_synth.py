from pathlib import Path
from typing import Annotated

import typer

from implantc.cli._console import Json, show_json
from implantc.core._quick_face import counted


def command(
    kind: Annotated[
        str, typer.Argument(metavar="subq|dbs|ieeg|scalp", help="The device to simulate.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")],
    patients: Annotated[
        int | None, typer.Option(help="How many.  [default: 8; for ieeg and scalp, 6]")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 0,
    minutes: Annotated[
        float | None,
        typer.Option(help="The length of each recording.  [default: 4 to 15, by device]"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a simulated cohort as EDF+ files with an index."""
    from implantc.recordings import synthesise

    cohort = synthesise(kind, output, patients=patients, seed=seed, minutes=minutes)
    if as_json:
        show_json({**vars(cohort), "folder": str(output), "simulated": True})
        return
    print(
        f"Wrote {cohort.hours:.2f} h of simulated {kind} signal to {output}: "
        f"{counted(cohort.patients, 'patient')}, {counted(cohort.recordings, 'recording')}."
    )
    print("Labelled: " + ", ".join(f"{count} {label}" for label, count in cohort.events.items()))
