"""Brings values to the integers of one of the network's inputs: the twin of icc_feed.c."""

from dataclasses import dataclass

import numpy as np

from implantc.core._face import Array
from implantc.pipeline._rescale import Rescale, saturate
from implantc.pipeline._stage import Port, Site
from implantc.pipeline._statements import Loop


@dataclass(frozen=True)
class NetworkCalls:
    """The C that runs the network `net`, and finds its inputs and outputs."""

    run: Loop  # over the rows of its inputs
    reuses: bool

    @property
    def invoke(self) -> str:
        if self.reuses:
            return f"icc_net_reuse_invoke(net, follows, &state->kept[{self.run.index}]);"
        return "icc_net_invoke(net);"

    def input_at(self, place: int) -> str:
        return self._edge("input", place)

    def output_at(self, place: int) -> str:
        return self._edge("output", place)

    def _edge(self, side: str, place: int) -> str:
        if self.reuses:
            return f"icc_net_reuse_{side}_at(net, follows, {place})"
        return f"icc_net_{side}_at(net, {place})"


def requantised(values: Array, source: Port, target: Port) -> Array:
    steps = Rescale.by(source.scale / target.scale)(values.astype(np.int64) - source.zero_point)
    return saturate(steps + target.zero_point, target.dtype)


def feed_params(site: Site, place: int, source: Port, target: Port, shape: tuple[int, int]) -> str:
    """Defines the settings for the network's input at `place`, and gives a pointer to them."""
    factor = Rescale.by(source.scale / target.scale)
    return "&" + site.constants.struct(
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
