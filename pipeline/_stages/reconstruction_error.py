"""The anomaly score: the mean squared difference between an autoencoder's input and output."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._rescale import Rescale, saturate
from implantc.pipeline._stage import (
    Context,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
)

# Differences are counted in this many parts of the reconstruction's range, so the score saturates
# at an error of 11 times that range.
_PARTS = 4096
_LARGEST_DIFFERENCE = 2**20


class ReconstructionError(Stage):
    """`inputs` names what went into the network, then what came out."""

    kind: Literal["reconstruction_error"] = "reconstruction_error"
    input_count: ClassVar[int | None] = 2

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        require_int32(*inputs)
        original, rebuilt = inputs
        if original.size != rebuilt.size:
            raise StageError(f"its inputs have the shapes {original.shape} and {rebuilt.shape}")
        if rebuilt.span >= 2**16:
            raise StageError("the second of its `inputs` must be an output of the network")
        return _ErrorStep(original, rebuilt)


class _ErrorStep(Step):
    def __init__(self, original: Port, rebuilt: Port) -> None:
        unit = rebuilt.scale * rebuilt.span / _PARTS
        self._sides = [(port, Rescale.by(port.scale / unit)) for port in (original, rebuilt)]
        self._count = original.size
        self.outputs = {"": Port((1,), scale=unit**2, lag_windows=rebuilt.lag_windows)}

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        original, rebuilt = (values.reshape(len(windows), -1) for values in inputs)
        return [np.mean((original - rebuilt) ** 2, axis=1)]

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        original, rebuilt = (
            factor(values.reshape(len(windows), -1).astype(np.int64) - port.zero_point)
            for (port, factor), values in zip(self._sides, inputs, strict=True)
        )
        difference = np.clip(original - rebuilt, -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE)
        return [saturate((difference**2).sum(axis=1) // self._count)]

    def c_code(self, site: Site) -> StageCode:
        fields = {"count": self._count}
        for side, (port, factor) in zip(("original", "rebuilt"), self._sides, strict=True):
            fields[f"{side}_zero_point"] = port.zero_point
            fields[f"{side}_multiplier"] = factor.multiplier
            fields[f"{side}_shift"] = factor.shift
        params = site.params("icc_reconstruction_params_t", fields)
        original, rebuilt = site.inputs
        return StageCode(
            about="Gives the mean squared difference between the network's input and its output.",
            run=f"{site.output}[0] = icc_reconstruction_error({params}, {original}, {rebuilt});",
            includes=("icc_reconstruction_error.h",),
        )
