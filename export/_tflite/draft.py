"""Collects the nodes that stand in for one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from implantc.export._graph import Node, Tensor
from implantc.export._ops.movement import MOST_JOINED
from implantc.export._ops.operator import FUSED, Shape, option
from implantc.export._passes.editor import indices

Margins = Sequence[tuple[int, int]]  # before and after each axis


@dataclass
class Reshapes:
    """What the drafts of one graph share, so that nothing is reshaped twice."""

    sources: dict[Tensor, Tensor] = field(default_factory=dict)
    constants: dict[tuple[Tensor, Shape], Tensor] = field(default_factory=dict)


class Draft:
    """The nodes that replace one. Every new tensor is on the grid of its input or its output."""

    def __init__(self, node: Node, reshapes: Reshapes) -> None:
        self.node, self._reshaped_from, self._constants = node, reshapes.sources, reshapes.constants
        self._nodes: list[Node] = []

    def finish(self, result: Tensor) -> list[Node]:
        output = self.node.output
        if not self._nodes or self._nodes[-1].output is not result or result.shape != output.shape:
            result = self._reshaped_from.get(result, result)
            self._add("RESHAPE", [result, indices(output.shape)], result, output.shape)
        self._nodes[-1].outputs = [output]
        return self._nodes

    def compute(
        self, op: str, inputs: Sequence[Tensor | None], shape: Shape, **options: Any
    ) -> Tensor:
        return self._add(op, inputs, self.node.output, shape, **options)

    def again(self, inputs: Sequence[Tensor | None], shape: Shape, **options: Any) -> Tensor:
        """The node itself, with these changes."""
        return self.compute(self.node.op, inputs, shape, **(self.node.options | options))

    def convolve(self, x: Tensor, weights: Tensor, bias: Tensor | None) -> Tensor:
        size = (x.shape[axis] - weights.shape[axis] + 1 for axis in (1, 2))
        options = {
            "padding": "VALID",
            "stride_h": 1,
            "stride_w": 1,
            FUSED: option(self.node, FUSED),
        }
        return self.compute(
            "CONV_2D", [x, weights, bias], (x.shape[0], *size, weights.shape[0]), **options
        )

    def reshape(self, x: Tensor, shape: Shape) -> Tensor:
        if x.data is not None:
            # The steps of an unrolled layer share their weights.
            reshaped = replace(x, shape=shape, data=x.data.reshape(shape))
            return self._constants.setdefault((x, shape), reshaped)
        x = x if x.shape == shape else self._reshaped_from.get(x, x)
        if x.shape == shape:
            return x
        result = self._add("RESHAPE", [x, indices(shape)], x, shape)
        self._reshaped_from[result] = x
        return result

    def pad(self, x: Tensor, margins: Margins, value: Tensor | None = None) -> Tensor:
        shape = tuple(size + sum(pair) for size, pair in zip(x.shape, margins, strict=True))
        if shape == x.shape:
            return x
        inputs = [x, indices(np.array(margins)), *filter(None, [value])]
        return self._add("PADV2" if value else "PAD", inputs, x, shape)

    def cut(self, x: Tensor, start: Shape, shape: Shape) -> Tensor:
        if shape == x.shape:
            return x
        return self._add("SLICE", [x, indices(start), indices(shape)], x, shape)

    def transpose(self, x: Tensor, shape: Shape, order: Shape) -> Tensor:
        turned = tuple(shape[axis] for axis in order)
        return self._add("TRANSPOSE", [self.reshape(x, shape), indices(order)], x, turned)

    def join_channels(self, parts: Sequence[Tensor]) -> Tensor:
        if len(parts) > MOST_JOINED:
            starts = range(0, len(parts), MOST_JOINED)
            return self.join_channels(
                [self.join_channels(parts[at : at + MOST_JOINED]) for at in starts]
            )
        if len(parts) == 1:
            return parts[0]
        shape = (*parts[0].shape[:-1], sum(part.shape[-1] for part in parts))
        return self.compute("CONCATENATION", parts, shape, axis=len(shape) - 1, **{FUSED: "NONE"})

    def _add(
        self, op: str, inputs: Sequence[Tensor | None], like: Tensor, shape: Shape, **options: Any
    ) -> Tensor:
        name = f"{self.node.output.name}:{op.lower()}"
        output = Tensor(name, shape, like.dtype, like.quantisation)
        self._nodes.append(Node(op, list(inputs), [output], options, self.node.name))
        return output
