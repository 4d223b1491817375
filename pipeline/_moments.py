"""The mean and standard deviation of some samples: the twin of icc_moments.c."""

import math

import numpy as np

from implantc.core._face import Array


def moments(rows: Array) -> tuple[Array, Array]:
    """Of each row of int64 samples within ±2^24, both rounded down."""
    length = rows.shape[1]
    means = rows.sum(axis=1) // length
    variances = ((rows - means[:, None]) ** 2).sum(axis=1, dtype=np.uint64) // np.uint64(length)
    return means, np.array([math.isqrt(variance) for variance in variances.tolist()], np.int64)
