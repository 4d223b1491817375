"""From a model to a bundle."""

import functools
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import MANIFEST, Array, check_replaceable, log, validate
from implantc.export._bundle import Bundle, check_name, default_name, write_bundle
from implantc.export._bundle.bundle import Options, file_digest
from implantc.export._commands.calibration import Calibration, gather_calibration
from implantc.export._commands.inspection import describe_bundle
from implantc.export._compiled import Compiled
from implantc.export._compiled.network import GraphNetwork
from implantc.export._graph import Graph
from implantc.export._importers import confirm_import, import_model
from implantc.export._importers.model_folder import PIPELINE, ModelFolder, find_model
from implantc.export._quantiser import quantise, streamed
from implantc.pipeline._face import (
    Compiler,
    Detector,
    Network,
    Pipeline,
    fit_pipeline,
    load_pipeline,
    playback,
    spec,
)
from implantc.recordings import ReadOptions


def export(
    model: Any,
    output: str | os.PathLike[str],
    *,
    calibrate: Any = None,
    pipeline: str | os.PathLike[str] | None = None,
    name: str | None = None,
    optimize: str = "speed",
    activations: str = "auto",
    reuse: bool = True,
    example_inputs: Any = None,
    reading: ReadOptions | None = None,
) -> dict[str, Any]:
    """Compile a model into the bundle `output`, and describe it as `inspect_model` would.

    `model` is a model folder or a bundle; an ONNX, .pt2, Keras or TFLite file; or a torch module,
    a Keras model or a scikit-learn estimator. `calibrate` is an array of example inputs (or its
    file, or a list with one for each input), or with a `pipeline` file a list of recordings. A
    torch module is traced on `example_inputs`, or else on the first calibration example. Where
    windows overlap, the network keeps what the next one needs, unless `reuse` is false.
    """
    given = {"optimize": optimize, "activations": activations, "reuse": reuse}
    options = validate(Options, given, "Export")
    if name is not None:
        check_name(name)
    check_replaceable(Path(output), "bundle")
    reading = reading or ReadOptions()
    calibration = gather_calibration(calibrate, reading)

    job = _open(model, calibration.first_example() if example_inputs is None else example_inputs)
    if pipeline is not None:
        job.pipeline, job.pipeline_name = load_pipeline(Path(pipeline)), str(pipeline)
    if job.pipeline is not None and reading.channels:
        job.pipeline = job.pipeline.with_channels(tuple(reading.channels))

    if not job.graph.is_float:
        options = _as_quantised(job, options)
    compiled = _compile(job, calibration, options.activations)
    return describe_bundle(write_bundle(Path(output), compiled, name or job.name, options))


@dataclass
class _Job:
    """A model on its way to being `Compiled`."""

    graph: Graph
    title: str  # for messages
    name: str
    origin: dict[str, Any]
    pipeline: Pipeline | None = None
    pipeline_name: str = ""
    sample: list[Array] = field(default_factory=list)  # a model folder's own calibration data
    float_graph: Graph | None = None
    quantisation: dict[str, Any] | None = None
    activations: str = "auto"  # the option that a bundle's network was quantised with

    def quantise(
        self,
        activations: str,
        sample: Sequence[Array],
        feedback: Mapping[int, int],
        starts: Array | None = None,
    ) -> Network:
        """`feedback` and `starts` are for a streaming network, as in `Stream`."""
        stream = None
        if feedback and sample and self.graph.is_float:
            sample, stream = streamed(self.graph, sample, feedback, starts)
        elif feedback:
            sample = []  # it lacks the state
        self.graph = confirm_import(self.graph, sample)
        if self.graph.is_float:
            if not sample:
                raise InputError(
                    f"{self.title} is in float, so it needs data to be quantised on; give "
                    "--calibrate a .npy file of example inputs, or recordings and a --pipeline."
                )
            quantised = quantise(self.graph, sample, activations=activations, stream=stream)
            self.float_graph, self.graph = self.graph, quantised.graph
            self.quantisation = quantised.report
            self.origin["calibration_sha256"] = _sample_digest(sample)
        return GraphNetwork(self.graph, self.float_graph)


def _open(model: Any, example_inputs: Any) -> _Job:
    if not isinstance(model, str | os.PathLike):
        kind = type(model).__name__
        graph = import_model(model, example_inputs=example_inputs)
        return _Job(graph, kind, default_name(kind), {"model": kind})
    path = find_model(model)
    if (path / MANIFEST).is_file():
        return _open_bundle(Bundle.open(path))
    if path.is_dir():
        return _open_folder(ModelFolder.open(path))
    origin = {"model": path.name, "model_sha256": file_digest(path)}
    return _Job(import_model(path), str(path), default_name(path.stem), origin)


def _open_folder(folder: ModelFolder) -> _Job:
    origin = {
        "recipe": folder.record.recipe,
        "model_sha256": file_digest(folder.network_path),
        "training": folder.record.training,
    }
    return _Job(
        import_model(folder.network_path),
        str(folder.path),
        default_name(folder.record.recipe),
        origin,
        folder.pipeline,
        str(folder.path / PIPELINE),
        folder.calibration,
    )


def _open_bundle(bundle: Bundle) -> _Job:
    """Its network stays as it was quantised; the C is written anew."""
    compiled = bundle.compiled
    return _Job(
        compiled.graph,
        str(bundle.path),
        bundle.name,
        dict(compiled.origin),
        compiled.pipeline,
        str(bundle.path / PIPELINE),
        float_graph=compiled.float_graph,
        quantisation=compiled.quantisation,
        activations=bundle.manifest.options.activations,
    )


def _as_quantised(job: _Job, options: Options) -> Options:
    """A quantised network stays as it is, so the manifest must not claim other activations."""
    if options.activations not in ("auto", job.activations):
        log.warning(f"{job.title} is already quantised, so --activations isn't used.")
    return options.model_copy(update={"activations": job.activations})


def _compile(job: _Job, calibration: Calibration, activations: str) -> Compiled:
    if job.pipeline and not any(
        isinstance(stage, spec.NetworkStage) for stage in job.pipeline.stage
    ):
        raise InputError(
            f'{job.pipeline_name} never runs the model; add a [[stage]] with kind = "network".'
        )
    if calibration.sources:
        if job.pipeline is None:
            raise InputError(
                f"Recordings can't calibrate {job.title} without the steps that lead from samples "
                "to its input; give --pipeline, or a .npy file of example inputs."
            )
        compiler = Compiler(GraphNetwork(job.graph), functools.partial(job.quantise, activations))
        player = playback.play_sources(calibration.sources)
        fitted = fit_pipeline(job.pipeline, player, compiler, source=job.pipeline_name)
        job.pipeline = fitted.pipeline
    else:
        if calibration.arrays and not job.graph.is_float:
            log.info(f"{job.title} is already quantised, so the calibration data isn't used.")
        job.quantise(activations, calibration.arrays_for(job.graph) or job.sample, _feedback(job))

    compiled = Compiled(job.graph, job.float_graph, job.pipeline, job.quantisation, job.origin)
    if job.pipeline is not None:
        # Any misfit between the stages and the network shows here, under the file's name.
        compiled.detector(source=job.pipeline_name)
    return compiled


def _feedback(job: _Job) -> dict[int, int]:
    if job.pipeline is None:
        return {}
    stage = next(each for each in job.pipeline.stage if isinstance(each, spec.NetworkStage))
    with Detector(job.pipeline.with_stages(), source=job.pipeline_name).blaming(stage):
        return stage.feedback(GraphNetwork(job.graph))


def _sample_digest(sample: Sequence[Array]) -> str:
    digest = hashlib.sha256()
    for array in sample:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()
