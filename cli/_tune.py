from pathlib import Path
from typing import Annotated, Any

import typer

from implantc.cli import _read_options as read
from implantc.cli._console import Json, comma_numbers, exit_if_unreadable, show_json, show_table
from implantc.cli._data_text import describe_recordings
from implantc.core._quick_face import listed, printable

_DAY_S = 86_400


def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="A bundle that has settings.")],
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA", help="One patient's labelled recordings.")
    ],
    setting: Annotated[
        str | None,
        typer.Option(metavar="STAGE.KEY", help="The one to sweep.  [default: the main one]"),
    ] = None,
    values: Annotated[
        str | None, typer.Option(metavar="A,B", help="Values to try, in place of its whole range.")
    ] = None,
    max_false_alarms: Annotated[
        float, typer.Option(metavar="N", help="How many a day are bearable.")
    ] = 1,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A blob with the patient's other settings.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A folder for the plot and the suggested settings."),
    ] = None,
    seizure_marks: read.SeizureMarks = False,
    jobs: Annotated[int, typer.Option(help="Replays to run at once, in processes.")] = 1,
    max_seconds: read.MaxSeconds = None,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Sweep a patient's setting, and suggest a value."""
    from implantc.sim import tune

    result = tune(
        bundle,
        data,
        setting=setting,
        values=comma_numbers(values, "--values"),
        max_false_alarms=max_false_alarms,
        settings=settings,
        seizure_marks=seizure_marks,
        max_seconds=max_seconds,
        jobs=jobs,
        output=output,
        reading=read.read_options(channels, unit, rate, events, label_map),
    )
    if as_json:
        show_json(result)
    else:
        _show(result, output)
    exit_if_unreadable(result["unreadable"])


def _show(result: dict[str, Any], output: Path | None) -> None:
    setting, suggested = result["setting"], result["suggested"]
    recordings = describe_recordings(result["recordings"], result["simulated_recordings"])
    print(f"Swept {setting['name']} over {recordings}: {result['seconds']:,.0f} s of signal.\n")
    notes = {setting["value"]: "present", suggested: "suggested"}
    header = (
        setting["unit"] or "value",
        "found",
        "false alarms",
        "a day",
        "duration error (s)",
        "",
    )
    show_table(
        header, [_row(row, notes.get(row["value"], "")) for row in result["results"]], text=0
    )
    verdict = (
        "No suggestion" if suggested is None else f"Suggested: {setting['name']}={suggested:g}"
    )
    print(f"\n{verdict}. {result['reason']}")
    if result["seconds"] * result["max_false_alarms"] < _DAY_S:
        one_a_day = _DAY_S / result["seconds"]
        print(f"So little signal says little of false alarms: one counts as {one_a_day:.1f} a day.")
    if result["unlabelled"]:
        print(f"Left out, for want of labels: {printable(listed(result['unlabelled']))}.")
    if output is None:
        print("Give -o FOLDER for a plot, and for the suggested settings as a blob.")
    else:
        blob = "" if suggested is None else f" and {output / 'settings.bin'}"
        print(f"Wrote {output / 'tune.png'}{blob}.")


def _row(row: dict[str, Any], note: str) -> list[object]:
    error = row["mean_duration_error_s"]
    return [
        f"{row['value']:g}",
        f"{row['found']} of {row['labelled']}",
        row["false_alarms"],
        f"{row['false_alarms_per_day']:.1f}",
        None if error is None else f"{error:.1f}",
        note,
    ]
