"""Few-shot trials on one patient: examples from one recording, scored on the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.train._classifier import UNKNOWN

_MOST_EPISODES = 8


@dataclass(frozen=True)
class Episode:
    """Rows count through all the patient's recordings, in order."""

    candidates: tuple[Array, Array]  # the rows that each class may take as examples, shuffled
    scored: tuple[int, ...]  # recordings; none of them gives an example

    def examples(self, shots: int) -> list[Array]:
        """The rows for each class: `shots`, or all that it has. Fewer shots take a subset."""
        return [rows[:shots] for rows in self.candidates]


def draw_episodes(truths: Sequence[Array], seed: int) -> list[Episode]:
    """Each recording with a positive window gives the examples in turn.

    `truths` has 1, 0 or UNKNOWN for each window of each recording. Where the giver has no negative
    window, another recording gives those, and isn't scored either.
    """
    random = np.random.default_rng(seed)
    starts = np.cumsum([0, *map(len, truths)])
    having = [[i for i, truth in enumerate(truths) if (truth == value).any()] for value in (0, 1)]
    if not having[0]:
        return []
    episodes = []
    for giver in random.permutation(having[1])[:_MOST_EPISODES].tolist():
        spare = [index for index in having[0] if index not in having[1]] or having[0]
        givers = (giver if giver in having[0] else int(random.choice(spare)), giver)
        negative, positive = (
            random.permutation(starts[index] + np.flatnonzero(truths[index] == value))
            for value, index in enumerate(givers)
        )
        scored = tuple(index for index in range(len(truths)) if index not in givers)
        if any((truths[index] != UNKNOWN).any() for index in scored):
            episodes.append(Episode((negative, positive), scored))
    return episodes


def rows_of(truths: Sequence[Array], recordings: Sequence[int]) -> Array:
    """The rows of the judged windows of these recordings."""
    starts = np.cumsum([0, *map(len, truths)])
    return np.concatenate([starts[i] + np.flatnonzero(truths[i] != UNKNOWN) for i in recordings])
