"""Prints a dump of a device's log."""

from pathlib import Path

from implantc.cli._console import show_json, show_table
from implantc.core._quick_face import counted


def show(path: Path, output: Path | None, as_json: bool) -> None:
    from implantc.sim import inspect_log

    result = inspect_log(path, output=output)
    if as_json:
        show_json(result)
        return
    health = result["health"]
    until = f", until {_short(health['until'])} UTC" if health["until"] else ""
    print(f"A device's log of {health['seconds']:,.0f} s{until}.\n")
    rows = [
        (
            *(event["label"], _short(event["time"])),
            *(f"{event['onset_s']:.1f}", f"{event['duration_s']:.1f}"),
            *(event["level"], event["going_on"]),
        )
        for event in result["events"]
    ]
    if rows:
        header = ("event", "time (UTC)", "onset (s)", "duration (s)", "level", "going on")
        show_table(header, rows, text=2)
    else:
        print("It holds no event.")
    for kind in ("event", "fault"):
        if count := health[f"overwritten_{kind}s"]:
            print(f"The log had no room left for {counted(count, f'earlier {kind}')}.")
    counts = [counted(health[f"{noun}s"], noun) for noun in ("window", "gap", "overrun", "reset")]
    faulty = "" if health["faulty_s"] is None else f", and {health['faulty_s']:,.1f} s faulty"
    print(f"\nHealth: {', '.join(counts)}; {health['lost_s']:,.1f} s lost{faulty}.")
    if output is not None:
        print(f"Wrote {output}.")


def _short(time: str | None) -> str | None:
    return time and time[:19].replace("T", " ")
