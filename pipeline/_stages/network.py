"""Quantises earlier stages' values, and runs the compiled network on them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from implantc.core._face import Array, c_identifier, c_type
from implantc.pipeline._feed import NetworkCalls, feed_params, requantised
from implantc.pipeline._network_state import NetworkState, plan_feedback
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
from implantc.pipeline._statements import Loop, block, element, lines, starting_at, struct


class NetworkStage(Stage):
    """Takes an input for each of the network's. One that fits a channel runs once for each."""

    kind: Literal["network"] = "network"
    # Each of these inputs is given what its output was for the window before, or 0 after a gap.
    state_inputs: tuple[str, ...] | None = None
    state_outputs: tuple[str, ...] | None = None
    input_count: ClassVar[int | None] = None

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        if context.network is None:
            raise StageError("there is no network to run; export the pipeline with a model")
        feeds = self.feeds(context.network, inputs)
        return _NetworkStep(context.network, inputs, feeds, self.feedback(context.network))

    def feedback(self, network: Network) -> dict[int, int]:
        """For each input of the network that is state, the place of the output that gives it."""
        return plan_feedback(network, self.state_inputs or (), self.state_outputs or ())

    def feeds(self, network: Network, ports: Sequence[Port]) -> dict[int, "Feed"]:
        """For each of the network's other inputs, by its place."""
        require_int32(*ports)
        feedback, targets = self.feedback(network), list(network.inputs.values())
        places = [place for place in range(len(targets)) if place not in feedback]
        if len(ports) != len(places):
            names = ", ".join(f"'{list(network.inputs)[place]}'" for place in places)
            raise StageError(
                f"the network has {len(places)} inputs ({names}); name as many stages in `inputs`, "
                "or name those that are state in `state_inputs`"
            )
        feeds = {
            place: _plan_feed(port, targets[place].shape)
            for place, port in zip(places, ports, strict=True)
        }
        if len({feed.runs for feed in feeds.values()}) > 1:
            raise StageError("some of the network's inputs take one channel, and others take all")
        return feeds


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
    """Inputs and outputs of the network are known by their places among its own."""

    costly = True

    def __init__(
        self,
        network: Network,
        ports: Sequence[Port],
        feeds: Mapping[int, Feed],
        feedback: Mapping[int, int],
    ) -> None:
        self._network = network
        self._feeds = feeds
        self._runs = next(iter(feeds.values())).runs
        self._sources = dict(zip(feeds, ports, strict=True))
        self._targets = list(network.inputs.values())
        self._results = list(network.outputs.values())
        self._state = NetworkState(network, feedback, self._runs)
        # State is no result, unless the network gives nothing else.
        places = range(len(self._results))
        self._shown = [place for place in places if place not in feedback.values()] or [*places]
        keys = [c_identifier(list(network.outputs)[place]).lower() for place in self._shown]
        if len(set(keys)) < len(keys):
            keys = [str(place) for place in self._shown]
        # An output shaped like a transposed input is a reconstruction, and is turned back.
        turned = {feed.shape: feed.rows for feed in feeds.values()}
        self._result_rows = [turned.get(port.shape, 1) for port in self._results]
        lag = max(port.lag_windows for port in ports)
        self.outputs = {
            key: self._output_port(place, lag)
            for place, key in zip(self._shown, keys if len(keys) > 1 else [""], strict=True)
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
            outputs[place].reshape(len(outputs[place]), -1, self._result_rows[place]).swapaxes(1, 2)
            for place in self._shown
        ]

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        pairs = zip(self._feeds.items(), inputs, strict=True)
        arranged = {place: feed.arrange(values) for (place, feed), values in pairs}
        return self._turn_back(self._state.run(windows, arranged, in_float=True))

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        quantised = {
            place: feed.arrange(requantised(values, self._sources[place], self._targets[place]))
            for (place, feed), values in zip(self._feeds.items(), inputs, strict=True)
        }
        return self._turn_back(self._state.run(windows, quantised, in_float=False))

    def c_code(self, site: Site) -> StageCode:
        run = Loop("run", self._runs)
        members, includes = self._state.c_members(), ["icc_feed.h", "icc_net.h"]
        calls = NetworkCalls(run, reuses=site.reuse is not None)
        before, each = [], [] if site.reuse else ["icc_net_init(net);"]
        if site.reuse:
            before.append(site.reuse.follows_code)
            members += [site.reuse.member, f"icc_net_kept_t kept[{self._runs}];"]
            includes += ["icc_feed_part.h", "icc_net_reuse.h"]
        for index, array in zip(self._feeds, site.inputs, strict=True):
            target, rows = self._targets[index], self._feeds[index].rows
            shape = (rows, target.size // rows)
            params = feed_params(site, index, self._sources[index], target, shape)
            if array in site.passing:
                before.append(f"icc_packed_make({params}, {array}, {self._runs});")
                each.append(
                    f"icc_packed_feed({params}, {array}, {run.index}, {calls.input_at(index)});"
                )
                includes.append("icc_packed.h")
            else:
                each.append(self._feed_code(site, calls, index, array, params))
        each += [*self._state.loading_code(calls), calls.invoke]
        for index, array in zip(self._shown, site.outputs, strict=True):
            each.append(self._result_code(calls, index, array))
        each += self._state.storing_code(site, calls)
        often = f" on each of their {self._runs} rows" if self._runs > 1 else ""
        return StageCode(
            about=f"Quantises its inputs, and runs the network{often}.",
            run=lines(*before, run.around(*each)),
            includes=tuple(includes),
            state_type=struct(*members) if members else "",
            scratch_type="icc_net_t",
            scratch_name="net",
        )

    def _feed_code(
        self, site: Site, calls: NetworkCalls, index: int, array: str, params: str
    ) -> str:
        values = starting_at(array, calls.run.times(self._targets[index].size))
        arguments = f"{params}, {values}, {calls.input_at(index)}"
        whole = f"icc_feed({arguments});"
        if not site.reuse or index not in site.reuse.fed:
            return whole
        length = self._sources[index].shape[-1]
        parts = [
            f"icc_feed_part({arguments}, {length}, {span.start}, {span.stop});"
            for span in site.reuse.fed[index]
        ]
        return f"{block('if (follows)', *parts)} {block('else', whole)}"

    def _result_code(self, calls: NetworkCalls, index: int, array: str) -> str:
        port, rows = self._results[index], self._result_rows[index]
        output, i = f"output_{index}" if len(self._results) > 1 else "output", Loop("i", port.size)
        place = f"i % {rows} * {port.size // rows} + i / {rows}" if rows > 1 else i.index
        result = element(array, calls.run.times(port.size), place)
        return lines(
            f"const {c_type(port.dtype)} *{output} = {calls.output_at(index)};",
            i.around(f"{result} = {output}[{i.index}];"),
        )
