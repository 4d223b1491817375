"""Keeps the scales of a model that was trained or calibrated for integers."""

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node
from implantc.export._ops.fake_quant import FAKE_QUANT, stated_quantisation
from implantc.export._quantiser.grids import NARROW, Grid
from implantc.export._quantiser.groups import Group, Grouping, Operation, is_joiner

_FEWEST_STEPS = 32  # from zero to the largest weight; with fewer, biases would round coarsely
_OFF_STEP = 2e-3  # what float32 leaves of a whole number of steps


def stated_grid(step: Operation | None) -> Grid | None:
    """The grid that the step rounds to, if rounding is all that it does."""
    if not isinstance(step, Node) or step.op != FAKE_QUANT:
        return None
    stated = stated_quantisation(step)
    return Grid(NARROW, stated.scale, stated.zero_point)


def grid_of_group(group: Group, grouping: Grouping) -> Grid | None:
    """The one grid that the group's values are about to be rounded to, or just were, if any."""
    grids = {
        stated_grid(step)
        for _, step in group.exits
        if not (step and is_joiner(step) and grouping.group_of[step.output] is group)
    }
    if len(grids) == 1 and None not in grids:
        return grids.pop()
    return stated_grid(next((s for s in grouping.steps if s.output is group.tensors[0]), None))


def weight_peaks(filters: Array, grouping: Grouping) -> Array:
    """What 127 steps stand for in each row of weights. Those that were rounded keep their step."""
    peaks = np.abs(filters).max(axis=1)
    if not any(map(stated_grid, grouping.steps)):
        return np.asarray(peaks)
    (shared,) = _steps(filters.reshape(1, -1))
    steps = np.full(len(filters), shared) if shared else _steps(filters)
    return np.where(steps > 0, 127 * steps, peaks)


def _steps(rows: Array) -> Array:
    """For each row, the largest step of which all its values are multiples, or else zero."""
    peaks, steps = np.abs(rows).max(axis=1).astype(np.float64), np.zeros(len(rows))
    for count in range(_FEWEST_STEPS, 129):
        left = np.flatnonzero((steps == 0) & (peaks > 0))
        # The first few values rule out most steps.
        for width in (16, rows.shape[1]):
            levels = rows[left, :width] * count / peaks[left, None]
            left = left[np.abs(levels - np.rint(levels)).max(axis=1) < _OFF_STEP]
        steps[left] = peaks[left] / count
    return steps
