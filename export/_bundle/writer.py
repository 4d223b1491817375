"""Writes a bundle. The same input gives the same bytes."""

import dataclasses
import importlib.metadata
import itertools
import json
import shutil
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import MANIFEST, Templates, atomic_file, atomic_folder, library_files, log
from implantc.export._bundle.bundle import (
    FLOAT_MODEL,
    FORMAT_VERSION,
    MODEL,
    PIPELINE,
    Bundle,
    Manifest,
    Options,
    file_digest,
)
from implantc.export._bundle.firmware import write_renamed
from implantc.export._bundle.reuse import Written, write_network_for
from implantc.export._bundle.upgrades import sharing_ram, upgraded
from implantc.export._compiled import Compiled
from implantc.export._tflite import read_tflite, write_tflite
from implantc.export._tflite.limits import unfit_runtimes, within_limits
from implantc.export._tflite.micro import micro_files
from implantc.pipeline._face import detector_files

_TEMPLATES = Templates(Path(__file__).parent / "templates")


def write_bundle(path: Path, compiled: Compiled, name: str, options: Options) -> Bundle:
    if compiled.pipeline is not None:
        # The firmware's blobs carry that digest, so it must read back just as it is.
        origin = {**compiled.origin, "model_sha256": compiled.model_id}
        compiled = dataclasses.replace(compiled, pipeline=upgraded(compiled.detector()))
        pipeline = sharing_ram(compiled.detector(), wanted=options.optimize == "memory")
        compiled = dataclasses.replace(compiled, pipeline=pipeline, origin=origin)
    model = write_tflite(within_limits(compiled.graph))
    # The C is written from the file, as the reference will read it, so the two can't part ways.
    graph = read_tflite(model, MODEL)
    network = write_network_for(compiled, graph, options)

    for unfit in unfit_runtimes(graph):
        log.warning(
            f"{unfit['runtime']} can't run {MODEL}, as '{unfit['layer']}' is "
            f"{unfit['reason']}. The bundle's C and TFLite Micro's reference kernels can."
        )

    _save_edits(path)
    with atomic_folder(path, "bundle") as draft:
        (draft / MODEL).write_bytes(model)
        if compiled.float_graph is not None:
            (draft / FLOAT_MODEL).write_bytes(write_tflite(compiled.float_graph))
        if compiled.pipeline is not None:
            (draft / PIPELINE).write_bytes(compiled.pipeline.to_toml().encode())
        write_renamed(draft / "tflm", name, micro_files(graph, model))
        write_renamed(draft / "firmware", name, _c_files(compiled, network))
        _write_build_files(draft / "firmware", name)

        manifest = Manifest(
            format_version=FORMAT_VERSION,
            tool_version=importlib.metadata.version("implantc"),
            name=name,
            options=options,
            origin=compiled.origin,
            network_ram_bytes=network.code.ram_bytes,
            reuse=network.report,
            quantisation=compiled.quantisation,
            files={file: file_digest(draft / file) for file in _listing(draft, "**/*")},
        )
        text = json.dumps(manifest.model_dump(mode="json"), indent=2) + "\n"
        (draft / MANIFEST).write_bytes(text.encode())
    return Bundle.open(path)


def _save_edits(path: Path) -> None:
    """Copy each edited file of a bundle that is about to be replaced."""
    try:
        changed = Bundle.open(path).changed_files()
    except InputError:
        return  # no bundle is there, or none whose manifest can tell
    for file in (path / name for name in changed):
        if file.is_file():
            names = (f"{file.name}.edited-{number}" for number in itertools.count(1))
            copy = next(each for each in map(file.with_name, names) if not each.exists())
            with atomic_file(copy) as draft:
                shutil.copyfile(file, draft)
            log.warning(f"{file} was edited, and is written anew; your version is in {copy.name}.")


def _c_files(compiled: Compiled, network: Written) -> dict[str, str]:
    """The generated C, the library files that it needs, and an example, by their paths."""
    if compiled.pipeline is None:
        edges = {"inputs": len(compiled.graph.inputs), "outputs": len(compiled.graph.outputs)}
        around = {
            "include/icc.h": _TEMPLATES.render("network.h"),
            "example/main.c": _TEMPLATES.render("network-main.c", **edges),
        }
    else:
        around = detector_files(compiled.detector(), network.reuse)
    generated = network.code.files | around
    return library_files(generated.values()) | generated


def _write_build_files(folder: Path, name: str) -> None:
    values = {
        "name": name,
        "sources": _listing(folder, "src/*.c"),
        "example_sources": _listing(folder, "example/*.c"),
    }
    (folder / "zephyr").mkdir()
    for file in ("CMakeLists.txt", "zephyr/module.yml", "zephyr/Kconfig", "zephyr/CMakeLists.txt"):
        (folder / file).write_bytes(_TEMPLATES.render(file.replace("/", "-"), **values).encode())


def _listing(folder: Path, pattern: str) -> list[str]:
    files = (file for file in folder.glob(pattern) if file.is_file())
    return sorted(file.relative_to(folder).as_posix() for file in files)
