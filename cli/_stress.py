from pathlib import Path
from typing import Annotated, Any

import typer

from implantc.cli import _read_options as read
from implantc.cli._console import (
    Json,
    comma_list,
    comma_numbers,
    exit_if_unreadable,
    show_json,
    show_table,
)
from implantc.cli._data_text import describe_recordings
from implantc.core._quick_face import counted


def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="A bundle that has a pipeline.")],
    data: read.Data,
    only: Annotated[
        str | None,
        typer.Option(metavar="NAME,...", help="Only these disturbances, as hum,stimulation_130."),
    ] = None,
    levels: Annotated[
        str | None, typer.Option(metavar="A,B", help="Levels to try, in place of their own.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for a page with plots.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same disturbances.")] = 0,
    jobs: Annotated[int, typer.Option(help="Replays to run at once, in processes.")] = 1,
    max_seconds: read.MaxSeconds = None,
    seizure_marks: read.SeizureMarks = False,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Find the level of each disturbance that breaks a detector.

    The recordings are replayed under mains hum, a heartbeat, breathing, muscle, chewing, amplifier
    noise, a wrong gain, a coarse or narrow ADC, lost frames and packets, a clock that is off, and
    deep brain stimulation.
    """
    from implantc.sim import stress

    result = stress(
        bundle,
        data,
        only=comma_list(only),
        levels=comma_numbers(levels, "--levels"),
        seed=seed,
        jobs=jobs,
        max_seconds=max_seconds,
        output=output,
        reading=read.read_options(channels, unit, rate, events, label_map),
        seizure_marks=seizure_marks,
    )
    if as_json:
        show_json(result)
    else:
        _show(result, output)
    exit_if_unreadable(result["unreadable"])


def _show(result: dict[str, Any], output: Path | None) -> None:
    recordings = describe_recordings(result["recordings"], result["simulated_recordings"])
    print(f"Stressed {result['bundle']} on {recordings}: {result['seconds']:,.0f} s of signal.\n")
    figures = ("found", "missed in silence", "false alarms", "duration error (s)")
    header = ("disturbance", "level", *(figures if result["labels"] else ["changed"]), "broken")
    show_table(header, [_row(row, bool(result["labels"])) for row in result["results"]], text=2)
    print()
    for name, level in result["breaks_at"].items():
        for row in result["results"]:
            if (row["disturbance"], row["level"]) == (name, level):
                print(f"Breaks under {name} at {_level(row)}: it {' and '.join(row['broken'])}.")
    levels = list(result["breaks_at"].values())
    if held := levels.count(None):
        print(f"Holds at every level of {held} of {counted(len(levels), 'disturbance')}.")
    if result["labels"] and not result["results"][0]["found"]:
        print("It found no event undisturbed, so this says nothing about missed events.")
    if result["labels"] and result["unlabelled_recordings"]:
        count = counted(result["unlabelled_recordings"], "recording")
        print(f"In {count} without labels, it was held to its own undisturbed events.")
    if output is not None:
        print(f"\nReport: {output / 'stress.html'}")


def _level(row: dict[str, Any]) -> str:
    return f"{row['level']:g} {row['unit']}" if row["unit"] else ""


def _row(row: dict[str, Any], has_events: bool) -> list[object]:
    error, changed = row["mean_duration_error_s"], row["changed_window_share"]
    figures: list[object] = [None if changed is None else f"{changed:.0%}"]
    if has_events:
        figures = [
            f"{row['found']} of {row['labelled']}",
            row["missed_in_silence"],
            row["false_alarms"],
            None if error is None else f"{error:.1f}",
        ]
    return [row["disturbance"], _level(row), *figures, "yes" if row["broken"] else ""]
