"""Prepares a window for the integer features: the twin of icc_samples.c."""

import numpy as np

from implantc.core._face import Array

# Integer kernels see samples as counts with this many fraction bits.
SAMPLE_BITS = 8


def centred(samples: Array) -> Array:
    """Integers less the mean of their last axis. Rounding that up leaves each its true sign."""
    return np.asarray(samples + -samples.sum(axis=-1, keepdims=True) // samples.shape[-1])
