"""Changes to the height and width of NHWC images."""

import numpy as np

from implantc.core._face import Array, Integers, integers
from implantc.export._graph import Node
from implantc.export._ops.operator import (
    INT8,
    INT8_AND_16,
    Kind,
    Operator,
    Shape,
    constant_list,
    option,
    require,
)
from implantc.export._requantise import rounding_shift


def bilinear_taps(node: Node, axis: int) -> Integers:
    """For each output along an axis: two inputs, and the second's weight out of 1024."""
    inputs, outputs = _lengths(node, axis)
    step = (1024 * inputs + outputs // 2) // outputs
    places = np.arange(node.output.shape[axis]) * step
    if option(node, "half_pixel_centers"):
        places += step // 2 - 512
    lower = np.maximum(places >> 10, 0)
    upper = np.minimum((places + 1023) >> 10, node.input(0).shape[axis] - 1)
    return integers(np.stack([lower, upper, places - 1024 * lower], axis=1))


def _lengths(node: Node, axis: int) -> tuple[int, int]:
    """Of the input and the output, between the points that are made to coincide."""
    ends = 1 if option(node, "align_corners") and node.output.shape[axis] > 1 else 0
    return node.input(0).shape[axis] - ends, node.output.shape[axis] - ends


def _centres(node: Node, axis: int) -> Array:
    inputs, outputs = _lengths(node, axis)
    places = np.arange(node.output.shape[axis]) + 0.5 * option(node, "half_pixel_centers")
    return np.asarray(places.astype(np.float32) * (np.float32(inputs) / np.float32(outputs)), float)


def _nearest(node: Node, x: Array, _: Array) -> Array:
    for axis in (1, 2):
        nearest = np.floor(_centres(node, axis) + 0.5 * option(node, "align_corners"))
        x = np.take(x, integers(nearest), axis + 1, mode="clip")
    return x


def _blend(x: Array, axis: int, lower: Array, upper: Array, weight: Array, whole: int) -> Array:
    weight = weight.reshape(-1, *[1] * (3 - axis))
    first, second = (np.take(x, index, axis + 1, mode="clip") for index in (lower, upper))
    return np.asarray(first * (whole - weight) + second * weight)


def _bilinear_float(node: Node, x: Array, _: Array) -> Array:
    for axis in (1, 2):
        places = _centres(node, axis) - 0.5 * option(node, "half_pixel_centers")
        lower = integers(np.floor(places))
        x = _blend(x, axis, lower, lower + 1, places - lower, 1)
    return x


def _bilinear_integer(node: Node, x: Array, _: Array) -> Array:
    for axis in (1, 2):
        lower, upper, weight = bilinear_taps(node, axis).T
        x = _blend(x, axis, lower, upper, weight, 1024)
    return rounding_shift(x, 20)


def _shapes(node: Node) -> list[Shape]:
    corners, centres = option(node, "align_corners"), option(node, "half_pixel_centers")
    require(not (corners and centres), "it aligns both corners and centres")
    (batch, _, _, channels), (height, width) = node.input(0).shape, constant_list(node, 1)
    return [(batch, height, width, channels)]


def _check_bilinear(node: Node) -> None:
    for axis in (1, 2):
        require(
            bilinear_taps(node, axis)[-1, 0] < node.input(0).shape[axis],
            "at this length TFLite Micro reads past its input; upsample by nearest neighbour",
        )


OPERATORS = [
    Operator(
        "RESIZE_NEAREST_NEIGHBOR",
        "resampling by nearest neighbour",
        "ResizeNearestNeighborOptions",
        _shapes,
        _nearest,
        _nearest,
        INT8_AND_16,
        kind=Kind.SHUFFLE,
        same_scale=True,
    ),
    Operator(
        "RESIZE_BILINEAR",
        "resampling by linear interpolation",
        "ResizeBilinearOptions",
        _shapes,
        _bilinear_float,
        _bilinear_integer,
        INT8,
        _check_bilinear,
        same_scale=True,
    ),
]
