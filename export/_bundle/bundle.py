"""A bundle: its files, its manifest, and how it is opened."""

import functools
import hashlib
import os
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from implantc.core import InputError
from implantc.core._face import MANIFEST, Settings, read_versioned_json, validate
from implantc.export._bundle.firmware import NAME_PATTERN
from implantc.export._compiled import Compiled
from implantc.export._compiled.network import Runner
from implantc.export._graph import Graph
from implantc.export._ops.checks import check_graph
from implantc.export._tflite import read_tflite
from implantc.pipeline._face import Detector, Pipeline, load_pipeline

FORMAT_VERSION = 1
MODEL = "model.tflite"
FLOAT_MODEL = "float.flatbuffer"  # in TFLite's format, but only for the float engine
PIPELINE = "pipeline.toml"


class Options(Settings):
    optimize: Literal["speed", "size", "memory"]
    activations: Literal["auto", "int8", "int16"]
    reuse: bool = False  # between overlapping windows, where that can be done


class ReuseReport(Settings):
    """Whether the network reuses its work on the last window."""

    applied: bool
    reason: str  # why not; or if it is applied, why it ends where it does
    kept_bytes: int = 0  # RAM, beside the network's own
    estimated_share: float = 1.0  # of the network's cycles that are left


class Manifest(Settings):
    format_version: int
    tool_version: str
    name: str = Field(pattern=f"^{NAME_PATTERN}$")
    options: Options
    origin: dict[str, Any]
    network_ram_bytes: int
    reuse: ReuseReport | None = None  # where windows overlap
    quantisation: dict[str, Any] | None
    files: dict[str, str]  # the SHA-256 of each


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Bundle:
    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path = path
        self.manifest = manifest

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Bundle":
        folder = Path(path)
        if not folder.exists():
            raise InputError(f"{folder} doesn't exist; make a bundle with `implantc export`.")
        if not (folder / MANIFEST).is_file():
            raise InputError(
                f"{folder} has no {MANIFEST}, so it isn't a bundle; make one with implantc export."
            )
        content = read_versioned_json(folder / MANIFEST, FORMAT_VERSION)
        return cls(folder, validate(Manifest, content, str(folder / MANIFEST)))

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def firmware_dir(self) -> Path:
        return self.path / "firmware"

    @property
    def reuses(self) -> bool:
        """Whether a window costs less when it follows another."""
        return self.manifest.reuse is not None and self.manifest.reuse.applied

    @functools.cached_property
    def pipeline(self) -> Pipeline | None:
        return load_pipeline(self._file(PIPELINE)) if PIPELINE in self.manifest.files else None

    def model_bytes(self) -> bytes:
        return self._file(MODEL).read_bytes()

    def graph(self) -> Graph:
        return self.compiled.graph

    def float_graph(self) -> Graph | None:
        return self.compiled.float_graph

    @functools.cached_property
    def compiled(self) -> Compiled:
        return Compiled(
            self._read_graph(MODEL),
            self._read_graph(FLOAT_MODEL) if FLOAT_MODEL in self.manifest.files else None,
            self.pipeline,
            self.manifest.quantisation,
            self.manifest.origin,
        )

    def detector(self, runner: Runner | None = None) -> Detector:
        """`runner` runs the network in place of the NumPy reference."""
        if self.pipeline is None:
            raise InputError(
                f"{self.path} holds a network alone, which can't read recordings; export it with "
                "--pipeline, or give it arrays with `implantc run`."
            )
        return self.compiled.detector(runner, source=str(self.path / PIPELINE))

    def changed_files(self) -> list[str]:
        """Files edited or removed since export. Editing is allowed: replay shows the effect."""
        present = {
            file.relative_to(self.path).as_posix(): file
            for file in self.path.rglob("*")
            if file.is_file()
        }
        return [
            name
            for name, digest in self.manifest.files.items()
            if name not in present or file_digest(present[name]) != digest
        ]

    def _file(self, name: str) -> Path:
        if not (self.path / name).is_file():
            raise InputError(f"{self.path} has lost its {name}; export it again.")
        return self.path / name

    def _read_graph(self, name: str) -> Graph:
        graph = read_tflite(self._file(name).read_bytes(), str(self.path / name))
        check_graph(graph, str(self.path / name))
        return graph
