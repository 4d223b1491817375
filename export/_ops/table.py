"""Every operator, by its name in TFLite's schema, and the sets of them that stages share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node
from implantc.export._ops import (
    activations,
    arithmetic,
    fake_quant,
    lstm,
    matrix,
    movement,
    normalisation,
    reductions,
    resizes,
)
from implantc.export._ops.operator import MOVING_KINDS, Kind, Operator, option
from implantc.export._ops.scales import activate_float

_FAMILIES = {
    "matrix": matrix,
    "recurrent": lstm,
    "arithmetic": arithmetic,
    "activation": activations,
    "normalisation": normalisation,
    "reduction": reductions,
    "movement": movement,
    "resizing": resizes,
    "rounding": fake_quant,
}

OPERATORS: dict[str, Operator] = {
    operator.name: operator for module in _FAMILIES.values() for operator in module.OPERATORS
}


def names_where(condition: Callable[[Operator], object]) -> frozenset[str]:
    return frozenset(name for name, operator in OPERATORS.items() if condition(operator))


def names_of_kind(*kinds: Kind) -> frozenset[str]:
    return names_where(lambda operator: operator.kind in kinds)


REDUCTIONS = names_of_kind(Kind.REDUCTION)
SLIDING = names_of_kind(Kind.SLIDING)
PADS = names_of_kind(Kind.PAD)
MOVING = names_of_kind(*MOVING_KINDS)
FUSES_ACTIVATION = names_where(lambda operator: operator.fuses_activation)

# The element-wise functions of real numbers, which `compute` takes.
_FORMULAS = {name: operator.formula for name, operator in OPERATORS.items() if operator.formula}
FUNCTIONS = frozenset(_FORMULAS)

# For each layer with filters: which input is its data, and its filters' axis of output channels.
WEIGHTED: dict[str, tuple[int, int]] = {
    name: (operator.operands.start, operator.channel_axis)
    for name, operator in OPERATORS.items()
    if operator.channel_axis is not None
}


def compute(op: str, operands: Sequence[Array], options: Mapping[str, Any]) -> Array:
    """One of `FUNCTIONS` on arrays of any shape and precision, for folding and for tables."""
    formula, node = _FORMULAS[op], Node(op, [], [], dict(options))
    settings = [option(node, name) for name in OPERATORS[op].formula_options]
    with np.errstate(all="ignore"):
        return np.asarray(activate_float(node, formula(*operands, *settings)))


def operators() -> list[dict[str, Any]]:
    """A row for each operator: `name`, `family`, `types` and `summary`.

    One with no types is taken only in a float model, where quantising replaces it.
    """
    return [
        {
            "name": operator.name,
            "family": family,
            "types": list(operator.types),
            "summary": operator.summary,
        }
        for family, module in _FAMILIES.items()
        for operator in module.OPERATORS
    ]
