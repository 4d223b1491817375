"""Checks, by running both, that an imported graph computes what its source does."""

from collections.abc import Iterator, Sequence

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.export._graph import Graph, Tensor
from implantc.export._importers.differences import first_difference
from implantc.export._importers.origin import CannotRunError, ImportedGraph, Origin
from implantc.export._ops.reference import run_graph
from implantc.export._passes.masks import with_masks_seen

_MOST_EXAMPLES = 256
_FEWEST_EXAMPLES = 16
_MOST_VALUES = 2**26  # computed over all the examples
# An output may be off by a share of how much it varies, and by a share of its size.
_EXACT = (0.01, 1e-4)
_ROUNDED = (0.2, 0.02)
_NUDGE = 1e-5
_NUDGES = 8


def confirm_import(graph: Graph, sample: Sequence[Array]) -> Graph:
    """`graph`, or another with the same edges, that equals its source on the calibration data."""
    if not isinstance(graph, ImportedGraph) or not (examples := _examples(graph, sample)):
        return graph
    origin = graph.origin
    try:
        judge = Judge(origin, examples)
    except CannotRunError as error:
        log.warning(
            f"{origin.title} ISN'T CHECKED against {origin.runtime.name}, which can't run it "
            f"({error}); compare the bundle's outputs with the model's yourself."
        )
        return with_masks_seen(graph, examples) if graph.is_float else graph.copy()
    for candidate in _candidates(graph, origin, examples):
        if judge.accepts(candidate):
            judge.mention_undefined()
            return candidate
    origin.runtime.explain(list(zip(*examples, strict=True)))
    if origin.fallback is not None:
        return confirm_import(origin.fallback(), sample)
    raise judge.refusal(graph, "calibration examples" if graph.is_float else "random inputs")


def _candidates(graph: Graph, origin: Origin, examples: list[Array]) -> Iterator[Graph]:
    if not graph.is_float:
        yield graph.copy()
        return
    yield with_masks_seen(graph, examples)
    # What looked like a mask may let large scores through.
    literal = origin.cleaned(with_masks=False)
    yield with_masks_seen(literal, examples)
    yield literal


class Judge:
    """Holds what the source makes of some examples, for graphs to be compared with."""

    def __init__(self, origin: Origin, examples: Sequence[Array]) -> None:
        self.origin, self.examples = origin, examples
        self.expected = self._answers(examples)

    def _answers(self, examples: Sequence[Array]) -> list[Array]:
        """(examples, values) for each output. A fixed batch is filled with different examples."""
        batch, count, answers = self.origin.batch, len(examples[0]), []
        for start in range(0, count, batch):
            rows = np.arange(start, start + batch) % count
            outputs = self.origin.runtime.run([np.concatenate(x[rows]) for x in examples])
            answers.append([np.asarray(x, np.float64).reshape(batch, -1) for x in outputs])
        return [np.concatenate(output)[:count] for output in zip(*answers, strict=True)]

    def accepts(self, graph: Graph) -> bool:
        return next(self._faults(graph), None) is None

    def refusal(self, graph: Graph, what: str) -> InputError:
        tensor, row, expected, found = next(self._faults(graph))
        if expected.shape == found.shape:
            place = np.nan_to_num(np.abs(expected - found), nan=np.inf).argmax()
            detail = f"is {found[place]:.4g} where it should be {expected[place]:.4g}"
        else:
            detail = f"has {found.size} values where it should have {expected.size}"
        remedy = "write that layer another way, from those in docs/own-model.md"
        if np.isnan(found).any():
            remedy = "both sides of a where must be finite, so clamp what goes into a log or a root"
        where = first_difference(self.origin, [array[row] for array in self.examples])
        return InputError(
            f"{self.origin.title}, once imported, differs from what {self.origin.runtime.name} "
            f"computes, first at '{where or tensor.name}': on one of the {what}, the output "
            f"'{tensor.name}' {detail}; {remedy}."
        )

    def mention_undefined(self) -> None:
        is_defined = np.all([np.isfinite(rows).all(axis=1) for rows in self.expected], axis=0)
        if not is_defined.all():
            log.warning(
                f"{self.origin.title} gives NaN or infinity in {self.origin.runtime.name} on "
                f"{(~is_defined).sum()} of the {len(is_defined)} examples that were checked; "
                "the chip has neither, so what it gives for such inputs means nothing."
            )

    def _faults(self, graph: Graph) -> Iterator[tuple[Tensor, int, Array, Array]]:
        """An output, an example on which it is wrong, and the two sets of values."""
        values = run_graph(graph, self.examples)
        for index, tensor in enumerate(graph.outputs):
            expected = self.expected[index]
            found = values[tensor].reshape(len(expected), -1).astype(np.float64)
            if expected.shape != found.shape:
                yield tensor, 0, expected[0], found[0]
                continue
            is_defined = np.isfinite(expected)
            expected, found = np.where(is_defined, expected, 0), np.where(is_defined, found, 0)
            errors = np.nan_to_num(np.abs(expected - found), nan=np.inf)
            for row in self._wrong_rows(expected, errors):
                if not self._is_on_an_edge(index, row, errors[row].max()):
                    yield tensor, row, expected[row], found[row]

    def _wrong_rows(self, expected: Array, errors: Array) -> list[int]:
        # By medians, so that a few loud examples hide no error in the others.
        spreads = _root_mean_square(expected - np.median(expected, axis=0))
        spreads = np.maximum(spreads, np.median(spreads))
        peaks = np.abs(expected).max(axis=1)
        peaks = np.maximum(peaks, np.median(peaks) or peaks.max() or 1)
        rounds = self.origin.runtime.rounds
        of_spread, of_peak = _ROUNDED if rounds else _EXACT
        sizes = _root_mean_square(errors) if rounds else errors.max(axis=1)
        is_wrong = sizes > of_spread * spreads + of_peak * peaks
        return [] if rounds and is_wrong.mean() < 0.5 else np.flatnonzero(is_wrong).tolist()

    def _is_on_an_edge(self, index: int, row: int, error: float) -> bool:
        """Whether the source itself moves as far when the example's last digits change.

        It does at a threshold, or at the logarithm of what is nearly zero.
        """
        if self.origin.runtime.rounds:
            return False
        random = np.random.default_rng(0)
        for _ in range(_NUDGES):
            nudged = [self._nudged(array[row : row + 1], random) for array in self.examples]
            if np.abs(self._answers(nudged)[index] - self.expected[index][row]).max() >= error / 2:
                return True
        return False

    def _nudged(self, values: Array, random: np.random.Generator) -> Array:
        moved = values * (1 + _NUDGE * random.choice([-1, 1], values.shape))
        stays = self.origin.runtime.is_typed & (values == np.round(values))
        return np.where(stays, values, moved).astype(values.dtype)


def _root_mean_square(rows: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(np.sqrt(np.square(rows).mean(axis=1)))


def _examples(graph: Graph, sample: Sequence[Array]) -> list[Array]:
    """Some from all through the sample, and its extremes. None if the quantiser will refuse it."""
    cost = sum(node.output.size for node in graph.nodes if node.op != "RESHAPE")
    count = int(np.clip(_MOST_VALUES // max(cost, 1), _FEWEST_EXAMPLES, _MOST_EXAMPLES))
    if not graph.is_float:
        random = np.random.default_rng(0)
        return [_random_integers(tensor, random) for tensor in graph.inputs]
    arrays = [np.atleast_1d(array) for array in sample]
    if len(arrays) != len(graph.inputs) or len({len(array) for array in arrays}) > 1:
        return []
    total, pairs = len(arrays[0]), list(zip(arrays, graph.inputs, strict=True))
    if not total or any(x.size != total * t.size or x.dtype.kind not in "biuf" for x, t in pairs):
        return []
    chosen = set(np.linspace(0, total - 1, min(count, total)).astype(int).tolist())
    for array in arrays:
        rows = array.reshape(total, -1)
        lows, highs = rows.min(axis=1).astype(float), rows.max(axis=1).astype(float)
        if not np.isfinite([lows, highs]).all():
            return []
        chosen |= {int(lows.argmin()), int(highs.argmax()), int((highs - lows).argmin())}
    return [x[sorted(chosen)].astype(np.float32).reshape(-1, *t.shape) for x, t in pairs]


def _random_integers(tensor: Tensor, random: np.random.Generator) -> Array:
    """A quantised model needs no calibration data, so it is tried on noise of several sizes."""
    shape, limits = (_FEWEST_EXAMPLES // 2, *tensor.shape), np.iinfo(tensor.dtype)
    if tensor.quantisation is None:
        return random.integers(0, 2, shape).astype(tensor.dtype)
    sizes = np.linspace(0.03, 0.2, shape[0]) * (float(limits.max) - limits.min)
    noise = (random.normal(size=shape).T * sizes).T + tensor.quantisation.zero_point
    return np.asarray(np.clip(np.rint(noise), limits.min, limits.max), tensor.dtype)


def runs_each_example_alike(batched: Graph, single: Graph) -> bool:
    """Whether `single`, run on each row of random inputs, gives the rows that `batched` does."""
    random = np.random.default_rng(0)
    inputs = [random.uniform(0.1, 1, t.shape).astype(np.float32) for t in batched.inputs]
    with np.errstate(all="ignore"):
        together = run_graph(batched, [values[None] for values in inputs])
        apart = run_graph(single, [values[:, None] for values in inputs])
    return all(
        whole.shape[1:] == part.shape[1:]
        and together[whole].size == apart[part].size
        and np.allclose(together[whole].ravel(), apart[part].ravel(), 1e-3, 1e-5)
        for whole, part in zip(batched.outputs, single.outputs, strict=True)
    )
