from typing import Annotated

import typer

from implantc.cli._console import Json, show_json, show_table


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME|FILE.toml", help="Print this chip's file, as a start for your own."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the chips that --target knows."""
    from implantc.sim._face import (
        CORE_NAMES,
        DEFAULT_TARGET,
        built_in_targets,
        load_target,
        target_text,
    )

    if as_json:
        chips = [load_target(name)] if name else built_in_targets()
        show_json({"targets": [chip.model_dump(mode="json") for chip in chips]})
        return
    if name:
        print(target_text(name), end="")
        return
    rows = [
        (
            chip.name,
            CORE_NAMES[chip.core],
            f"{chip.clock_mhz:g}",
            chip.flash_bytes // 1024,
            chip.ram_bytes // 1024,
            chip.flash.wait_states if chip.has_timing else None,
            _figure(chip.power.running(chip.temperature_c)),
            _figure(chip.power.asleep(chip.temperature_c, chip.ram_bytes)),
            _figure(chip.power_temperature_c),
            chip.power.volts,
        )
        for chip in built_in_targets()
    ]
    sizes = ("target", "core", "MHz", "flash KiB", "RAM KiB", "waits")
    show_table((*sizes, "µA/MHz", "asleep µA", "at °C", "V"), rows, text=2)
    print(
        f"\nThe default is {DEFAULT_TARGET}. A dash is unknown. These chips stand in for an "
        "implant's own.\nThe current asleep is with all RAM kept.\n"
        "For a chip's sources, or to start your own file: implantc targets NAME"
    )


def _figure(value: float | None) -> str | None:
    return None if value is None else f"{value:.3g}"
