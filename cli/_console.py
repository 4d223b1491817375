"""Results go to standard output; progress, notices and errors go to standard error."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from implantc.core import InputError
from implantc.core._quick_face import Advance, log, printable, showing_progress

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of text.")]


def show_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text: int = 1) -> None:
    """Print aligned columns: the first `text` of them to the left, the rest to the right."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for line in lines:
        cells = [
            cell.ljust(width) if column < text else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        print("  ".join(cells).rstrip())


def show_error(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def exit_if_unreadable(sentences: Sequence[str]) -> None:
    """For a command that went on past some files: name each, and exit as for bad input."""
    for sentence in sentences:
        show_error(printable(sentence))
    if sentences:
        raise typer.Exit(2)


def comma_list(option: str | None) -> list[str] | None:
    """The items of an option such as `--engines host,sim`."""
    if option is None:
        return None
    return [item.strip() for item in option.split(",") if item.strip()]


def comma_numbers(option: str | None, flag: str) -> list[float] | None:
    try:
        return None if option is None else [float(item) for item in comma_list(option) or ()]
    except ValueError:
        raise InputError(f"{flag} is '{option}'; give numbers, as 10,20,40.") from None


@contextmanager
def talking_to_user() -> Iterator[None]:
    """Show the library's notices, each once, and on a terminal its progress."""
    handler = _Notices()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        with showing_progress(_progress_bar if sys.stderr.isatty() else None):
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = True


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return printable(value)


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._shown:
            self._shown.add(message)
            kind = "warning" if record.levelno >= logging.WARNING else "note"
            print(f"{kind}: {message}", file=sys.stderr)


@contextmanager
def _progress_bar(description: str, total: float | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # Only the outermost job gets a bar.
    with showing_progress(None), Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda amount: bar.advance(task, amount)
