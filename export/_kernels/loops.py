"""The C of loops and offsets, over arrays that each have steps of their own."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from implantc.core._face import indent
from implantc.export._ops.operator import Shape

Term = tuple[str | None, int]  # a variable and its factor; "" stands for 1, and None for 0

_UNROLLED_FROM = 8  # iterations


@dataclass(frozen=True)
class Loop:
    index: str
    count: int
    steps: tuple[int, ...]  # in elements, for each array


def dense_steps(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def broadcast_steps(shape: Shape, target: Shape) -> Shape:
    """The steps through an array of `shape`, for each axis of `target`."""
    steps = [step if size > 1 else 0 for size, step in zip(shape, dense_steps(shape), strict=True)]
    padded = [0] * len(target) + steps
    return tuple(padded[len(padded) - len(target) :])


def nest(shape: Shape, arrays: Sequence[Shape]) -> list[Loop]:
    """The fewest loops that visit a shape in order, outermost first. There is at least one."""
    merged: list[tuple[int, tuple[int, ...]]] = []
    for axis, count in enumerate(shape):
        steps = tuple(array[axis] for array in arrays)
        if count == 1:
            continue
        if merged and merged[-1][1] == tuple(step * count for step in steps):
            count *= merged.pop()[0]
        merged.append((count, steps))
    merged = merged or [(1, (1,) * len(arrays))]
    return [Loop("ijklmnop"[depth], count, steps) for depth, (count, steps) in enumerate(merged)]


def place(loops: Iterable[Loop], array: int, start: int = 0) -> str:
    """The C for an offset into one of the arrays."""
    terms = [str(start)] if start else []
    for loop in loops:
        if step := loop.steps[array]:
            terms.append(loop.index if step == 1 else f"{step} * {loop.index}")
    return " + ".join(terms).replace("+ -", "- ") or "0"


def pointer(name: str, offset: str) -> str:
    return name if offset == "0" else f"&{name}[{offset}]"


def repeat(index: str, count: int, body: str, *, lanes: bool = False, unroll: bool = False) -> str:
    """`lanes` and `unroll` need "icc_lanes.h"."""
    advance = f"{index} += ICC_LANES" if lanes else f"++{index}"
    pragma = "ICC_UNROLL\n" if unroll and count >= _UNROLLED_FROM else ""
    return f"{pragma}for (int32_t {index} = 0; {index} < {count}; {advance}) {{\n{indent(body)}\n}}"


def repeat_if_many(index: str, count: int, body: str) -> str:
    """No loop for a count of 1, when the body must not use the index."""
    return body if count == 1 else repeat(index, count, body)


def around(loops: Sequence[Loop], body: str, *, unroll: bool = False) -> str:
    """`unroll` is for the innermost."""
    for loop in reversed(loops):
        body = repeat(loop.index, loop.count, body, unroll=unroll and loop is loops[-1])
    return body


def plus(expression: str, number: int) -> str:
    if number == 0:
        return expression
    return f"{expression} {'+' if number > 0 else '-'} {abs(number)}"


def c_sum(terms: Sequence[Term]) -> str:
    """As a C expression, without the terms that are zero."""
    parts = [
        name if name and factor == 1 else f"{name} * {factor}" if name else str(factor)
        for name, factor in terms
        if name is not None and factor != 0
    ]
    return " + ".join(parts).replace("+ -", "- ") or "0"
