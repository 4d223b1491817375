"""Dense layers, matrix products, and what can be written as them."""

import math
from collections.abc import Sequence

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Tensor
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering.reductions import reduce
from implantc.export._importers.lowering.values import (
    LoweringError,
    Operand,
    Value,
    checked_shape,
    expand_dims,
    lay,
    move_axis,
    reshape,
    squeeze,
    transpose,
    with_rank,
)
from implantc.export._ops.operator import FUSED
from implantc.export._passes.editor import constant


def dense(x: Operand, weights: Array, bias: Array | None = None) -> Operand:
    """Along the last axis, with `weights` as (outputs, inputs)."""
    outputs, depth = weights.shape
    if x.shape[-1] != depth:
        raise ValueError(f"weights of shape {weights.shape} don't suit an input of {x.shape}")
    shape = checked_shape((*x.shape[:-1], outputs))
    if not isinstance(x, Value):
        return np.asarray(x @ weights.T + (0 if bias is None else bias))
    order = [*(axis for axis in x.order if axis != x.ndim - 1), x.ndim - 1]
    rows = x.size // depth
    inputs = [x.laid(order, (rows, depth)), *weight_tensors(x, weights, bias, outputs)]
    result = x.builder.add("FULLY_CONNECTED", inputs, (rows, outputs), **{FUSED: "NONE"})
    return x.builder.view(result, shape, order)


def weight_tensors(x: Value, weights: Array, bias: Array | None, outputs: int) -> list[Tensor]:
    """A layer's weights and its bias, which is zeros if it has none."""
    offsets = np.zeros(outputs) if bias is None else bias.reshape(outputs)
    name = x.builder.name
    return [constant(weights, f"{name}/weights"), constant(offsets, f"{name}/bias")]


def for_both_classes(score: Operand) -> Operand:
    """The score of the second of two classes, with its opposite before it for the first."""
    return dense(score, np.array([[-1.0], [1.0]]))


def swap_last(x: Operand) -> Operand:
    return move_axis(x, -1, -2)


def matmul(a: Operand, b: Operand) -> Operand:
    """As numpy.matmul."""
    if b.ndim == 1:
        return squeeze(matmul(a, expand_dims(b, [1])), [-1])
    if a.ndim == 1:
        return squeeze(matmul(expand_dims(a, [0]), b), [-2])
    if a.shape[-1] != b.shape[-2]:
        raise ValueError(f"the shapes {a.shape} and {b.shape} can't be multiplied")
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    shape = checked_shape((*batch, a.shape[-2], b.shape[-1]))
    rank = len(shape)
    a, b = with_rank(a, rank), with_rank(b, rank)
    if not isinstance(b, Value) and math.prod(b.shape[:-2]) == 1:
        return dense(a, b.reshape(b.shape[-2:]).T)
    if not isinstance(a, Value) and math.prod(a.shape[:-2]) == 1:
        return swap_last(dense(swap_last(b), a.reshape(a.shape[-2:])))
    lead = a if isinstance(a, Value) else b
    if not isinstance(lead, Value):
        return np.asarray(np.asarray(a) @ np.asarray(b))

    # Both sides are read along their rows, which is what a dot product wants.
    is_flipped = not (isinstance(b, Value) and b.lies_in(range(rank)))
    sides = [a, swap_last(b) if is_flipped else b]
    batches: list[tuple[int, ...]]
    if all(math.prod(x.shape[:-2]) in (1, math.prod(batch)) for x in sides):
        batches = [(math.prod(x.shape[:-2]),) for x in sides]
    else:
        batches = [tuple(n for n, m in zip(x.shape, batch, strict=False) if m > 1) for x in sides]
    if len(batches[0]) > 3:
        raise LoweringError("it broadcasts over more than 3 batch axes; merge some axes first")
    inputs = [
        lay(x, range(rank), own + x.shape[-2:]) for x, own in zip(sides, batches, strict=True)
    ]
    stored = np.broadcast_shapes(*batches) + shape[-2:]
    result = lead.builder.add("BATCH_MATMUL", inputs, stored, adj_x=False, adj_y=is_flipped)
    return lead.builder.view(result, shape)


def einsum(equation: str, operands: Sequence[Operand]) -> Operand:
    left, arrow, wanted = equation.replace(" ", "").partition("->")
    terms = left.split(",")
    spare = [letter for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ" if letter not in equation]
    counts = [
        x.ndim - len(term.replace("...", "")) for term, x in zip(terms, operands, strict=True)
    ]
    terms = [t.replace("...", "".join(spare[:n][::-1])) for t, n in zip(terms, counts, strict=True)]
    if not arrow:
        wanted = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    wanted = wanted.replace("...", "".join(spare[: max(counts)][::-1]))
    if any(len(set(term)) != len(term) for term in terms):
        raise LoweringError(f"'{equation}' takes a diagonal; multiply by an identity and sum")
    x, letters = operands[0], terms[0]
    for index in range(1, len(terms)):
        needed = wanted + "".join(terms[index + 1 :])
        x, letters = _contract(x, letters, operands[index], terms[index], needed)
    x, letters = _sum_out(x, letters, wanted)
    return transpose(x, [letters.index(letter) for letter in wanted])


def _sum_out(x: Operand, letters: str, needed: str) -> tuple[Operand, str]:
    axes = [axis for axis, letter in enumerate(letters) if letter not in needed]
    return reduce("SUM", x, axes, keep=False), "".join(c for c in letters if c in needed)


def _contract(a: Operand, first: str, b: Operand, second: str, needed: str) -> tuple[Operand, str]:
    a, first = _sum_out(a, first, needed + second)
    b, second = _sum_out(b, second, needed + first)
    shared = [c for c in first if c in second and c in needed]
    summed = [c for c in first if c in second and c not in needed]
    rows, columns = [c for c in first if c not in second], [c for c in second if c not in first]

    def grouped(x: Operand, letters: str, outer: list[str], inner: list[str]) -> Operand:
        x = transpose(x, [letters.index(c) for c in shared + outer + inner])
        edge = len(shared) + len(outer)
        return reshape(x, (*x.shape[: len(shared)], -1, math.prod(x.shape[edge:])))

    left, right = grouped(a, first, rows, summed), grouped(b, second, summed, columns)
    product = matmul(left, right) if summed else ew.multiply(left, right)
    sizes = [a.shape[first.index(c)] for c in rows] + [b.shape[second.index(c)] for c in columns]
    return reshape(product, (*product.shape[:-2], *sizes)), "".join(shared + rows + columns)


def cumulative_sum(x: Operand, axis: int, *, exclusive: bool, reverse: bool) -> Operand:
    if not isinstance(x, Value) and not exclusive and not reverse:
        return np.asarray(np.cumsum(x, axis))
    length = checked_shape((x.shape[axis], x.shape[axis]))[0]
    ones = np.tri(length, k=-int(exclusive), dtype=np.int8)
    return move_axis(dense(move_axis(x, axis, -1), ones.T if reverse else ones), -1, axis)
