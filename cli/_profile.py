from pathlib import Path
from typing import Annotated

import typer

from implantc.cli import _chip_options as chip
from implantc.cli._console import Json, show_json
from implantc.cli._cost_text import show_comparison, show_cost
from implantc.core import CheckError
from implantc.core._quick_face import printable


def command(
    firmware: Annotated[
        Path, typer.Argument(metavar="BUNDLE|FILE.elf", help="A bundle, or any linked firmware.")
    ],
    target: Annotated[
        str, typer.Option(metavar="NAME|FILE.toml|all", help="The chip; see `implantc targets`.")
    ] = "nrf52840",
    toolchain: chip.Toolchain = "clang",
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="SYMBOL", help="Where to start in an ELF.  [default: main]"),
    ] = None,
    stop: Annotated[
        str | None,
        typer.Option("--to", metavar="SYMBOL", help="Where to stop.  [default: when that returns]"),
    ] = None,
    max_flash: chip.MaxFlash = None,
    max_ram: chip.MaxRam = None,
    max_latency_ms: chip.MaxLatency = None,
    max_power_uw: chip.MaxPower = None,
    battery_mah: chip.Battery = None,
    hop: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How often a network alone, or an ELF's code, runs."),
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="List every row of each table.")] = False,
    as_json: Json = False,
) -> None:
    """Estimate cycles, memory and power, against a budget."""
    from implantc.sim import profile

    result = profile(
        firmware,
        target=target,
        toolchain=toolchain,
        budget=chip.read_budget(max_flash, max_ram, max_latency_ms, max_power_uw),
        battery_mah=battery_mah,
        hop_s=hop,
        start=start,
        stop=stop,
    )
    if as_json:
        show_json(result)
    elif target == "all":
        show_comparison(result["targets"])
    else:
        show_cost(result, rows=None if full else 8)

    if target == "all" and all(each["overruns"] for each in result["targets"]):
        raise CheckError(f"{firmware} is over budget on every target.")
    if result.get("overruns"):
        overruns = printable(" ".join(result["overruns"]))
        raise CheckError(f"{firmware}, on {result['target']}: {overruns}")
