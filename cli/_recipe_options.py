"""The options of the commands that train a recipe."""

import inspect
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from implantc.core import InputError

RecipeName = Annotated[str, typer.Argument(metavar="RECIPE", help="See `implantc recipes`.")]
Label = Annotated[str | None, typer.Option(help="The event to detect, such as pges or seizure.")]
Size = Annotated[
    str | None,
    typer.Option(
        metavar="published|device",
        help="The authors' network, or one cut to fit a chip.  [default: device]",
    ),
]
Epochs = Annotated[int | None, typer.Option(help="Passes over the data.  [default: the recipe's]")]
Seed = Annotated[int, typer.Option(help="The same seed and data give the same model.")]
Transfer = Annotated[
    str | None, typer.Option(metavar="METHOD", help="For dactrl: how to learn from scalp data.")
]
Scalp = Annotated[
    list[Path] | None, typer.Option(metavar="DATA", help="For dactrl: the scalp recordings.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="An option that `implantc recipes` lists."),
]


def recipe_options(
    job: Callable[..., object], settings: Sequence[str] | None, **flags: Any
) -> dict[str, Any]:
    """Join the named flags with those of --set, as keywords for `job`."""
    taken = inspect.signature(job).parameters
    options = {key: value for key, value in flags.items() if value not in (None, [])}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting} has no value; write it as KEY=VALUE.")
        key = key.strip().replace("-", "_")
        if key in taken:
            raise InputError(
                f"--set {key} isn't an option of a recipe; see `implantc {job.__name__} --help`."
            )
        options[key] = _value(text.strip())
    return options


def _value(text: str) -> Any:
    """A number, true or false as TOML has them; a list if there are commas; or else the text."""
    if "," in text:
        return [_value(item.strip()) for item in text.split(",") if item.strip()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
