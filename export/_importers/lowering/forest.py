"""Decision forests as comparisons, products of truths and one dense layer over the leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement
from implantc.export._importers.lowering.products import dense
from implantc.export._importers.lowering.scalers import as_scaled
from implantc.export._importers.lowering.values import Operand, Value, reshape

LEAF = -1


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees. A sample goes `left` when its `feature` is at most `threshold`."""

    roots: Sequence[int]
    feature: Array
    threshold: Array
    left: Array  # LEAF for a leaf
    right: Array
    votes: Array  # (nodes, outputs): what reaching a leaf adds to the result


def just_below(thresholds: Array) -> Array:
    """For turning `x < t` into `x <= t`."""
    return np.asarray(np.nextafter(thresholds.astype(np.float32), np.float32(-np.inf)))


def run_forest(x: Operand, forest: Forest) -> Operand:
    """`x` is (samples, features), and the result (samples, outputs)."""
    x = reshape(x, (-1, x.shape[-1]))
    forest = _without_idle_splits(forest)
    roots = np.asarray(forest.roots)
    is_leaf = forest.left == LEAF
    base = forest.votes[roots[is_leaf[roots]]].sum(axis=0)
    levels = _levels(forest, roots[~is_leaf[roots]])
    if not levels:
        return np.tile(base, (x.shape[0], 1))

    splits = np.concatenate(levels)
    features, exact = forest.feature[splits], forest.threshold[splits]
    if isinstance(x, Value) and x.shape[0] == 1:
        # A scaler goes into the thresholds, so that nothing is rounded before it is compared.
        source, places, gains, offsets = as_scaled(x)
        exact = (exact - offsets[features].astype(float)) / gains[features]
        x, features = x.builder.view(source, (1, source.size)), places[features]
    with np.errstate(over="ignore"):
        thresholds = exact.astype(np.float32)
    thresholds = np.where(thresholds > exact, just_below(thresholds), thresholds)
    answers = ew.greater(movement.gather(x, features, 1), thresholds)

    # Going down a level at a time, `reached` says for each node whether the sample gets there.
    reached: Operand = np.ones(len(levels[0]), np.float32)
    arrivals, leaves = [], []
    for level, goes_right in zip(levels, movement.split(answers, 1, map(len, levels)), strict=True):
        right = ew.multiply(goes_right, reached)
        both = movement.concatenate([ew.binary("SUB", reached, right), right], 1)
        children = np.concatenate([forest.left[level], forest.right[level]])
        reached = movement.gather(both, np.flatnonzero(~is_leaf[children]), 1)
        arrivals.append(movement.gather(both, np.flatnonzero(is_leaf[children]), 1))
        leaves.append(children[is_leaf[children]])
    votes = forest.votes[np.concatenate(leaves)]
    # Each tree reaches one leaf, so votes can be centred to use the weights' whole range.
    middle = (votes.max(axis=0) + votes.min(axis=0)) / 2
    return dense(
        movement.concatenate(arrivals, 1), (votes - middle).T, base + middle * len(levels[0])
    )


def _without_idle_splits(forest: Forest) -> Forest:
    """An infinite threshold only sets missing values apart, and the chip has none."""
    is_idle = (forest.left != LEAF) & np.isposinf(forest.threshold)
    onward = np.where(is_idle, forest.left, np.arange(len(is_idle)))
    for _ in range(int(is_idle.sum()).bit_length()):
        onward = onward[onward]
    left, right = (
        np.where(forest.left == LEAF, LEAF, side) for side in (forest.left, forest.right)
    )
    onward = np.append(onward, LEAF)  # so that LEAF, as an index, stays itself
    roots = onward[list(forest.roots)].tolist()
    return replace(forest, roots=roots, left=onward[left], right=onward[right])


def _levels(forest: Forest, level: Array) -> list[Array]:
    """The splits at each depth, left children first."""
    levels, count = [], 0
    while level.size:
        levels.append(level)
        count += level.size
        if count > len(forest.left):
            raise ValueError("its nodes don't form trees")
        children = np.concatenate([forest.left[level], forest.right[level]])
        level = children[forest.left[children] != LEAF]
    return levels
