from pathlib import Path
from typing import Annotated

import typer

from implantc.cli._console import Json, show_json, show_table
from implantc.core import InputError


def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="A bundle that has settings.")],
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="STAGE.KEY=VALUE", help="A new value, in physical units."),
    ] = None,
    blob: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the settings, for NAME_settings_restore."),
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from this earlier blob.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List a bundle's settings, or write a patient's."""
    from implantc.export import configure

    if changes and blob is None:
        raise InputError("--set changes nothing in the bundle; give --blob FILE to write it to.")
    result = configure(bundle, _values(changes or []), blob=blob, settings=settings)
    if as_json:
        show_json(result)
        return
    keys = ("value", "exported", "lowest", "highest")
    rows = [
        (item["name"], item["unit"], *(f"{item[key]:g}" for key in keys))
        for item in result["settings"]
    ]
    show_table(("setting", "unit", *keys), rows, text=2)
    if blob is not None:
        print(f"\nWrote {blob}. Next: implantc replay {bundle} RECORDING --settings {blob}")


def _values(changes: list[str]) -> dict[str, float]:
    values = {}
    for change in changes:
        name, _, text = (part.strip() for part in change.partition("="))
        if name in values:
            raise InputError(f"--set gives '{name}' twice; keep one.")
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(
                f"--set is '{change}'; give a name and a bare number, as pges.limit_uv=8.5."
            ) from None
    return values
