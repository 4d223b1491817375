"""PyTorch modules and .pt2 files, by way of torch's own ONNX exporters."""

import contextlib
import copy
import inspect
import io
import logging
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from implantc.core._arrays import Array
from implantc.core._errors import InputError, require_extra
from implantc.export._graph import Graph
from implantc.export._importers.agreement import Answer, agrees
from implantc.export._importers.conversion import advice_for, first_line
from implantc.export._importers.from_onnx import import_onnx


def import_module(module: Any, example_inputs: Any) -> Graph:
    import torch

    source = type(module).__name__
    if example_inputs is None:
        raise InputError(
            f"{source} is a torch module, which has no input shape until it is run; give "
            "calibration data or example_inputs."
        )
    # The user's module keeps its mode and its device.
    with contextlib.suppress(Exception):
        module = copy.deepcopy(module).cpu().float()
    modes = [(part, part.training) for part in module.modules()]
    try:
        with torch.random.fork_rng([]), _without_channel_dropout():
            return _convert(module.eval(), _example_tensors(module, example_inputs, source), source)
    finally:
        for part, was_training in modes:
            part.training = was_training


@contextlib.contextmanager
def _without_channel_dropout() -> Iterator[None]:
    """If it is always on, torch exports it as plain noise, whose mean would keep its gain."""
    with contextlib.ExitStack() as patches:
        for rank in (1, 2, 3):
            name = f"torch.nn.functional.dropout{rank}d"
            patches.enter_context(mock.patch(name, lambda input, *_, **__: input))
        yield


def _convert(module: Any, examples: tuple[Any, ...], source: str) -> Graph:
    with _quiet_torch():
        names = _edge_names(module, examples, source)
        answers = _answers(module, examples)
        traced = _by_tracing(module, examples, names)
    # The tracing exporter is many times quicker, but knows fewer operators and gets more wrong.
    if traced is not None:
        graph = import_onnx(traced, source)
        # It also makes an input of an argument that was left at its default.
        is_as_given = all(tensor.name in names["input_names"] for tensor in graph.inputs)
        if is_as_given and agrees(graph, answers):
            return graph
    with _quiet_torch():
        data = _by_dynamo(module, examples, source, **names)
    return _checked(import_onnx(data, source), answers, source)


def _checked(graph: Graph, answers: list[Answer], source: str) -> Graph:
    if not agrees(graph, answers):
        raise InputError(
            f"{source} gives other outputs once torch has exported it, as happens with an LSTM's "
            "proj_size; write such a layer from simpler ones."
        )
    return graph


def import_program_file(path: Path) -> Graph:
    require_extra("torch", "train", f"Reading {path}")
    import torch

    with _quiet_torch():
        try:
            program = torch.export.load(io.BytesIO(path.read_bytes()))
        except Exception:  # torch has no error of its own for a bad file
            raise InputError(
                f"{path} isn't a whole .pt2 file that this version of torch can read; save it "
                "again with torch.export.save."
            ) from None
    return import_program(program, str(path))


def import_program(program: Any, source: str) -> Graph:
    with _quiet_torch():
        data = _by_dynamo(program, (), source)
        arguments, keywords = program.example_inputs or ((), None)
        answers = _answers(program.module(), arguments) if arguments and not keywords else []
    return _checked(import_onnx(data, source), answers, source)


def _answers(module: Any, examples: tuple[Any, ...]) -> list[Answer]:
    """What the module makes of the examples and of their opposites, unless it is random."""
    import torch
    from torch.utils._pytree import tree_leaves

    def arrays(nested: Any) -> list[Array]:
        return [
            leaf.detach().numpy().copy() for leaf in tree_leaves(nested) if torch.is_tensor(leaf)
        ]

    answers = []
    with contextlib.suppress(Exception), torch.no_grad():  # the user's code may refuse the second
        for sign in (1, -1):
            inputs = [x * sign if x.is_floating_point() else x for x in examples]
            first, second = (arrays(module(*(x.clone() for x in inputs))) for _ in range(2))
            if all(map(np.array_equal, first, second)):
                answers.append((arrays(inputs), first))
    return answers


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


def _by_tracing(module: Any, examples: tuple[Any, ...], names: dict[str, Any]) -> bytes | None:
    import torch

    file: Any = io.BytesIO()
    try:
        # On failure the exporter would print its whole graph on standard output.
        with mock.patch.object(torch._C, "_jit_onnx_log", create=True):
            torch.onnx.export(module, examples, file, dynamo=False, opset_version=17, **names)
    except Exception:  # the other exporter may do better, or else says why
        return None
    return bytes(file.getvalue())


def _output_names(result: Any, name: str = "output") -> list[str]:
    if isinstance(result, Mapping) or hasattr(result, "_asdict"):
        items = result.items() if isinstance(result, Mapping) else result._asdict().items()
        return [found for key, item in items for found in _output_names(item, str(key))]
    if isinstance(result, tuple | list):
        parts = enumerate(result)
        return [found for index, item in parts for found in _output_names(item, f"{name}_{index}")]
    return [] if result is None else [name]


def _by_dynamo(model: Any, examples: tuple[Any, ...], source: str, **names: Any) -> bytes:
    import torch

    require_extra("onnxscript", "train", f"Converting {source}")
    try:
        program = torch.onnx.export(model, examples, dynamo=True, verbose=False, **names)
        assert program is not None
        return bytes(program.model_proto.SerializeToString())
    except Exception as error:  # the exporter wraps some errors and not others
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        line = first_line(cause)
        is_branch = "data-dependent" in line
        remedy = advice_for("if" if is_branch else line.partition("aten.")[2].partition("'")[0])
        raise InputError(f"torch can't export {source} ({line}); {remedy}.") from error


@contextlib.contextmanager
def _quiet_torch() -> Iterator[None]:
    """Without torch's chatter, or the fused attention kernels that it can't export."""
    import torch

    was_fused, level = torch.backends.mha.get_fastpath_enabled(), logging.root.manager.disable
    torch.backends.mha.set_fastpath_enabled(False)
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(level)
        torch.backends.mha.set_fastpath_enabled(was_fused)
