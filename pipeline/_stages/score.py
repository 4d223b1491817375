"""Picks one number out of a stage's output, such as the probability of a class."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from implantc.core._face import Array, suggest
from implantc.pipeline._rescale import saturate
from implantc.pipeline._stage import (
    ANY_SPAN,
    Context,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
)


class Score(Stage):
    """`index` and `minus` count along the last axis, or name a feature there."""

    kind: Literal["score"] = "score"
    index: int | str = -1
    minus: int | str | None = None  # for a pair of logits, the other one
    combine: Literal["mean", "max", "min"] = "mean"  # over channels, or any other axes

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_int32(*inputs)
        port = inputs[0]
        minus = None if self.minus is None else _position(self.minus, port)
        return _ScoreStep(port, _position(self.index, port), minus, self.combine)


def _position(index: int | str, port: Port) -> int:
    width = port.shape[-1]
    if isinstance(index, str):
        if not port.names:
            raise StageError(f"its input's values have no names; give a number for '{index}'")
        if index not in port.names:
            raise StageError(f"its input has no '{index}'; {suggest(index, port.names)}")
        return port.names.index(index)
    if not -width <= index < width:
        raise StageError(f"its input has no value {index}; count from 0 to {width - 1}")
    return index % width


class _ScoreStep(Step):
    def __init__(self, port: Port, index: int, minus: int | None, combine: str) -> None:
        self._port = port
        self._index = index
        self._minus = minus
        self._combine = combine
        self._rows = port.size // port.shape[-1]
        self._shift, scale = 0, port.scale
        if combine == "mean":
            # It is kept as a sum with a finer scale, and loses only the bits that wouldn't fit.
            if port.span != ANY_SPAN:
                self._shift = max((self._rows * port.span).bit_length() - 31, 0)
            scale = port.scale * 2**self._shift / self._rows
        self.outputs = {"": Port((1,), scale=scale, lag_windows=port.lag_windows)}

    def _pick(self, values: Array, zero: int) -> Array:
        table = values.reshape(len(values), self._rows, -1)
        other = zero if self._minus is None else table[:, :, self._minus]
        return np.asarray(table[:, :, self._index] - other)

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return [getattr(np, self._combine)(self._pick(inputs[0], 0), axis=1)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        picked = self._pick(inputs[0].astype(np.int64), self._port.zero_point)
        combine = np.sum if self._combine == "mean" else getattr(np, self._combine)
        return [saturate(combine(picked, axis=1) >> self._shift)]

    def c_code(self, site: Site) -> StageCode:
        params = site.params(
            "icc_score_params_t",
            {
                "rows": self._rows,
                "width": self._port.shape[-1],
                "index": self._index,
                "minus": -1 if self._minus is None else self._minus,
                "zero_point": self._port.zero_point,
                "combine": ("mean", "max", "min").index(self._combine),
                "shift": self._shift,
            },
        )
        return StageCode(
            about=f"Picks a value from each row, and gives their {self._combine}.",
            run=f"{site.output}[0] = icc_score({params}, {site.inputs[0]});",
            includes=("icc_score.h",),
        )
