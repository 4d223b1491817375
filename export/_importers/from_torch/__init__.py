"""PyTorch modules and .pt2 files, by way of torch's own ONNX exporters."""

import contextlib
import copy
import functools
import inspect
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from implantc.core import InputError
from implantc.core._face import require_extra
from implantc.export._importers.agreement import Judge
from implantc.export._importers.conversion import RefusedNodesError, first_line
from implantc.export._importers.from_onnx import import_onnx
from implantc.export._importers.from_torch.exporters import (
    by_dynamo,
    by_tracing,
    evaluating,
    quiet_torch,
)
from implantc.export._importers.from_torch.observers import exportable, with_fixed_scales
from implantc.export._importers.from_torch.runtime import TorchRuntime, copy_of
from implantc.export._importers.origin import CannotRunError, ImportedGraph


def import_module(module: Any, example_inputs: Any) -> ImportedGraph:
    source = type(module).__name__
    if example_inputs is None:
        raise InputError(
            f"{source} is a torch module, which has no input shape until it is run; give "
            "calibration data or example_inputs."
        )
    # The user's module keeps its mode and its device.
    if (copied := copy_of(module)) is not module:
        module = copied.cpu().float()
    module = with_fixed_scales(module, source)
    examples = _example_tensors(module, example_inputs, source)
    runtime = TorchRuntime(module, examples, source)
    runtime.refuse_state(_probes(examples))
    with evaluating(module):
        names = _edge_names(module, examples, source)
    module = exportable(module)

    def traced(**options: Any) -> ImportedGraph | None:
        with evaluating(module):
            data = by_tracing(module, examples, **names, **options)
        if data is None:
            return None
        graph = import_onnx(data, source)
        # The tracer makes an input of an argument that was left at its default.
        if any(tensor.name not in names["input_names"] for tensor in graph.inputs):
            return None
        return _judged_by(runtime, graph, names["input_names"], names["output_names"])

    def captured() -> ImportedGraph:
        with evaluating(module):
            data = by_dynamo(module, examples, source, **names)
        graph = import_onnx(data, source)
        return _judged_by(runtime, graph, names["input_names"], names["output_names"])

    # The tracer folds some constants wrongly, such as a weight that is squeezed.
    return _first_right([traced, lambda: traced(do_constant_folding=False), captured], examples)


def _first_right(
    ways: Sequence[Callable[[], ImportedGraph | None]], examples: Sequence[Any]
) -> ImportedGraph:
    """Exporters follow one path through Python, and get a few layers wrong without a word."""
    refusals: list[InputError] = []
    for index, way in enumerate(ways):
        try:
            graph = way()
        except RefusedNodesError as error:
            refusals.append(error)
            continue
        except InputError:
            # Nodes that can't be compiled, each with its remedy, say more than torch's error.
            if refusals and isinstance(refusals[-1], RefusedNodesError):
                raise refusals[-1] from None
            raise
        if graph is None:
            continue
        if error_on_probes := _fault_on_probes(graph, examples):
            refusals.append(error_on_probes)
            continue
        if ways[index + 1 :]:
            graph.origin.fallback = functools.partial(_first_right, ways[-1:], examples)
        return graph
    raise refusals[-1]


def _fault_on_probes(graph: ImportedGraph, examples: Sequence[Any]) -> InputError | None:
    origin = graph.origin
    places = getattr(origin.runtime, "input_places", None)
    if places is None:
        return None
    calls = _probes(examples)
    arrays = [
        np.stack([call[place].float().numpy().ravel()[: t.size].reshape(t.shape) for call in calls])
        for place, t in zip(places, graph.inputs, strict=True)
    ]
    # The user's code may refuse all but the example itself.
    for count in (len(calls), 1):
        with contextlib.suppress(CannotRunError):
            judge = Judge(origin, [array[:count] for array in arrays])
            return None if judge.accepts(origin.draft) else judge.refusal(origin.draft, "examples")
    return None


def _probes(examples: Sequence[Any]) -> list[list[Any]]:
    """The example, and another that differs from it even if it is all zeros."""
    import torch

    def other(x: Any) -> Any:
        if not x.is_floating_point():
            return x.flatten().roll(1).reshape(x.shape)
        return -x if x.any() else torch.linspace(0.1, 1, x.numel()).reshape(x.shape).to(x.dtype)

    return [list(examples), [other(x) if torch.is_tensor(x) else x for x in examples]]


def _judged_by(
    runtime: TorchRuntime, graph: ImportedGraph, inputs: Sequence[str], outputs: Sequence[str]
) -> ImportedGraph:
    """The source is the module, not the ONNX that was made of it."""
    origin = graph.origin
    with contextlib.suppress(ValueError):  # an exporter renames an output that is also an input
        runtime = copy.copy(runtime)
        runtime.input_places = [inputs.index(tensor.name) for tensor in graph.inputs]
        runtime.output_places = [outputs.index(tensor.name) for tensor in graph.outputs]
        runtime.rounds, origin.runtime = origin.runtime.rounds, runtime
    return graph


def import_program_file(path: Path) -> ImportedGraph:
    require_extra("torch", "train", f"Reading {path}")
    import torch

    with quiet_torch():
        try:
            program = torch.export.load(io.BytesIO(path.read_bytes()))
        except Exception:  # torch has no error of its own for a bad file
            raise InputError(
                f"{path} isn't a whole .pt2 file that this version of torch can read; save it "
                "again with torch.export.save."
            ) from None
    return import_program(program, str(path))


def import_program(program: Any, source: str) -> ImportedGraph:
    import torch

    arguments, keywords = program.example_inputs or ((), None)
    if keywords or not arguments or not all(map(torch.is_tensor, arguments)):
        return import_onnx(by_dynamo(program, (), source), source)
    with quiet_torch():
        runtime = TorchRuntime(copy_of(program.module()), arguments, source)
    runtime.refuse_state(_probes(arguments))

    def captured() -> ImportedGraph:
        data = by_dynamo(program, (), source)
        edges = onnx.load_model_from_string(data).graph
        names = ([edge.name for edge in side] for side in (edges.input, edges.output))
        return _judged_by(runtime, import_onnx(data, source), *names)

    return _first_right([captured], arguments)


def _example_tensors(module: Any, given: Any, source: str) -> tuple[Any, ...]:
    import torch

    if isinstance(given, Mapping):
        given = _in_order(given, _argument_names(module), source)
    tensors = []
    for item in given if isinstance(given, tuple | list) else [given]:
        tensor = item.detach().cpu() if torch.is_tensor(item) else torch.tensor(np.asarray(item))
        tensors.append(tensor.float() if tensor.is_floating_point() else tensor)
    return tuple(tensors)


def _in_order(examples: Mapping[str, Any], arguments: list[str], source: str) -> list[Any]:
    """By name, or as they come if no name is an argument's."""
    if not set(examples) & set(arguments):
        return list(examples.values())
    first = arguments[: len(examples)]
    if set(examples) != set(first):
        raise InputError(
            f"{source} takes {', '.join(arguments)}, but the examples are named "
            f"{', '.join(examples)}; give its first arguments, with none left out between them."
        )
    return [examples[name] for name in first]


def _argument_names(module: Any) -> list[str]:
    with contextlib.suppress(ValueError):  # a scripted module has no signature
        parameters = inspect.signature(module.forward).parameters.values()
        return [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD]
    return []


def _edge_names(module: Any, examples: tuple[Any, ...], source: str) -> dict[str, Any]:
    try:
        with quiet_torch():
            result = module(*(example.clone() for example in examples))
    except Exception as error:  # whatever the user's code raises
        shapes = ", ".join(str(tuple(example.shape)) for example in examples)
        raise InputError(
            f"{source} fails on an input of shape {shapes} ({first_line(error)}); give "
            "calibration data or example_inputs as the model takes them, batch axis first."
        ) from error
    given = _argument_names(module)[: len(examples)]
    names = {"input_names": given + [f"input_{n}" for n in range(len(given), len(examples))]}
    names["output_names"] = _output_names(result)
    if set(names["input_names"]) & set(names["output_names"]):
        names["output_names"] = [f"{name}_out" for name in names["output_names"]]
    return names


def _output_names(result: Any, name: str = "output") -> list[str]:
    if isinstance(result, Mapping) or hasattr(result, "_asdict"):
        items = result.items() if isinstance(result, Mapping) else result._asdict().items()
        return [found for key, item in items for found in _output_names(item, str(key))]
    if isinstance(result, tuple | list):
        parts = enumerate(result)
        return [found for index, item in parts for found in _output_names(item, f"{name}_{index}")]
    return [] if result is None else [name]
