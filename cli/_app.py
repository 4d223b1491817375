"""Gathers the commands, and turns errors into a sentence and an exit status.

A command's module imports the library inside its function, so that `--help` stays quick.
"""

import importlib
import importlib.metadata
import io
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from implantc.cli._console import show_error, talking_to_user
from implantc.core import ImplantcError

# Each is the function `command` of the module `_<name>.py`, in the order that help lists them.
_COMMANDS = (
    "demo",
    "synth",
    "inspect",
    "features",
    "train",
    "evaluate",
    "generate",
    "export",
    "run",
    "replay",
    "stress",
    "enroll",
    "configure",
    "tune",
    "profile",
    "vectors",
    "harness",
    "targets",
    "recipes",
    "ops",
)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, and exit with 0 (fine), 1 (a check failed) or 2 (bad input)."""
    # A terminal that has no µ gets a question mark in its place.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with talking_to_user():
            _build_app()(arguments, prog_name="implantc")
    except ImplantcError as error:
        show_error(str(error))
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        show_error(f"{place}{error.strerror or error}.")
        sys.exit(2)
    sys.exit(0)


def _build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_about)
    for name in _COMMANDS:
        app.command(name)(importlib.import_module(f"implantc.cli._{name}").command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"implantc {importlib.metadata.version('implantc')}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Compile EEG detectors to integer C for a Cortex-M, and prove them bit-exact on recordings.

    A research tool, not a medical device.
    """
