from pathlib import Path
from typing import Annotated, Any

import typer

from implantc.cli import _chip_options as chip
from implantc.cli import _read_options as read
from implantc.cli._console import Json, comma_list, show_error, show_json, show_table
from implantc.cli._cost_text import show_board, show_cost
from implantc.cli._data_text import describe_recordings
from implantc.core._quick_face import counted, printable

_MOST_EVENTS = 12
_MOST_DAYS = 14


def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="A bundle that has a pipeline.")],
    data: read.Data,
    engines: Annotated[
        str | None,
        typer.Option(
            metavar="ENGINE,...",
            help="Of reference, tflm, host, sim, qemu, board and float."
            "  [default: reference,host,sim]",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for the report.")
    ] = None,
    max_seconds: read.MaxSeconds = None,
    target: chip.Target = "nrf52840",
    toolchain: chip.Toolchain = "clang",
    max_flash: chip.MaxFlash = None,
    max_ram: chip.MaxRam = None,
    max_latency_ms: chip.MaxLatency = None,
    max_power_uw: chip.MaxPower = None,
    battery_mah: chip.Battery = None,
    seizure_marks: read.SeizureMarks = False,
    enroll: Annotated[
        int, typer.Option(metavar="K", help="Enrol the first K windows of each class on the way.")
    ] = 0,
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A patient's settings, from `implantc configure`."),
    ] = None,
    reset_every: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Reset the device this often, from a checkpoint."),
    ] = None,
    join: Annotated[
        bool, typer.Option("--join", help="Play each patient's files as one, by their start times.")
    ] = False,
    jobs: Annotated[int, typer.Option(help="Recordings to replay at once, in processes.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Spread recordings over a Dask cluster.")
    ] = None,
    port: Annotated[
        str | None,
        typer.Option(
            "--port", metavar="PORT", help="A board's serial port; see `implantc harness`."
        ),
    ] = None,
    baud: Annotated[int, typer.Option(help="The speed of that port.")] = 115_200,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Play recordings through a bundle, and check parity.

    Every engine must give the same bits at every stage. Events are scored against the labels, and
    the cost is held to a budget.
    """
    from implantc.sim import replay

    result = replay(
        bundle,
        data,
        engines=comma_list(engines),
        target=target,
        toolchain=toolchain,
        budget=chip.read_budget(max_flash, max_ram, max_latency_ms, max_power_uw),
        battery_mah=battery_mah,
        max_seconds=max_seconds,
        output=output,
        reading=read.read_options(channels, unit, rate, events, label_map),
        seizure_marks=seizure_marks,
        enroll=enroll,
        settings=settings,
        reset_every=reset_every,
        join=join,
        jobs=jobs,
        scheduler=scheduler,
        port=port,
        baud=baud,
    )
    if as_json:
        show_json(result)
    else:
        show_replay(result, output)
    finish(result)


def finish(result: dict[str, Any]) -> None:
    for sentence in dict.fromkeys([*result["unreadable"], *result["failures"]]):
        show_error(printable(sentence))
    if result["failures"] or result["unreadable"]:
        raise typer.Exit(1 if result["failures"] else 2)


def show_replay(result: dict[str, Any], output: Path | None) -> None:
    done = [item for item in result["recordings"] if not item["error"]]
    simulated = sum(item["simulated"] for item in done)
    files = sum(len(item["files"]) for item in done)
    joined = f", joined from {files:,} files" if files > len(done) else ""
    print(
        f"Replayed {result['bundle']} on {describe_recordings(len(done), simulated)}{joined}: "
        f"{counted(result['windows'], 'window')} in {result['seconds']:,.0f} s of signal.\n"
    )
    if result["awake_share"] is not None:
        print(f"The stages that sleep were awake on {result['awake_share']:.1%} of them.\n")
    _show_parity(result["parity"])
    _show_events(result["events"])
    _show_days(result["days"], list(result["scores"]))
    for label, score in result["scores"].items():
        print(f"{printable(label)}: {_describe(score)}")
        if result["float"]:
            print(f"  in float: {_describe(result['float']['scores'][label])}")
    if result["cost"]:
        print()
        show_cost(result["cost"])
    if result["board"] and result["board"]["windows"]:
        print()
        show_board(result["board"], result["cost"])
    if output is not None:
        print(f"\nReport: {output / 'report.html'}")


def _show_parity(parity: dict[str, Any]) -> None:
    baseline, *others = parity
    if not others:
        return  # replay has warned that nothing was compared
    rows = [(name, parity[name]["windows"], parity[name]["mismatches"]) for name in others]
    show_table((f"against {baseline}", "windows", "mismatches"), rows)
    print()


def _show_events(events: list[dict[str, Any]]) -> None:
    if not events:
        return
    rows = [
        (item["recording"], item["label"], f"{item['onset_s']:.1f}", f"{item['duration_s']:.1f}")
        for item in events[:_MOST_EVENTS]
    ]
    show_table(("recording", "event", "onset (s)", "duration (s)"), rows, text=2)
    if len(events) > _MOST_EVENTS:
        print(f"and {len(events) - _MOST_EVENTS:,} more, which --json lists.")
    print()


def _show_days(days: list[dict[str, Any]], labels: list[str]) -> None:
    recorded = [day for day in days if day["signal_s"]]
    if not recorded:
        return
    counts = [(kind, label) for label in labels for kind in ("labelled", "detected")]
    rows = [
        [day["recording"], day["day"], f"{day['signal_s'] / 3600:.2f}"]
        + [day[kind][label] for kind, label in counts]
        for day in recorded[:_MOST_DAYS]
    ]
    show_table(["recording", "day", "signal (h)", *(printable(" ".join(c)) for c in counts)], rows)
    if len(recorded) > _MOST_DAYS:
        print(f"and {len(recorded) - _MOST_DAYS:,} more, which --json and the report list.")
    print()


def _describe(score: dict[str, Any]) -> str:
    text = (
        f"{score['found']} of {score['labelled']} labelled events found; "
        f"false alarms: {score['false_alarms']} ({score['false_alarms_per_day']:.1f} a day)"
    )
    if score["median_delay_s"] is not None:
        text += (
            f"; median delay {score['median_delay_s']:.1f} s; "
            f"duration off by {score['mean_duration_error_s']:.1f} s"
        )
    return f"{text}."
