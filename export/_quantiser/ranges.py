"""Chooses each group's grid in both widths, and estimates the noise of the narrow one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node
from implantc.export._ops.table import OPERATORS, names_where
from implantc.export._passes.curves import Curve
from implantc.export._passes.editor import values_of
from implantc.export._passes.folds import weights_and_bias
from implantc.export._quantiser.grids import NARROW, WIDE, Grid, coarsely, fixed_grids
from implantc.export._quantiser.groups import NATIVE, Comparison, Group, Grouping, Operation
from implantc.export._quantiser.observations import Observations, Sample, mean_key
from implantc.export._quantiser.stated_scales import grid_of_group

# Room for inputs beyond those of the calibration. In int16 it costs next to nothing.
_WIDE_HEADROOM = 2.0
_OUTPUT_MARGIN = 0.25  # of the range, at each end
_SPARSE_MARGIN = 0.1  # for a group of which the calibration shows few values
_SHARES = 2.0 ** -np.concatenate([np.arange(0, 2, 0.2), np.arange(2, 8, 0.5)])
# Two nodes of one of these are the same function.
_PLAIN_FUNCTIONS = NATIVE & names_where(
    lambda each: each.formula and each.has_one_operand and not each.formula_options
)
Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Choice:
    grids: dict[int, Grid]
    noise_share: float  # the narrow grid's noise, over the values' variation between examples
    is_clipped: bool = False  # on purpose, where it makes no difference to what reads the values
    is_stated: bool = False  # by the model itself, so the group is never widened


def choose_grids(grouping: Grouping, seen: Observations) -> dict[Group, Choice]:
    choices = {group: _choose(group, grouping, seen) for group in grouping.groups}
    if any(isinstance(step, Comparison) for step in grouping.steps):
        for layer in grouping.steps:
            if isinstance(layer, Node) and (span := _span_of_votes(layer, grouping, seen)):
                group = grouping.group_of[layer.output]
                grids = {bits: Grid.covering(*span, bits) for bits in (NARROW, WIDE)}
                sample = seen.samples[group]
                choices[group] = Choice(
                    grids, _share(_noise(grids[NARROW], sample), sample.variation)
                )
    return choices


def _span_of_votes(
    layer: Node, grouping: Grouping, seen: Observations
) -> tuple[float, float] | None:
    """All that a forest can say, even if the calibration data showed it only one class."""
    if layer.op != "FULLY_CONNECTED":
        return None
    if not np.isin(seen.samples[grouping.group_of[layer.input(0)]].values, (0, 1)).all():
        return None
    trees = seen.input_means[mean_key(grouping, layer)].sum()
    if trees < 0.5 or abs(trees - round(trees)) > 1e-6:
        return None
    weights, bias = weights_and_bias(layer)
    ordered, count = np.sort(weights, axis=1), round(trees)
    lowest, highest = ordered[:, :count].sum(axis=1), ordered[:, -count:].sum(axis=1)
    seen_too = seen.samples[grouping.group_of[layer.output]].values
    return min((lowest + bias).min(), seen_too.min()), max((highest + bias).max(), seen_too.max())


def _choose(group: Group, grouping: Grouping, seen: Observations) -> Choice:
    sample = seen.samples[group]
    readers = [step for _, step in group.exits]
    if group.holds_indices:
        return Choice({bits: Grid(bits, 1.0) for bits in (NARROW, WIDE)}, 0.0)
    if group.bounded_by:
        grids = fixed_grids(group.bounded_by)
        return Choice(grids, _share(_noise(grids[NARROW], sample), sample.variation))

    low, high = coarsely(sample.values.min()), coarsely(sample.values.max())
    if stated := grid_of_group(group, grouping):
        grids = {NARROW: stated, WIDE: Grid.covering(*stated.span, WIDE)}
        return Choice(grids, 0.0, is_clipped=True, is_stated=True)
    if group.ceiling is not None:
        top = min(coarsely(group.ceiling), _WIDE_HEADROOM * max(high, -low))
        return Choice({bits: Grid.covering(0, top, bits) for bits in (NARROW, WIDE)}, 0.0, True)
    comparisons = [step for step in readers if isinstance(step, Comparison)]
    if comparisons and len(comparisons) == len(readers):
        thresholds = np.concatenate([values_of(step.thresholds).ravel() for step in comparisons])
        margin = 0.02 * (float(np.abs(thresholds).max()) or 1.0)
        span = float(thresholds.min()) - margin, float(thresholds.max()) + margin
        return Choice({bits: Grid.covering(*span, bits) for bits in (NARROW, WIDE)}, np.inf, True)

    ops = {step.op if isinstance(step, Node) else "" for step in readers}
    reach = max((OPERATORS[op].saturates_at if op else np.inf for op in ops), default=np.inf)
    wide = Grid.covering(0, min(_WIDE_HEADROOM * max(high, -low), reach), WIDE)
    if None in readers or "SOFTMAX" in ops:
        span = _with_margin(low, high, _OUTPUT_MARGIN)
        narrow = Grid.covering(span[0] if None in readers else low, span[1], NARROW)
        share = _share(_noise(narrow, sample), sample.variation)
        return Choice({NARROW: narrow, WIDE: wide}, share, "SOFTMAX" in ops)

    function = _only_function(readers, grouping)
    margin = _SPARSE_MARGIN if sample.is_sparse else 0.0
    narrow, noise = _least_noisy(max(low, -reach), min(high, reach), margin, sample, function)
    if function and readers[0]:
        sample = seen.samples[grouping.group_of[readers[0].output]]
    return Choice({NARROW: narrow, WIDE: wide}, _share(noise, sample.variation), bool(function))


def _with_margin(low: float, high: float, share: float) -> tuple[float, float]:
    """Values that never changed sign, or never passed 1, are taken to be bounded there."""
    margin = share * (high - low)
    ceiling = 1.0 if low >= 0 and high == 1 else np.inf
    return (low - margin if low < 0 else 0.0), (min(high + margin, ceiling) if high > 0 else 0.0)


def _share(noise: float, variation: float) -> float:
    return noise / variation if variation else 0.0


def _only_function(readers: list[Operation | None], grouping: Grouping) -> Function | None:
    """The function of one value that is all that reads a group, if there is one."""
    first = readers[0] if readers else None
    if first is None or len({step and grouping.group_of[step.output] for step in readers}) > 1:
        return None
    if isinstance(first, Curve) and len(readers) == 1:
        return first
    if all(isinstance(step, Node) and step.op in _PLAIN_FUNCTIONS for step in readers):
        assert isinstance(first, Node)
        return Curve(first.input(0), [first])
    return None


def _noise(grid: Grid, sample: Sample) -> float:
    return float(
        sample.weights @ np.square(grid.real(grid.integers(sample.values)) - sample.values)
    )


def _least_noisy(
    low: float, high: float, margin: float, sample: Sample, function: Function | None
) -> tuple[Grid, float]:
    """Clipping rare extremes buys finer steps. The error is taken after `function`, if any."""
    exact = function(sample.values) if function else sample.values
    bounds = exact.min(), exact.max()
    levels = np.arange(-128, 128)

    def noise(span: tuple[float, float]) -> float:
        grid = Grid.covering(*span, NARROW)
        table = grid.real(levels)
        if function:
            table = np.clip(np.nan_to_num(function(table)), *bounds)
        rounded = table[grid.integers(sample.values).astype(int) + 128]
        return float(sample.weights @ np.square(rounded - exact))

    def best(spans: list[tuple[float, float]]) -> tuple[float, float]:
        # New data has extremes of its own, so the widest range that is nearly the best wins.
        noises = np.array([noise(span) for span in spans])
        return spans[int(np.argmax(noises <= noises.min() * 1.05))]

    if high > 0:
        low, high = best([(low, high * share) for share in _SHARES])
    if low < 0:
        low, high = best([(low * share, high) for share in _SHARES])
    span = _with_margin(low, high, margin)
    return Grid.covering(*span, NARROW), noise(span)
