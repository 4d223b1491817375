"""Chooses the level above which a score counts as positive."""

import numpy as np

from implantc.core._face import Array


def best_f1_threshold(scores: Array, positive: Array) -> tuple[float, float]:
    """The level, midway between two scores, that gives the best F1; and that F1."""
    levels, ranks = np.unique(scores, return_inverse=True)
    # For each level, how many windows, and how many positive ones, score at least that.
    flagged = np.cumsum(np.bincount(ranks.ravel())[::-1])[::-1]
    hits = np.cumsum(np.bincount(ranks.ravel(), positive.ravel())[::-1])[::-1]
    f1 = 2 * hits / (flagged + positive.sum())
    best = int(np.argmax(f1))
    below = levels[best - 1] if best else levels[0] - 1
    return float((levels[best] + below) / 2), float(f1[best])
