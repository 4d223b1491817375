"""What all importers share: walking a model's nodes, and reporting every one that fails."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, listed, log
from implantc.export._importers.lowering.values import (
    Builder,
    LoweringError,
    Operand,
    TooLargeError,
    Value,
)
from implantc.export._importers.origin import ImportedGraph, Origin, Runtime
from implantc.export._ops.checks import MAX_NODES
from implantc.export._passes.redundancy import tidy

# What NumPy and the lowerings raise for a node whose inputs and attributes don't fit together.
_MALFORMED = (ValueError, IndexError, KeyError, TypeError, ArithmeticError, AttributeError)
_MOST_NAMES = 20
SAMPLING_NOTICE = (
    "draws random numbers, as a VAE does; the chip has to be repeatable, so their mean is used."
)
STATE_REMEDY = (
    "a compiled network has none, so take the state as an input and return the new state as an "
    "output"
)

# Keyed by parts of the lower-case name of an operator, in any framework.
_ADVICE = {
    ("argmax", "argmin", "arg_max", "arg_min", "hardmax"): (
        "return the scores, and pick the largest after the network"
    ),
    ("topk", "sort", "unique", "median", "quantile"): "use max pooling, or sort after the network",
    ("fft", "dft", "stft", "melweight", "complex"): (
        "do no more to a complex spectrum than multiply it, or take its size or its parts; or "
        "compute spectra in a features or spectrogram stage of a --pipeline"
    ),
    ("loop", "scan", "while"): "use nn.LSTM or nn.GRU, or trace a Python loop of fixed length",
    ("nonzero", "compress", "nonmax"): "its size depends on the data, so multiply by a mask",
    ("quantize", "qlinear", "integer", "fakequant"): (
        "export the float model, which implantc quantises, or quantise it statically in ONNX's "
        "QDQ form"
    ),
    ("scatter",): "build the tensor with concatenation or padding",
    ("gridsample", "roi", "deform"): "use a fixed resize or a plain convolution",
    ("det", "inverse", "eig", "svd", "cholesky"): "use a learnt dense layer",
    ("random",): "use normal or uniform noise, which is replaced by its mean",
    ("tan", "asin", "acos"): "use tanh, sigmoid, sin or cos",
}


class RefusedNodesError(InputError):
    """Some nodes can't be compiled, though another form of the same model might."""


def advice_for(op: str) -> str:
    if op.lower() in ("if", "statelessif"):
        return "take the branch in Python, or choose between results with where"
    for parts, advice in _ADVICE.items():
        if any(part in op.lower() for part in parts):
            return advice
    return "build it from the layers in docs/own-model.md, or move it out of the network"


def unsupported(op: str) -> str:
    return f"there is no integer form of it; {advice_for(op)}"


class Conversion:
    def __init__(self, source: str) -> None:
        self.source = source
        self.builder = Builder()
        self._results: list[tuple[str, Operand]] = []
        self._problems: dict[tuple[str, str], list[str]] = {}

    def refuse(self, name: str, op: str, reason: str | None = None) -> None:
        self._problems.setdefault((op, reason or unsupported(op)), []).append(name)

    @property
    def has_failed(self) -> bool:
        return bool(self._problems)

    def lower(
        self, name: str, op: str, action: Callable[[], Operand | Sequence[Operand]]
    ) -> list[Operand] | None:
        """The node's outputs, or None after noting why there are none."""
        self.builder.name = name
        try:
            with self.within_limits(), np.errstate(all="ignore"):
                result = action()
        except LoweringError as error:
            self.refuse(name, op, str(error))
        except _MALFORMED as error:
            self.refuse(name, op, f"it is malformed ({first_line(error)}); export the model again")
        else:
            results = result if isinstance(result, Sequence) else [result]
            operands = [x if isinstance(x, Value) else np.asarray(x) for x in results]
            self._results += [(name, x) for x in operands]
            return operands
        return None

    @contextmanager
    def within_limits(self) -> Iterator[None]:
        try:
            yield
        except TooLargeError as error:
            raise InputError(
                f"{self.source} is too large for a microcontroller: '{self.builder.name}' needs "
                f"{error}; use a smaller model or a shorter window."
            ) from None

    def check_count(self, nodes: int) -> None:
        if nodes > MAX_NODES:
            raise InputError(
                f"{self.source} has {nodes:,} nodes, and the limit is {MAX_NODES:,}; use a "
                "smaller model, or nn.LSTM in place of a long unrolled loop."
            )

    def check_weights(self, name: str, values: Array) -> Array:
        if values.dtype.kind == "f" and np.isnan(values).any():
            raise self._not_finite(name)
        return values

    def _not_finite(self, name: str) -> InputError:
        return InputError(
            f"{self.source} has NaN or infinite weights in '{name}', so its training diverged; "
            "train it again, with a lower learning rate or scaled inputs."
        )

    def input(self, name: str, shape: Iterable[int], kind: str = "f") -> Value:
        """`kind` is NumPy's letter for the type that the source gives it."""
        sizes = tuple(shape)
        if any(size < 1 for size in sizes):
            raise InputError(
                f"The input '{name}' of {self.source} has the empty shape {sizes}; export the "
                "model again with a real example."
            )
        self.builder.name = name
        with self.within_limits():
            value = self.builder.input(name, sizes)
        if kind in "biu":
            self.builder.whole.add(value.tensor)
        if kind == "b":
            self.builder.truths.add(value.tensor)
        return value

    def stand_in(self, shape: Iterable[int]) -> Value:
        """For an output of a node that failed, so that later nodes can be checked too."""
        return self.input(self.builder.name, [max(size, 1) for size in shape])

    def finish(
        self, outputs: Sequence[tuple[str, Operand | None]], runtime: Runtime
    ) -> ImportedGraph:
        """The cleaned graph. An output is None if a node before it failed."""
        self._raise_problems()
        computed = [(name, value) for name, value in outputs if isinstance(value, Value)]
        if not computed or len(computed) < len(outputs):
            which = [name for name, value in outputs if not isinstance(value, Value)]
            raise InputError(
                f"The output '{which[0]}' of {self.source} doesn't depend on its input; check "
                "the model, and return only what it computes."
                if which
                else f"{self.source} has no outputs; export the model again."
            )
        try:
            draft = self.builder.finish(computed)
        except LoweringError as error:
            raise InputError(f"An output of {self.source} can't be written, as {error}.") from None
        needed = draft.copy()
        tidy(needed)
        self.check_count(sum(node.op != "RESHAPE" for node in needed.nodes))
        builder = self.builder
        origin = Origin(
            self.source, runtime, draft, self._results, builder.truths, builder.ceilings
        )
        graph = origin.cleaned()
        for node in graph.nodes:
            for given in node.inputs:
                if given and given.data is not None and not np.isfinite(given.data).all():
                    raise self._not_finite(node.name)
        return ImportedGraph(graph.inputs, graph.outputs, graph.nodes, origin)

    def announce(self) -> None:
        for notice in dict.fromkeys(self.builder.notices):
            log.info(f"{self.source} {notice}")

    def _raise_problems(self) -> None:
        if not self._problems:
            return
        lines = []
        for (op, reason), names in self._problems.items():
            shown = listed([f"'{name}'" for name in names], _MOST_NAMES)
            lines.append(f"  {op} at {shown}: {reason}.")
        count = sum(len(names) for names in self._problems.values())
        nodes = "a node" if count == 1 else f"{count} nodes"
        heading = f"{self.source} has {nodes} that can't be compiled:"
        raise RefusedNodesError("\n".join([heading, *lines]))


def first_line(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    return lines[0][:200].rstrip(". ") if lines else type(error).__name__
