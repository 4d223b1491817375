"""Runs the float graph on the calibration data, and keeps a summary of each group's values."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, progress
from implantc.export._graph import Node, Tensor
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.reference import walk_graph
from implantc.export._ops.table import WEIGHTED, compute
from implantc.export._passes.editor import values_of
from implantc.export._passes.patterns import MASKED
from implantc.export._quantiser.examples import Examples, followed
from implantc.export._quantiser.groups import Group, Grouping, Operation, name_of
from implantc.export._quantiser.weights import sample_rows

_SAMPLE_SIZE = 8192
_TAIL_SIZE = 64
_MOST_ROWS = 2048  # of a layer's inputs
_MOST_ROW_VALUES = 2**20


@dataclass
class Sample:
    """Values that stand for all of a group's, each with the number that it stands for."""

    values: Array
    weights: Array
    variation: float  # the typical squared difference between examples, halved

    @property
    def is_sparse(self) -> bool:
        return len(self.values) < _SAMPLE_SIZE


@dataclass
class Observations:
    samples: dict[Group, Sample] = field(default_factory=dict)
    input_means: dict[Hashable, Array] = field(default_factory=dict)  # by `mean_key`
    input_variances: dict[Hashable, Array] = field(default_factory=dict)
    input_rows: dict[Hashable, Array] = field(default_factory=dict)  # from `sample_rows`
    memory_peaks: dict[Node, float] = field(default_factory=dict)  # of each LSTM


def observe(grouping: Grouping, examples: Examples) -> Observations:
    graph, seen = grouping.graph, Observations()
    makers = {step.output: step for step in grouping.steps}
    collectors = {group: _Collector(group, len(examples)) for group in grouping.groups}
    layer_inputs = _LayerInputs(grouping, len(examples))
    lstms = [node for node in graph.nodes if node.op == LSTM]
    of_lstms = {tensor for node in lstms for tensor in (node.input(0), node.output)}
    with progress("Calibrating", len(examples)) as advance:
        for batch in examples.batches(graph):
            kept = {}
            for tensor, values in walk_graph(graph, batch):
                if tensor in makers:
                    _check_finite(makers[tensor], values)
                if tensor in grouping.group_of:
                    collectors[grouping.group_of[tensor]].offer(tensor, values)
                layer_inputs.offer(tensor, values)
                if tensor in of_lstms:
                    kept[tensor] = values
            for node in lstms:
                peak = _memory_peak(node, kept)
                seen.memory_peaks[node] = max(peak, seen.memory_peaks.get(node, 0))
            advance(len(batch[0]))
    seen.samples = {group: collector.sample() for group, collector in collectors.items()}
    layer_inputs.report_to(seen)
    return seen


def mean_key(grouping: Grouping, layer: Node) -> Hashable:
    """The same for all the steps of an unrolled layer, so that they share their bias."""
    source = layer.input(WEIGHTED[layer.op][0])
    return layer.input(1), grouping.group_of[source], source.shape[-1]


class _LayerInputs:
    """What the layers with weights are given."""

    def __init__(self, grouping: Grouping, examples: int) -> None:
        layers = [node for node in grouping.graph.nodes if node.op in WEIGHTED]
        self.readers: dict[Tensor, list[tuple[Node, Hashable]]] = defaultdict(list)
        self.offers: dict[Hashable, int] = defaultdict(int)  # examples, times unrolled steps
        for layer in layers:
            key = mean_key(grouping, layer)
            self.readers[layer.input(WEIGHTED[layer.op][0])].append((layer, key))
            self.offers[key] += examples
        self.random = np.random.default_rng(0)
        self.sums: dict[Hashable, Array] = {}
        self.rows: dict[Hashable, list[Array]] = defaultdict(list)

    def offer(self, tensor: Tensor, values: Array) -> None:
        for layer, key in self.readers.get(tensor, []):
            self.sums[key] = self.sums.get(key, 0) + _channel_sums(values)
            if layer.op != "TRANSPOSE_CONV":
                width = math.prod(layer.input(1).shape[1:-1]) * tensor.shape[-1]
                total = min(_MOST_ROWS, _MOST_ROW_VALUES // width + 1)
                count = math.ceil(total * len(values) / self.offers[key])
                self.rows[key].append(sample_rows(layer, values, count, self.random))

    def report_to(self, seen: Observations) -> None:
        for key, (count, total, squares) in self.sums.items():
            seen.input_means[key] = total / count
            seen.input_variances[key] = np.maximum(squares / count - np.square(total / count), 0)
        seen.input_rows = {key: np.concatenate(parts) for key, parts in self.rows.items()}


def _channel_sums(values: Array) -> Array:
    """For each channel: of ones, of the values and of their squares."""
    rows = values.reshape(-1, values.shape[-1]).astype(np.float64)
    count = np.full(rows.shape[1], len(rows))
    return np.stack([count, rows.sum(axis=0), np.square(rows).sum(axis=0)])


def _check_finite(step: Operation, values: Array) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"The float model gives NaN or infinity at '{name_of(step)}' on the calibration data; "
            "give inputs scaled as in training, and guard any logarithm or division with an offset."
        )


class _Collector:
    def __init__(self, group: Group, examples: int) -> None:
        self.exits = dict(group.exits)
        # Only if nothing but a softmax reads the group can the scores far below a peak be clipped.
        self.is_scores = bool(group.exits) and all(
            isinstance(step, Node) and step.op == "SOFTMAX" for _, step in group.exits
        )
        self.count = examples * sum(tensor.size for tensor in self.exits)
        self.random = np.random.default_rng(0)
        self.bulk: list[Array] = []
        self.tails: Array = np.zeros(0, np.float32)
        self.changes: list[Array] = []
        self.previous: Array | None = None
        self.waiting: dict[Tensor, Array] = {}

    def offer(self, tensor: Tensor, values: Array) -> None:
        """A batch counts once the values of all the exits have come."""
        if tensor not in self.exits:
            return
        self.waiting[tensor] = self._rows(values)
        if len(self.waiting) == len(self.exits):
            self._add(np.concatenate([self.waiting.pop(each) for each in self.exits], axis=1))

    def _add(self, rows: Array) -> None:
        flat = rows.ravel()
        share = math.ceil(flat.size * _SAMPLE_SIZE / self.count)
        self.bulk.append(
            flat if share >= flat.size else flat[self.random.integers(0, flat.size, share)]
        )
        self.tails = _tails(np.append(self.tails, _tails(flat)))
        rows = followed(rows)
        run = rows if self.previous is None else np.concatenate([self.previous, rows])
        self.changes.append(np.square(np.diff(run, axis=0), dtype=np.float64).mean(axis=1) / 2)
        self.previous = rows[-1:].copy()

    def _rows(self, values: Array) -> Array:
        if self.is_scores:
            depth = 7 + math.log(values.shape[-1]) / 2
            peaks = values.max(axis=-1, keepdims=True)
            values = np.maximum(values, np.where(peaks > MASKED, peaks, 0) - depth)
        return values.reshape(len(values), -1).astype(np.float32, copy=False)

    def sample(self) -> Sample:
        if not self.exits:
            return Sample(np.zeros(1), np.ones(1), 0.0)
        bulk, tails = np.concatenate(self.bulk), self.tails
        if bulk.size >= self.count:
            values, weights = bulk, np.ones(bulk.size)
        else:
            inner = np.clip(bulk, tails[_TAIL_SIZE - 1], tails[_TAIL_SIZE])
            values = np.append(inner, tails)
            weights = np.append(np.full(bulk.size, self.count / bulk.size), np.ones(tails.size))
        # The median, so that a few loud examples don't hide the noise in the quiet ones.
        changes = np.concatenate(self.changes)
        variation = np.clip(np.median(changes), changes.mean() / 100, changes.mean())
        return Sample(values.astype(np.float64), weights / weights.sum(), float(variation))


def _tails(values: Array) -> Array:
    """The least and the greatest values, in order."""
    if values.size > 2 * _TAIL_SIZE:
        least = np.partition(values, _TAIL_SIZE)[:_TAIL_SIZE]
        values = np.append(least, np.partition(values, -_TAIL_SIZE)[-_TAIL_SIZE:])
    return np.sort(values)


def _memory_peak(lstm: Node, values: dict[Tensor, Array]) -> float:
    """The largest cell state, which the operator doesn't show, worked out from its outputs."""
    x, outputs = values[lstm.input(0)], values[lstm.output]
    earlier = np.concatenate([np.zeros_like(outputs[:, :, :1]), outputs[:, :, :-1]], axis=2)

    def gate(index: int, op: str) -> Array:
        weights, recurrent, bias = (values_of(lstm.input(first + index)) for first in (1, 5, 12))
        return compute(op, [x @ weights.T + earlier @ recurrent.T + bias], {})

    admitted, kept = gate(0, "LOGISTIC") * gate(2, "TANH"), gate(1, "LOGISTIC")
    memory, peak = np.zeros_like(outputs[:, :, 0]), 0.0
    for step in range(outputs.shape[2]):
        memory = memory * kept[:, :, step] + admitted[:, :, step]
        peak = max(peak, float(np.abs(memory).max()))
    return peak
