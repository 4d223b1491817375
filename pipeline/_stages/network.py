"""Quantises earlier stages' values, and runs the compiled network on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from implantc.core._arrays import Array
from implantc.core._ccode import c_identifier, c_type, indent
from implantc.pipeline._rescale import Rescale, saturate
from implantc.pipeline._stage import (
    Context,
    Network,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
)


class NetworkStage(Stage):
    """Takes an input for each of the network's. One that fits a channel runs once for each."""

    kind: Literal["network"] = "network"
    input_count: ClassVar[int | None] = None

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        if context.network is None:
            raise StageError("there is no network to run; export the pipeline with a model")
        shapes = [port.shape for port in context.network.inputs.values()]
        return _NetworkStep(context.network, inputs, plan_feeds(inputs, shapes))


@dataclass(frozen=True)
class Feed:
    """How a stage's values become one input of the network."""

    shape: tuple[int, ...]  # the network's, without its batch axis
    runs: int  # of the network, for each window
    rows: int  # over 1 when the network wants a matrix with this many rows transposed

    def arrange(self, values: Array) -> Array:
        """From a row for each window to a row for each run of the network."""
        columns = math.prod(self.shape) // self.rows
        return values.reshape(-1, self.rows, columns).swapaxes(1, 2).reshape(-1, *self.shape)


def plan_feeds(ports: Sequence[Port], shapes: Sequence[tuple[int, ...]]) -> list[Feed]:
    require_int32(*ports)
    if len(ports) != len(shapes):
        raise StageError(f"the network has {len(shapes)} inputs; name as many stages in `inputs`")
    feeds = [_plan_feed(port, shape) for port, shape in zip(ports, shapes, strict=True)]
    if len({feed.runs for feed in feeds}) > 1:
        raise StageError("some of the network's inputs take one channel, and others take all")
    return feeds


def _plan_feed(port: Port, shape: tuple[int, ...]) -> Feed:
    wanted = [size for size in shape if size > 1]
    for runs, given_shape in ((1, port.shape), (port.shape[0], port.shape[1:])):
        given = [size for size in given_shape if size > 1]
        # Neighbouring axes may be joined or split, since that moves no value.
        ends, wanted_ends = set(np.cumprod([1, *given])), set(np.cumprod([1, *wanted]))
        if max(ends) == max(wanted_ends) and (ends <= wanted_ends or wanted_ends <= ends):
            return Feed(shape, runs, rows=1)
        if len(given) == 2 and wanted == given[::-1]:
            return Feed(shape, runs, rows=given[0])
    raise StageError(
        f"the network takes {shape} but is given {port.shape}; "
        "change the channels, the window or the features to match"
    )


class _NetworkStep(Step):
    def __init__(self, network: Network, ports: Sequence[Port], feeds: Sequence[Feed]) -> None:
        self._network = network
        self._feeds = feeds
        self._runs = feeds[0].runs
        self._sources = ports
        self._targets = list(network.inputs.values())
        self._factors = [
            Rescale.by(source.scale / target.scale)
            for source, target in zip(ports, self._targets, strict=True)
        ]
        keys = [c_identifier(name).lower() for name in network.outputs]
        if len(set(keys)) < len(keys):
            keys = [str(index) for index in range(len(keys))]
        self._results = list(network.outputs.values())
        # An output shaped like a transposed input is a reconstruction, and is turned back.
        turned = {feed.shape: feed.rows for feed in feeds}
        self._result_rows = [turned.get(port.shape, 1) for port in self._results]
        lag = max(port.lag_windows for port in ports)
        self.outputs = {
            key: self._output_port(index, lag)
            for index, key in enumerate(keys if len(keys) > 1 else [""])
        }

    def _output_port(self, index: int, lag: int) -> Port:
        port, rows = self._results[index], self._result_rows[index]
        shape = (rows, port.size // rows) if rows > 1 else port.shape or (1,)
        return Port(
            (self._runs, *shape) if self._runs > 1 else shape,
            scale=port.scale,
            zero_point=port.zero_point,
            lag_windows=lag,
            span=256**port.dtype.itemsize - 1,
        )

    def _turn_back(self, outputs: Sequence[Array]) -> Sequence[Array]:
        return [
            values.reshape(len(values), -1, rows).swapaxes(1, 2)
            for values, rows in zip(outputs, self._result_rows, strict=True)
        ]

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        arranged = [feed.arrange(values) for feed, values in zip(self._feeds, inputs, strict=True)]
        return self._turn_back(self._network.run_float(arranged))

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        quantised = []
        for index, values in enumerate(inputs):
            source, target = self._sources[index], self._targets[index]
            steps = self._factors[index](values.astype(np.int64) - source.zero_point)
            limited = saturate(steps + target.zero_point, target.dtype)
            quantised.append(self._feeds[index].arrange(limited))
        return self._turn_back(self._network.run_integer(quantised))

    def c_code(self, site: Site) -> StageCode:
        lines = ["icc_net_init(net);"]
        lines += [self._feed_code(site, index) for index in range(len(self._feeds))]
        lines.append("icc_net_invoke(net);")
        lines += [self._result_code(site, index) for index in range(len(self._results))]
        body = indent("\n".join(lines))
        return StageCode(
            run=f"icc_net_t *net = &({site.scratch})->net;\n"
            f"for (int run = 0; run < {self._runs}; run++) {{\n{body}\n}}",
            includes=("icc_feed.h", "icc_net.h"),
            scratch_type="struct {\n    icc_net_t net;\n}",
        )

    def _feed_code(self, site: Site, index: int) -> str:
        target, factor, rows = self._targets[index], self._factors[index], self._feeds[index].rows
        params = site.constants.struct(
            f"{site.prefix}_feed_{index}",
            "icc_feed_params_t",
            {
                "rows": rows,
                "columns": target.size // rows,
                "input_zero_point": self._sources[index].zero_point,
                "multiplier": factor.multiplier,
                "shift": factor.shift,
                "zero_point": target.zero_point,
                "bytes": target.dtype.itemsize,
                "lowest": int(np.iinfo(target.dtype).min),
                "highest": int(np.iinfo(target.dtype).max),
            },
        )
        values = f"&{site.inputs[index]}[run * {target.size}]"
        return f"icc_feed(&{params}, {values}, icc_net_input_at(net, {index}));"

    def _result_code(self, site: Site, index: int) -> str:
        port, rows = self._results[index], self._result_rows[index]
        pointer = f"const {c_type(port.dtype)} *"
        place = f"i % {rows} * {port.size // rows} + i / {rows}" if rows > 1 else "i"
        return (
            f"{pointer}output_{index} = ({pointer})icc_net_output_at(net, {index});\n"
            f"for (int i = 0; i < {port.size}; i++) {{\n"
            f"    {site.outputs[index]}[run * {port.size} + {place}] = output_{index}[i];\n"
            "}"
        )
