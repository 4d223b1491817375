"""Describes a model or a bundle in plain values."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from implantc.core._face import MANIFEST
from implantc.export._bundle import Bundle
from implantc.export._compiled.network import example_shape
from implantc.export._compiled.summary import summarise
from implantc.export._graph import Graph, Tensor
from implantc.export._importers import import_model
from implantc.export._importers.model_folder import ModelFolder
from implantc.export._tflite.limits import unfit_runtimes
from implantc.pipeline._face import Pipeline


def inspect_model(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Describe a model's file, a model folder or a bundle.

    The keys are `kind`, `inputs`, `outputs`, `layers` and `pipeline`. A model folder adds `recipe`
    and `training`, and a bundle what its manifest holds, its `changed_files`, and the
    `unfit_runtimes` that can't run its .tflite file.
    """
    place = Path(path)
    if (place / MANIFEST).is_file():
        return describe_bundle(Bundle.open(place))
    if not place.is_dir():
        return _describe("network", import_model(place), None)
    folder = ModelFolder.open(place)
    return {
        **_describe("model folder", import_model(folder.network_path), folder.pipeline),
        "recipe": folder.record.recipe,
        "training": folder.record.training,
    }


def describe_bundle(bundle: Bundle) -> dict[str, Any]:
    graph = bundle.graph()
    return {
        **_describe("bundle", graph, bundle.pipeline),
        **bundle.manifest.model_dump(mode="json", exclude={"files"}),
        "unfit_runtimes": unfit_runtimes(graph),
        "changed_files": bundle.changed_files(),
    }


def _describe(kind: str, graph: Graph, pipeline: Pipeline | None) -> dict[str, Any]:
    return {
        "kind": kind,
        "inputs": [_edge(tensor) for tensor in graph.inputs],
        "outputs": [_edge(tensor) for tensor in graph.outputs],
        "layers": [dataclasses.asdict(row) for row in summarise(graph)],
        "pipeline": pipeline.model_dump(mode="json", exclude_none=True) if pipeline else None,
    }


def _edge(tensor: Tensor) -> dict[str, Any]:
    quantisation = tensor.quantisation
    return {
        "name": tensor.name,
        "shape": list(example_shape(tensor)),
        "dtype": tensor.dtype.name,
        "scale": quantisation.scale if quantisation else None,
        "zero_point": quantisation.zero_point if quantisation else None,
    }
