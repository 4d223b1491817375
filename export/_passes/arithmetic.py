"""What the elementwise operators compute on real numbers, for folding and for making tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from implantc.core._face import Array

FUSED = "fused_activation_function"


def _logistic(x: Array) -> Array:
    return np.asarray(np.exp(-np.logaddexp(0, -x)))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "ABS": np.abs,
    "COS": np.cos,
    "ELU": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "EXP": np.exp,
    "FLOOR": np.floor,
    "LOG": np.log,
    "LOGISTIC": _logistic,
    "NEG": np.negative,
    "RELU": lambda x: np.maximum(x, 0),
    "RSQRT": lambda x: 1 / np.sqrt(x),
    "SIGN": np.sign,
    "SIN": np.sin,
    "SQRT": np.sqrt,
    "SQUARE": np.square,
    "TANH": np.tanh,
    "ADD": np.add,
    "DIV": np.divide,
    "MAXIMUM": np.maximum,
    "MINIMUM": np.minimum,
    "MUL": np.multiply,
    "POW": np.power,
    "SUB": np.subtract,
}
BINARY = frozenset({"ADD", "DIV", "MAXIMUM", "MINIMUM", "MUL", "POW", "SUB"})
ELEMENTWISE = frozenset({*_FUNCTIONS, "GELU", "LEAKY_RELU"})
_CLAMPS = {"RELU": (0, np.inf), "RELU6": (0, 6)}


def gelu(x: Array, *, approximate: bool) -> Array:
    if approximate:
        return np.asarray(x * (1 + np.tanh(np.sqrt(2 / np.pi) * (x + 0.044715 * x**3))) / 2)
    from scipy.special import ndtr

    return np.asarray(x * ndtr(x))


def compute(op: str, operands: Sequence[Array], options: Mapping[str, Any]) -> Array:
    with np.errstate(all="ignore"):
        if op == "GELU":
            result = gelu(operands[0], approximate=options.get("approximate", False))
        elif op == "LEAKY_RELU":
            result = np.where(operands[0] > 0, operands[0], operands[0] * options["alpha"])
        else:
            result = _FUNCTIONS[op](*operands)
    if options.get(FUSED, "NONE") != "NONE":
        result = np.clip(result, *_CLAMPS[options[FUSED]])
    return np.asarray(result)
