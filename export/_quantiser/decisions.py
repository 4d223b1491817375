"""What an output decides, and how often rounding changes that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array

# Unless they are probabilities, more values than this are taken for a signal, and these
# customary sizes for an embedding.
_MOST_CLASSES = 63
_EMBEDDING_SIZES = (16, 32)
_LIKENESS = 0.5  # the correlation above which an output reconstructs an input
_TIE = 1e-6  # of the typical score: float itself can't tell classes this close apart
_NEAR_SHARE = 0.1
_FEWEST_NEAR = 12


@dataclass(frozen=True)
class Decision:
    rule: str  # in words
    scores: Callable[[Array], Array]  # from rows of values to (examples, decisions, classes)

    def changed_share(self, exact: Array, rounded: Array) -> float:
        exact, rounded = self.scores(exact), self.scores(rounded)
        chosen = np.take_along_axis(exact, rounded.argmax(axis=-1)[..., None], axis=-1)[..., 0]
        return float(np.mean(exact.max(axis=-1) - chosen > _tie(exact)))

    def expected_share(self, exact: Array, rounded: Array) -> float:
        """As `changed_share`, but steadier: a few hundred examples can't count to within 1%.

        A decision changes if its error points the wrong way and exceeds the winner's lead. Among
        the closest calls, leads are taken to be spread evenly.
        """
        exact, rounded = self.scores(exact), self.scores(rounded)
        best_two = np.argsort(exact, axis=-1)[..., -2:]
        leads, found = (
            np.diff(np.take_along_axis(scores, best_two, axis=-1)).ravel()
            for scores in (exact, rounded)
        )
        order = np.argsort(leads, kind="stable")
        count = max(round(_NEAR_SHARE * len(leads)), _FEWEST_NEAR)
        near = order[leads[order] > _tie(exact)][:count]
        if not near.size:
            return 0.0
        density = len(near) / len(leads) / leads[near[-1]]
        return float(density * np.abs(found - leads)[near].mean() / 2)


def _tie(scores: Array) -> float:
    return _TIE * float(np.median(np.abs(scores).max(axis=-1)))


def class_axis(values: Array) -> int | None:
    """The axis along which (examples, *shape) are probabilities or their logarithms, if any."""
    for axis in range(values.ndim - 1, 0, -1):
        shares = values if values.min() >= 0 else np.exp(np.minimum(values, 1))
        if values.shape[axis] > 1 and np.allclose(shares.sum(axis=axis), 1, atol=1e-3):
            return axis
    return None


def is_likeness(output: Array, given: Array) -> bool:
    """Whether an output follows an input value for value, over the examples."""
    if output.size != given.size or output.size == len(output):
        return False
    first, second = (x.reshape(len(x), -1) - x.mean(axis=0).ravel() for x in (output, given))
    return bool(np.vdot(first, second) > _LIKENESS * np.linalg.norm(first) * np.linalg.norm(second))


def decision_of(values: Array, *, is_sigmoid: bool) -> Decision | None:
    """Goes by the float output, as (examples, *shape). None if it doesn't look like scores."""
    shape, size = values.shape[1:], values[0].size
    if (axis := class_axis(values)) is not None:

        def by_class(rows: Array) -> Array:
            moved = np.moveaxis(rows.reshape(-1, *shape), axis, -1)
            return moved.reshape(len(rows), -1, moved.shape[-1])

        return Decision(f"the likeliest of {values.shape[axis]} classes", by_class)
    if size > _MOST_CLASSES or size in _EMBEDDING_SIZES or size != max(shape, default=1):
        return None
    if is_sigmoid:
        return _against(0.5)
    if size > 1:
        return Decision(f"the largest of {size} scores", lambda rows: rows[:, None])
    return _against(0) if values.min() < 0 < values.max() else None


def _against(level: float) -> Decision:
    return Decision(
        f"above {level:g} or not", lambda rows: np.stack([np.full_like(rows, level), rows], -1)
    )
