"""Collects the nodes of an integer graph."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node, Quantisation, Tensor
from implantc.export._ops.operator import FUSED, Shape
from implantc.export._ops.table import FUSES_ACTIVATION
from implantc.export._passes.editor import indices
from implantc.export._passes.folds import along
from implantc.export._quantiser.grids import NARROW, Grid

_LARGEST_BIAS = 2**30  # leaves half of an int32 accumulator for the products
_SMALLEST_MULTIPLIER = 2.0**-28


class Emitter:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.name = ""
        self._conversions: dict[Hashable, Tensor] = {}

    def add(
        self, op: str, inputs: Sequence[Tensor | None], output: Tensor, **options: Any
    ) -> Tensor:
        if op in FUSES_ACTIVATION:
            options.setdefault(FUSED, "NONE")
        self.nodes.append(Node(op, list(inputs), [output], options, self.name))
        return output

    def on(self, grid: Grid, shape: Shape) -> Tensor:
        return grid.tensor(self.name, shape)

    def converted(self, tensor: Tensor, grid: Grid) -> Tensor:
        if Grid.of(tensor) == grid:
            return tensor
        if (tensor, grid) not in self._conversions:
            output = grid.tensor(tensor.name, tensor.shape)
            self._conversions[tensor, grid] = self.add("QUANTIZE", [tensor], output)
        return self._conversions[tensor, grid]

    def reshaped(self, tensor: Tensor, shape: Shape) -> Tensor:
        if tensor.shape == shape:
            return tensor
        return self.add("RESHAPE", [tensor, indices(shape)], self.on(Grid.of(tensor), shape))


def weight_scales(peaks: Array, bias: Array, source: Grid, result: Grid) -> Array:
    """As fine as the weights allow, but for a channel so faint that its bias would overflow."""
    floor = np.maximum(np.abs(bias) / _LARGEST_BIAS, result.scale * _SMALLEST_MULTIPLIER)
    return np.asarray(np.maximum(peaks / 127, floor / source.scale), np.float32)


def weights_tensor(name: str, weights: Array, scales: Array, axis: int) -> Tensor:
    levels = np.rint(weights / along(scales.astype(np.float64), axis, weights.ndim))
    data = np.clip(levels, -127, 127).astype(np.int8)
    quantisation = Quantisation(tuple(scales.tolist()), (0,) * len(scales), axis)
    return Tensor(name, data.shape, data.dtype, quantisation, data)


def bias_tensor(name: str, bias: Array, scales: Array, source: Grid) -> Tensor:
    products = (scales.astype(np.float64) * source.scale).astype(np.float32)
    data = np.rint(bias / products.astype(np.float64))
    data = data.astype(np.int32 if source.bits == NARROW else np.int64)
    quantisation = Quantisation(tuple(products.tolist()), (0,) * len(products))
    return Tensor(name, data.shape, data.dtype, quantisation, data)
