"""The pages of the manual, the code in them, and the commands that they describe."""

import re
from pathlib import Path

import typer

from implantc.cli._app import _build_app

ROOT = Path(__file__).parents[2]
PAGES = [
    "README.md",
    *sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md")),
]
COMMANDS = typer.main.get_command(_build_app()).commands


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """The language and the text of each fenced block, in order."""
    return re.findall(r"^```(\w*)\n(.*?)^```", text_of(page), re.M | re.S)
