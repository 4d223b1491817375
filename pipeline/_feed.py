"""Brings values to the integers of one of the network's inputs: the twin of icc_feed.c."""

from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._rescale import Rescale, saturate
from implantc.pipeline._stage import Port, Site


@dataclass(frozen=True)
class NetworkCalls:
    """The C that runs the network `net`, and finds its inputs and outputs."""

    invoke: str
    prefix: str
    arguments: str

    def input_at(self, place: int) -> str:
        return f"{self.prefix}_input_at({self.arguments}, {place})"

    def output_at(self, place: int) -> str:
        return f"{self.prefix}_output_at({self.arguments}, {place})"


def requantised(values: Array, source: Port, target: Port) -> Array:
    steps = Rescale.by(source.scale / target.scale)(values.astype(np.int64) - source.zero_point)
    return saturate(steps + target.zero_point, target.dtype)


def feed_params(site: Site, place: int, source: Port, target: Port, shape: tuple[int, int]) -> str:
    """Defines the settings for the network's input at `place`, and gives their name."""
    factor = Rescale.by(source.scale / target.scale)
    return site.constants.struct(
        f"{site.prefix}_feed_{place}",
        "icc_feed_params_t",
        {
            "rows": shape[0],
            "columns": shape[1],
            "input_zero_point": source.zero_point,
            "multiplier": factor.multiplier,
            "shift": factor.shift,
            "zero_point": target.zero_point,
            "bytes": target.dtype.itemsize,
            "lowest": int(np.iinfo(target.dtype).min),
            "highest": int(np.iinfo(target.dtype).max),
        },
    )
