"""torch's two ONNX exporters. The tracer is many times quicker, and dynamo gets less wrong."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

from implantc.core import InputError
from implantc.core._face import require_extra
from implantc.export._importers.conversion import advice_for, first_line


def by_tracing(module: Any, examples: tuple[Any, ...], **options: Any) -> bytes | None:
    import torch

    file: Any = io.BytesIO()
    try:
        # On failure the exporter would print its whole graph on standard output.
        silent = mock.patch.object(torch._C, "_jit_onnx_log", create=True)
        with silent, quiet_torch(), _without_channel_dropout():
            torch.onnx.export(module, examples, file, dynamo=False, opset_version=17, **options)
    except Exception:  # the other exporter may do better, or else says why
        return None
    return bytes(file.getvalue())


def by_dynamo(model: Any, examples: tuple[Any, ...], source: str, **names: Any) -> bytes:
    import torch

    require_extra("onnxscript", "train", f"Converting {source}")
    try:
        with quiet_torch(), _without_channel_dropout():
            program = torch.onnx.export(model, examples, dynamo=True, verbose=False, **names)
        assert program is not None
        return bytes(program.model_proto.SerializeToString())
    except Exception as error:  # the exporter wraps some errors and not others
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        line = first_line(cause)
        op = "complex" if "complex" in line else line.partition("aten.")[2].partition("'")[0]
        remedy = advice_for("if" if "data-dependent" in line else op)
        raise InputError(f"torch can't export {source} ({line}); {remedy}.") from error


@contextlib.contextmanager
def quiet_torch() -> Iterator[None]:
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


@contextlib.contextmanager
def _without_channel_dropout() -> Iterator[None]:
    """If it is always on, torch exports it as plain noise, whose mean would keep its gain."""
    with contextlib.ExitStack() as patches:
        for rank in (1, 2, 3):
            name = f"torch.nn.functional.dropout{rank}d"
            patches.enter_context(mock.patch(name, lambda input, *_, **__: input))
        yield


@contextlib.contextmanager
def evaluating(module: Any) -> Iterator[None]:
    """In eval mode. A module that couldn't be copied is the user's own, so its mode comes back."""
    import torch

    modes = [(part, part.training) for part in module.modules()]
    try:
        with contextlib.suppress(NotImplementedError):  # an exported program has no modes
            module.eval()
        with torch.random.fork_rng([]):
            yield
    finally:
        for part, was_training in modes:
            part.training = was_training
