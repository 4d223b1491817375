"""Finds two multiplies and a shift that equal an int8 ADD or SUB on every pair of inputs.

TFLite rounds three times, so no such form is sure to exist. But there are only 65,536 pairs, and
one that is within a few units of the true slopes usually fits them all.
"""

import functools
from dataclasses import dataclass

import numpy as np

from implantc.core._face import Integers, integers
from implantc.export._graph import Node, Quantisation, Tensor
from implantc.export._ops.operator import option
from implantc.export._ops.reference import run_node
from implantc.export._ops.scales import activation_range, scale, zero_point

_SEARCHED = 12  # units to each side of a slope
_MOST_CONSTRAINTS = 4096  # more than this lie on a step only if the inputs tie, which can't fit


@dataclass(frozen=True)
class Linear:
    """The output is (first * a + second * b + offset) >> shift, clamped. Nothing overflows."""

    first: int
    second: int
    offset: int
    shift: int


def linear_form(node: Node) -> Linear | None:
    scales = tuple(tensor.quantisation for tensor in (node.input(0), node.input(1), node.output))
    return _search(node.op, option(node, "fused_activation_function"), scales)


@functools.lru_cache(maxsize=1024)
def _search(op: str, activation: str, scales: tuple[Quantisation | None, ...]) -> Linear | None:
    first, second, output = (Tensor("", (1 << 16,), np.dtype(np.int8), each) for each in scales)
    node = Node(op, [first, second], [output], {"fused_activation_function": activation})
    pairs = integers(np.indices((256, 256))).reshape(2, -1) - 128
    wanted = integers(run_node(node, [pairs[:1], pairs[1:]])[0][0])

    slopes = np.array([scale(first), scale(second) * (1 if op == "ADD" else -1)]) / scale(output)
    intercept = zero_point(output) + 0.5 - slopes @ [zero_point(first), zero_point(second)]
    shift = int(np.log2(0.99 * 2**31 / (128 * np.abs(slopes).sum() + abs(intercept) + 1)))
    if shift < 16:
        return None
    nearest = integers(np.round(slopes * 2**shift))

    # With the nearest slopes, each pair needs an offset from `floors` up to under `ceilings`.
    lowest, highest = activation_range(node)
    floors = (wanted << shift) - nearest @ pairs
    nudges = integers(np.indices((2 * _SEARCHED + 1,) * 2)).reshape(2, -1).T - _SEARCHED
    least = _tightest(floors[wanted > lowest], pairs[:, wanted > lowest], nudges)
    ceilings = floors[wanted < highest] + (1 << shift)
    negated = _tightest(-ceilings, -pairs[:, wanted < highest], nudges)
    if least is None or negated is None:
        return None
    best = int(np.argmin(least + negated))
    a, b = (nearest + nudges[best]).tolist()
    offset = int(least[best])
    fits = offset < -negated[best] and 128 * (abs(a) + abs(b)) + abs(offset) < 2**31
    return Linear(a, b, offset, shift) if fits else None


def _tightest(bounds: Integers, pairs: Integers, nudges: Integers) -> Integers | None:
    """The largest of the bounds, after each nudge to the slopes."""
    if bounds.size == 0:
        return None
    near = bounds >= bounds.max() - 4 * 128 * _SEARCHED
    if near.sum() > _MOST_CONSTRAINTS:
        return None
    return integers((bounds[near] - nudges @ pairs[:, near]).max(axis=1))
