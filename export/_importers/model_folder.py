"""The model folder: what training writes and export reads. It holds no pickle."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from implantc.core import InputError
from implantc.core._face import RECORD, Array, Settings, read_array, read_versioned_json, validate
from implantc.pipeline._face import Pipeline, load_pipeline

FORMAT_VERSION = 1
NETWORK = "model.onnx"
PIPELINE = "pipeline.toml"
_SHIPPED = Path(__file__).parents[1] / "_models"


class Record(Settings):
    format_version: int = FORMAT_VERSION
    tool_version: str
    recipe: str
    inputs: int = Field(ge=1, le=64)  # of the network; each has a calibration file
    training: dict[str, Any]  # its options, data and results


@dataclass(frozen=True)
class ModelFolder:
    path: Path
    record: Record
    pipeline: Pipeline
    calibration: list[Array]

    @classmethod
    def open(cls, path: Path) -> "ModelFolder":
        if not (path / RECORD).is_file():
            raise InputError(
                f"{path} isn't a model folder, as it has no {RECORD}; give a folder that "
                "`implantc train` wrote, or a model's file."
            )
        content = read_versioned_json(path / RECORD, FORMAT_VERSION)
        record = validate(Record, content, str(path / RECORD))
        samples = [_calibration_file(index) for index in range(record.inputs)]
        for name in (NETWORK, PIPELINE, *samples):
            if not (path / name).is_file():
                raise InputError(f"{path} has lost its {name}; restore it, or train again.")
        calibration = [read_array(path / name) for name in samples]
        return cls(path, record, load_pipeline(path / PIPELINE), calibration)

    @property
    def network_path(self) -> Path:
        return self.path / NETWORK


def find_model(model: str | os.PathLike[str]) -> Path:
    """A path that exists, or else the name of a trained model that comes with implantc."""
    path = Path(model)
    if path.exists():
        return path
    names = sorted(folder.name for folder in _SHIPPED.iterdir() if folder.is_dir())
    if os.fspath(model) in names:
        return _SHIPPED / path
    raise InputError(
        f"{path} doesn't exist; give a model folder, a model's file, or the name of a trained "
        f"model that comes with implantc: {', '.join(names)}."
    )


def write_model_files(
    folder: Path, record: Record, network: bytes, pipeline: Pipeline, calibration: Sequence[Array]
) -> None:
    (folder / RECORD).write_text(json.dumps(record.model_dump(mode="json"), indent=2) + "\n")
    (folder / NETWORK).write_bytes(network)
    (folder / PIPELINE).write_bytes(pipeline.to_toml().encode())
    for index, sample in enumerate(calibration):
        np.save(folder / _calibration_file(index), sample.astype(np.float32), allow_pickle=False)


def _calibration_file(index: int) -> str:
    return f"calibration_{index}.npy" if index else "calibration.npy"
