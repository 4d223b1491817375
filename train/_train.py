"""From recordings to a model folder."""

import importlib.metadata
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from implantc.core._face import atomic_folder, check_replaceable
from implantc.export._face import Record, write_model_files
from implantc.pipeline._face import Detector
from implantc.recordings import ReadOptions, Source, find_recordings
from implantc.train._data import Dataset, load_dataset
from implantc.train._loop import seeded
from implantc.train._recipe import Recipe, Trained
from implantc.train._recipes import make_recipe, recipe_types
from implantc.train._upkeep import with_upkeep


def train(
    recipe: str,
    data: Sequence[Any],
    output: str | os.PathLike[str],
    *,
    reading: ReadOptions | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Train a recipe on recordings, write a model folder, and return what it records of the run.

    Every recipe takes the options `label`, `size`, `epochs` and `seed`; `recipes()` lists the rest.
    """
    chosen = make_recipe(recipe, options)
    check_replaceable(Path(output), "model")
    reading = reading or ReadOptions()
    sources = find_recordings(data, reading)
    dataset = load_dataset(sources, front_of(chosen, sources, reading))
    return train_on(chosen, dataset, Path(output))


def train_on(chosen: Recipe[Any], dataset: Dataset, output: Path) -> dict[str, Any]:
    """As `train`, for recordings that have been through the recipe's front already."""
    trained = fit(chosen, dataset)
    summary = {
        "options": chosen.options.model_dump(mode="json"),
        "data": describe_data(dataset),
        "results": trained.results,
    }
    record = Record(
        tool_version=importlib.metadata.version("implantc"),
        recipe=chosen.name,
        inputs=len(trained.calibration),
        training=summary,
    )
    pipeline = with_upkeep(trained.pipeline, score_is_probability=chosen.score_is_probability)
    with atomic_folder(output, "model") as draft:
        write_model_files(draft, record, trained.network, pipeline, trained.calibration)
        for name, content in trained.files.items():
            (draft / name).write_bytes(content)
    return summary


def recipes() -> list[dict[str, Any]]:
    """Each recipe's `name`, `device`, `summary` and `options`."""
    return [
        {
            "name": name,
            "device": recipe.device,
            "summary": recipe.summary,
            "options": [
                {"name": key, "default": option.default, "description": option.description or ""}
                for key, option in recipe.options_type.model_fields.items()
            ],
        }
        for name, recipe in recipe_types().items()
    ]


def front_of(recipe: Recipe[Any], sources: Sequence[Source], reading: ReadOptions) -> Detector:
    channels = reading.channels or recipe.montage(sources[0].open().default_channels)
    return Detector(recipe.front(tuple(channels)), source=recipe.name)


def fit(recipe: Recipe[Any], data: Dataset) -> Trained:
    with seeded(recipe.options.seed):
        return recipe.fit(data)


def describe_data(data: Dataset) -> dict[str, Any]:
    return {
        "patients": len(data.patients),
        "recordings": len(data.recordings),
        "simulated_recordings": sum(recording.simulated for recording in data.recordings),
        "hours": round(sum(recording.duration_s for recording in data.recordings) / 3600, 3),
        "windows": len(data),
    }
