"""Every operator, by its name in TFLite's schema."""

from typing import Any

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
from implantc.export._ops.operator import Operator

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
