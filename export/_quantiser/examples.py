"""Checks the calibration data, and chooses the examples that set ranges and that are judged."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.export._graph import Graph, Tensor
from implantc.export._quantiser.stream import Stream, likely_feedback, one_run

_MOST_EXAMPLES = 2048
_FEW_EXAMPLES = 16
_FEWEST_TO_HOLD_OUT = 32
_HELD_ONE_IN = 4
_LONGEST_STRETCH = 256
# How many examples are judged, by the most values that the network may compute for each.
_JUDGED_BY_WORK = ((2048, 2**14), (1024, 2**16), (512, 2**18), (256, 2**20))
_FEWEST_JUDGED = 128
_BATCH_BYTES = 2**28
_MOST_FOLLOWED = 2**16  # of one tensor's values
# An example is an outlier if its peak is this many times what 95% of examples stay under.
OUTLIER_RATIO = 6
# A value is a spike if it is this many times what 99% of all values stay under.
SPIKE_RATIO = 10


@dataclass(frozen=True)
class Examples:
    arrays: list[Array]  # for each input: examples, then the tensor's own shape

    def __len__(self) -> int:
        return len(self.arrays[0])

    def batches(self, graph: Graph) -> Iterator[list[Array]]:
        """Each small enough for all of the graph's tensors to be held at once, or one example."""
        each = sum(node.output.nbytes for node in graph.nodes if node.op != "RESHAPE")
        count = max(_BATCH_BYTES // max(each, 1), 1)
        for start in range(0, len(self), count):
            yield [array[start : start + count] for array in self.arrays]


@dataclass(frozen=True)
class Judged(Examples):
    """The examples that quality is measured on, just as they were given."""

    rows: Array  # their places in the calibration data
    is_held_out: Array  # from all that sets a range
    is_outlier: Array
    stream: Stream | None


@dataclass(frozen=True)
class Chosen:
    """`tamed` and `whole` set the ranges, and are one object if nothing needed taming."""

    tamed: Examples  # without outliers and spikes
    whole: Examples
    judged: Judged
    outliers: int  # among all the examples
    spikes: int


def followed(values: Array, most: int | None = None) -> Array:
    """A row for each example: its values, or those at a fixed sample of places if there are many.

    Variation between examples takes memory for each place, and long attention has billions.
    """
    rows, most = values.reshape(len(values), -1), min(most or _MOST_FOLLOWED, _MOST_FOLLOWED)
    return rows if rows.shape[1] <= most else rows[:, _places(rows.shape[1], most)]


@functools.lru_cache(maxsize=64)
def _places(size: int, count: int) -> Array:
    return np.sort(np.random.default_rng(0).choice(size, count, replace=False))


def choose_examples(graph: Graph, calibration: Sequence[Array], stream: Stream | None) -> Chosen:
    arrays = checked_examples(graph, calibration)
    count = len(arrays[0])
    if count < _FEW_EXAMPLES:
        log.warning(
            f"Only {count} calibration examples were given, so other inputs may be clipped; "
            "a hundred or more are safer."
        )
    arrays, stream = _minding_constants(graph, arrays, stream)

    # State is the network's own doing, so none of it is a glitch.
    signals = [x for index, x in enumerate(arrays) if not stream or index not in stream.feedback]
    is_outlier = np.any([_outliers(array) for array in signals], axis=0)
    most = _most_judged(graph)
    if stream:
        stretches = _stretches(count)
        held, rows = _held_stretches(stretches, 2 * most)
        is_first = np.diff(stretches[rows], prepend=-1) != 0
        stream = Stream(stream.feedback, stream.starts[rows] | is_first)
    else:
        held, rows = _held_examples(signals, most)
    judged = Judged([x[rows] for x in arrays], rows, held[rows], is_outlier[rows], stream)

    rows = np.random.default_rng(0).permutation(np.flatnonzero(~held))[:_MOST_EXAMPLES]
    whole = Examples([array[rows] for array in arrays])
    usual = [array[~is_outlier[rows]] for array in whole.arrays]
    calm = [
        array if stream and index in stream.feedback else _without_spikes(array)
        for index, array in enumerate(usual)
    ]
    spikes = sum(int((before != after).sum()) for before, after in zip(usual, calm, strict=True))
    tamed = Examples(calm) if spikes or is_outlier[rows].any() else whole
    return Chosen(tamed, whole, judged, int(is_outlier.sum()), spikes)


def streamed(
    graph: Graph, given: Sequence[Array], feedback: Mapping[int, int], starts: Array | None
) -> tuple[list[Array], Stream]:
    """Examples of every input of a streaming network, from windows in order.

    `given` may leave out the state. Without `starts`, the windows are one unbroken run.
    """
    arrays = list(given)
    if len(arrays) + len(feedback) == len(graph.inputs):
        for index in sorted(feedback):
            shape = (*np.shape(given[0])[:1], *graph.inputs[index].shape)
            arrays.insert(index, np.zeros(shape, np.float32))
    arrays = checked_examples(graph, arrays)
    if any(arrays[index].any() for index in feedback):
        # Examples that bring their own state may be in any order.
        return arrays, Stream(feedback, np.ones(len(arrays[0]), bool))
    stream = one_run(feedback, len(arrays[0])) if starts is None else Stream(feedback, starts)
    return stream.with_state(graph, arrays), stream


def _minding_constants(
    graph: Graph, arrays: list[Array], stream: Stream | None
) -> tuple[list[Array], Stream | None]:
    """Zeros are what people give for a recurrent network's state, and they show no range."""
    constants = [index for index, array in enumerate(arrays) if (array == array[:1]).all()]
    zeros = [index for index in constants if not arrays[index].any()]
    feedback = {} if stream else likely_feedback(graph, zeros)
    for index in constants:
        remedy = "other values may be clipped. Give values that it will have in use"
        if index in feedback:
            remedy = (
                f"it is taken for state that the output '{graph.outputs[feedback[index]].name}' "
                "feeds back: the two share a scale, found by running the examples in order. If "
                "that is wrong, give values that it will have in use"
            )
        log.warning(
            f"The input '{graph.inputs[index].name}' is constant in the calibration data, so "
            f"{remedy}."
        )
    if not feedback:
        return arrays, stream
    stream = one_run(feedback, len(arrays[0]))
    return stream.with_state(graph, arrays), stream


def _most_judged(graph: Graph) -> int:
    """Widening runs these many times over, so a large network gets fewer."""
    work = max(sum(node.output.size for node in graph.nodes if node.op != "RESHAPE"), 1)
    return next(
        (count for count, most_work in _JUDGED_BY_WORK if work <= most_work), _FEWEST_JUDGED
    )


def _held_examples(signals: Sequence[Array], most: int) -> tuple[Array, Array]:
    """Which examples are held out, and the rows to judge.

    They are taken evenly from loud to quiet, so that both parts have their share of rare loud ones.
    """
    count = len(signals[0])
    peaks = np.array([_peaks(array) for array in signals], np.float64)
    loudness = (peaks / np.maximum(peaks.mean(axis=1, keepdims=True), 1e-30)).sum(axis=0)
    order = np.argsort(-loudness, kind="stable")
    held = np.zeros(count, bool)
    if count >= _FEWEST_TO_HOLD_OUT:
        held[_evenly(order, min(count // _HELD_ONE_IN, most * 3 // 4))] = True
    others = _evenly(order[~held[order]], most - int(held.sum()))
    rows = np.concatenate([np.flatnonzero(held), np.sort(others)])
    return held, rows


def _stretches(count: int) -> Array:
    """A number for each example. An error in the state has a whole stretch in which to grow."""
    length = min(max(count // (2 * _HELD_ONE_IN), 1), _LONGEST_STRETCH)
    return np.asarray(np.arange(count) // length)


def _held_stretches(stretches: Array, most: int) -> tuple[Array, Array]:
    """As `_held_examples`, for windows that must stay in order."""
    numbers, lengths = np.unique(stretches, return_counts=True)
    judged = _evenly(numbers, max(most // int(lengths[0]), 2))
    share = min(len(numbers) // _HELD_ONE_IN, len(judged) * 3 // 4)
    held = _evenly(judged, share if len(stretches) >= _FEWEST_TO_HOLD_OUT else 0)
    return np.isin(stretches, held), np.flatnonzero(np.isin(stretches, judged))


def _evenly(items: Array, count: int) -> Array:
    count = min(count, len(items))
    return np.asarray(items[(2 * np.arange(count) + 1) * len(items) // max(2 * count, 1)])


def checked_examples(graph: Graph, calibration: Sequence[Array]) -> list[Array]:
    """In float32, and in the shapes of the graph's inputs."""
    if len(calibration) != len(graph.inputs):
        names = ", ".join(f"'{tensor.name}'" for tensor in graph.inputs)
        raise InputError(
            f"The model has {len(graph.inputs)} input(s), {names}, but {len(calibration)} "
            "calibration array(s) were given; give one for each input, or a .npz file."
        )
    arrays = [_checked(*pair) for pair in zip(graph.inputs, calibration, strict=True)]
    counts = [len(array) for array in arrays]
    if len(set(counts)) > 1:
        raise InputError(
            f"The calibration arrays hold {' and '.join(map(str, counts))} examples; give each "
            "input the same number."
        )
    if all((array == array[:1]).all() for array in arrays):
        raise InputError(
            "The calibration data has no two examples that differ, so it shows no range; give a "
            "hundred or more real inputs."
        )
    return arrays


def _checked(tensor: Tensor, given: Array) -> Array:
    array = np.asarray(given)
    has_batch = len(tensor.shape) > 1 and tensor.shape[0] == 1
    wanted = tensor.shape[1:] if has_batch else tensor.shape
    subject = f"The calibration data for '{tensor.name}'"
    if array.ndim == 0 or _long(array.shape[1:]) != _long(wanted):
        if sorted(_long(array.shape[1:])) == sorted(_long(wanted)):
            remedy = "put its axes in the model's order, with numpy.transpose"
        elif _long(array.shape) == _long(wanted):
            remedy = "that is one example, so stack many along a new first axis"
        else:
            remedy = "give inputs as the model saw them in training"
        raise InputError(
            f"{subject} has the shape {array.shape}, but the model needs "
            f"(examples, {', '.join(map(str, wanted))}); {remedy}."
        )
    with np.errstate(over="ignore"):
        array = array.astype(np.float32, copy=False).reshape(len(array), *tensor.shape)
    broken = np.flatnonzero(~np.isfinite(array.reshape(len(array), tensor.size)).all(axis=1))
    if broken.size:
        raise InputError(
            f"{subject} holds NaN or infinity, first in example {broken[0]}; leave those out."
        )
    return array


def _long(shape: Sequence[int]) -> list[int]:
    return [size for size in shape if size != 1]


def _without_spikes(array: Array) -> Array:
    """Long windows can each hold a glitch, so that no example stands out."""
    sizes = np.abs(array)
    overall = np.quantile(sizes, 0.99)
    if len(array) < _FEW_EXAMPLES or not 0 < SPIKE_RATIO * overall < sizes.max():
        return array
    # A feature that is large in most examples is in other units, and no spike.
    usual = np.maximum(overall, np.quantile(sizes, 0.9, axis=0))
    is_spike = sizes > SPIKE_RATIO * usual
    return np.where(is_spike, np.sign(array) * usual, array).astype(np.float32)


def _peaks(array: Array) -> Array:
    return np.asarray(np.abs(array.reshape(len(array), -1)).max(axis=1))


def _outliers(array: Array) -> Array:
    peaks = _peaks(array)
    usual = np.quantile(peaks, 0.95, method="lower")
    can_tell = len(array) >= _FEW_EXAMPLES and usual > 0
    return np.asarray((peaks > OUTLIER_RATIO * usual) & can_tell)
