"""The options of every command that reads recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from implantc.cli._console import comma_list

if TYPE_CHECKING:
    from implantc.recordings import ReadOptions

Data = Annotated[
    list[Path],
    typer.Argument(metavar="DATA", help="Recordings, folders, a BIDS root or an index CSV."),
]
MaxSeconds = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Only this much of each recording's start.")
]
Channels = Annotated[
    str | None,
    typer.Option("--channels", metavar="A,B", help="Channels to use or derive, as Fp2-F8,T8-F8."),
]
Unit = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="nV, uV, mV or V, where a file gives no unit."),
]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sampling rate of a CSV or NumPy file."),
]
Events = Annotated[
    Path | None,
    typer.Option("--events", metavar="FILE", help="A file of labels, in place of any others."),
]
LabelMap = Annotated[
    str | None,
    typer.Option(
        "--label-map",
        metavar="TEXT=LABEL,...|FILE",
        help="How to understand the labels' texts, as 'GTC=seizure,button=ignore'.",
    ),
]
SeizureMarks = Annotated[
    bool, typer.Option("--seizure-marks", help="Tell the firmware when labelled seizures end.")
]


def read_options(
    channels: str | None,
    unit: str | None,
    rate: float | None,
    events: Path | None = None,
    label_map: str | None = None,
) -> "ReadOptions":
    from implantc.recordings import ReadOptions

    return ReadOptions(
        channels=comma_list(channels), unit=unit, rate_hz=rate, events=events, label_map=label_map
    )
