from pathlib import Path
from typing import Annotated, Any

import typer

from implantc.cli import _read_options as read
from implantc.cli import _recipe_options as use
from implantc.cli._console import Json, show_json
from implantc.cli._data_text import describe_data
from implantc.core._quick_face import counted


def command(
    recipe: use.RecipeName,
    data: read.Data,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model folder to write.")],
    label: use.Label = None,
    size: use.Size = None,
    epochs: use.Epochs = None,
    seed: use.Seed = 0,
    transfer: use.Transfer = None,
    scalp: use.Scalp = None,
    settings: use.Set = None,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Train a recipe on recordings, and write a model folder."""
    from implantc.train import train

    options = use.recipe_options(
        train,
        settings,
        label=label,
        size=size,
        epochs=epochs,
        seed=seed,
        transfer=transfer,
        scalp=scalp,
    )
    reading = read.read_options(channels, unit, rate, events, label_map)
    summary = train(recipe, data, output, reading=reading, **options)
    if as_json:
        show_json(summary)
    else:
        _show(recipe, summary)
        print(f"Wrote {output}. Next: implantc export {output} -o BUNDLE")


def _show(recipe: str, summary: dict[str, Any]) -> None:
    data = summary["data"]
    print(f"Trained {recipe} on {describe_data(data)}, {counted(data['windows'], 'window')}.")
    for key, value in summary["results"].items():
        if isinstance(value, int | float | str):
            text = f"{value:.4g}" if isinstance(value, float) else value
            print(f"  {key.replace('_', ' ')}: {text}")
