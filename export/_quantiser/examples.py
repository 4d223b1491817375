"""Checks the calibration data, and chooses the examples to use."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core._arrays import Array
from implantc.core._errors import InputError
from implantc.core._progress import log
from implantc.export._graph import Graph, Tensor

_MOST_EXAMPLES = 2048
_FEW_EXAMPLES = 16
_BATCH_BYTES = 2**28
_MOST_FOLLOWED = 2**16  # of one tensor's values
# An example is an outlier if its peak is this many times what 95% of examples stay under.
_OUTLIER_RATIO = 6
# A value is a spike if it is this many times what 99% of all values stay under.
_SPIKE_RATIO = 10


@dataclass(frozen=True)
class Examples:
    arrays: list[Array]  # for each input: examples, then the tensor's own shape
    outliers: int = 0

    def __len__(self) -> int:
        return len(self.arrays[0])

    def first(self, count: int) -> "Examples":
        return Examples([array[:count] for array in self.arrays])

    def batches(self, graph: Graph) -> Iterator[list[Array]]:
        """Each small enough for all of the graph's tensors to be held at once, or one example."""
        each = sum(node.output.nbytes for node in graph.nodes if node.op != "RESHAPE")
        count = max(_BATCH_BYTES // max(each, 1), 1)
        for start in range(0, len(self), count):
            yield [array[start : start + count] for array in self.arrays]


def followed(values: Array) -> Array:
    """A row for each example: its values, or those at a fixed sample of places if there are many.

    Variation between examples takes memory for each place, and long attention has billions.
    """
    rows = values.reshape(len(values), -1)
    return rows if rows.shape[1] <= _MOST_FOLLOWED else rows[:, _places(rows.shape[1])]


@functools.lru_cache(maxsize=16)
def _places(size: int) -> Array:
    return np.sort(np.random.default_rng(0).choice(size, _MOST_FOLLOWED, replace=False))


def choose_examples(graph: Graph, calibration: Sequence[Array]) -> Examples:
    """Without outliers, and shuffled so that any first few are a fair sample."""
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
    if counts[0] < _FEW_EXAMPLES:
        log.warning(
            f"Only {counts[0]} calibration examples were given, so other inputs may be clipped; "
            "a hundred or more are safer."
        )
    is_outlier = np.any([_outliers(array) for array in arrays], axis=0)
    if outliers := int(is_outlier.sum()):
        log.info(
            f"{outliers} of {counts[0]} calibration examples peak at over {_OUTLIER_RATIO} times "
            "the others, so they are left out, and inputs that large will be clipped."
        )
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~is_outlier))[:_MOST_EXAMPLES]
    return Examples([_without_spikes(array[rows]) for array in arrays], outliers)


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
    if len(array) < _FEW_EXAMPLES or not 0 < _SPIKE_RATIO * overall < sizes.max():
        return array
    # A feature that is large in most examples is in other units, and no spike.
    usual = np.maximum(overall, np.quantile(sizes, 0.9, axis=0))
    is_spike = sizes > _SPIKE_RATIO * usual
    if is_spike.any():
        log.info(
            f"{is_spike.sum()} calibration values are spikes of over {_SPIKE_RATIO} times the "
            "others, so they set no range, and inputs that large will be clipped."
        )
    return np.where(is_spike, np.sign(array) * usual, array).astype(np.float32)


def _outliers(array: Array) -> Array:
    peaks = np.abs(array.reshape(len(array), -1)).max(axis=1)
    usual = np.quantile(peaks, 0.95, method="lower")
    can_tell = len(array) >= _FEW_EXAMPLES and usual > 0
    return np.asarray((peaks > _OUTLIER_RATIO * usual) & can_tell)
