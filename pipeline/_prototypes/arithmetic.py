"""Cosines, probabilities and conformal sets, in float and as the twin of icc_prototypes.c."""

import math

import numpy as np

from implantc.core._face import Array, fixed
from implantc.pipeline._rescale import Rescale, rescale, saturate

UNIT = 2**14  # the length of a unit vector
COSINE_ONE = UNIT**2
PROBABILITY_ONE = 2**30


def unit_float(vectors: Array) -> Array:
    """Each row at length 1. A row of zeros stays so."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


def unit_integer(vectors: Array) -> Array:
    """Each row at length UNIT."""
    signed = saturate(vectors).astype(np.int64)
    sizes = np.abs(signed)
    # The largest value is first given 15 bits, so that the root is precise and nothing overflows.
    sizes = (sizes << 15) >> fixed.bit_length(sizes.max(axis=-1, keepdims=True))
    lengths = np.maximum(fixed.isqrt64((sizes**2).sum(axis=-1, keepdims=True)), 1)
    return np.asarray(np.sign(signed) * ((sizes * UNIT + lengths // 2) // lengths))


def softmax_float(cosines: Array, temperature: float) -> Array:
    weights = np.exp((cosines - cosines.max(axis=-1, keepdims=True)) / temperature)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def sharpness(temperature: float) -> Rescale:
    """Turns a difference of cosines into a number of halvings, with 16 fraction bits."""
    return Rescale.by(fixed.ONE / COSINE_ONE / (temperature * math.log(2)))


def softmax_integer(cosines: Array, by: Rescale) -> Array:
    halvings = rescale(cosines.max(axis=-1, keepdims=True) - cosines, by.multiplier, by.shift)
    weights = fixed.exp2(14 * fixed.ONE - halvings)  # at most PROBABILITY_ONE
    return np.asarray(weights * PROBABILITY_ONE // weights.sum(axis=-1, keepdims=True))


def raps_scores(probabilities: Array, penalty: float) -> Array:
    """For each class, the probability of the likelier classes, and `penalty` for each of them.

    This is the RAPS score without its random part, so the likeliest class scores 0.
    """
    likelier = probabilities[:, None, :] > probabilities[:, :, None]
    return np.asarray((likelier * (probabilities[:, None, :] + penalty)).sum(axis=-1))


def conformal_sets(probabilities: Array, penalty: float, limit: float) -> Array:
    """A bit for each class whose score is within the limit."""
    members = raps_scores(probabilities, penalty) <= limit
    return np.asarray(members @ (1 << np.arange(members.shape[-1])))
