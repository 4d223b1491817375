"""Keeps a TFLite operator as it is, where nothing simpler stands in for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from implantc.export._graph import Node, Tensor
from implantc.export._importers.lowering.values import LoweringError, Operand, Value, fixed, lay
from implantc.export._ops import OPERATORS
from implantc.export._ops.operator import UnsupportedError
from implantc.export._ops.reference import run_node
from implantc.export._passes.editor import FLOAT, indices, values_of


def built_in(op: str, inputs: Sequence[Operand], **options: Any) -> Operand:
    """The inputs and options are as in TFLite's schema. The operator has one output."""
    operator = OPERATORS[op]
    places = range(len(inputs))[operator.operands]
    tensors = [
        lay(x, range(x.ndim), x.shape)
        if place in places
        else indices(fixed(x, "an axis or a size"))
        for place, x in enumerate(inputs)
    ]
    node = Node(op, [*tensors], [Tensor(op, tensors[places[0]].shape, FLOAT)], options)
    try:
        (node.output.shape,) = operator.shapes(node)
    except UnsupportedError as error:
        raise LoweringError(str(error)) from None
    computed = [x for x in inputs if isinstance(x, Value)]
    if not computed:
        return np.asarray(run_node(node, [values_of(tensor)[None] for tensor in tensors])[0][0])
    builder, shape = computed[0].builder, node.output.shape
    return builder.view(builder.add(op, tensors, shape, **options), shape)
