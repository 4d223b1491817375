import math

from implantc.export._ops.operator import Shape

Box = tuple[range, ...]  # for each axis


def whole(shape: Shape) -> Box:
    return tuple(map(range, shape))


def shape_of(box: Box) -> Shape:
    return tuple(map(len, box))


def size_of(box: Box) -> int:
    return math.prod(map(len, box))


def slices(box: Box) -> tuple[slice, ...]:
    return tuple(slice(span.start, span.stop) for span in box)


def hull(first: Box, second: Box) -> Box:
    """The least box that holds both."""
    pairs = zip(first, second, strict=True)
    return tuple(range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)


def along(box: Box, axis: int, span: range) -> Box:
    """The box with another range on one axis."""
    return (*box[:axis], span, *box[axis + 1 :])


def start_within(inner: Box, outer: Box) -> Shape:
    return tuple(a.start - b.start for a, b in zip(inner, outer, strict=True))
