"""The outputs of a streaming network that come back as its inputs for the next window."""

from collections.abc import Mapping, Sequence

import numpy as np

from implantc.core._face import Array, c_type, suggest
from implantc.pipeline._feed import NetworkCalls, feed_params, requantised
from implantc.pipeline._stage import Network, Port, Site, StageError
from implantc.pipeline._statements import Loop, block, lines, starting_at


def plan_feedback(
    network: Network, inputs: Sequence[str], outputs: Sequence[str]
) -> dict[int, int]:
    """From the names of the state's inputs and outputs to their places among the network's."""
    if len(inputs) != len(outputs):
        known = ", ".join(f"'{name}'" for name in network.outputs)
        raise StageError(
            "`state_outputs` must name an output for each of `state_inputs`, in the same order; "
            f"the network's outputs are {known}"
        )
    places = _places(inputs, network.inputs, "input"), _places(outputs, network.outputs, "output")
    for given, taken in zip(outputs, inputs, strict=True):
        source, target = network.outputs[given].shape, network.inputs[taken].shape
        if [size for size in source if size > 1] != [size for size in target if size > 1]:
            raise StageError(
                f"the output '{given}' is {source}, so it can't be the next '{taken}', which is "
                f"{target}; name another in `state_outputs`"
            )
    if inputs and len(inputs) == len(network.inputs):
        raise StageError("all of the network's inputs are in `state_inputs`; leave out the signal")
    return dict(sorted(zip(*places, strict=True)))


def _places(names: Sequence[str], ports: Mapping[str, Port], side: str) -> list[int]:
    for name in names:
        if name not in ports:
            raise StageError(f"the network has no {side} '{name}'; {suggest(name, ports)}")
        if names.count(name) > 1:
            raise StageError(f"`state_{side}s` names '{name}' twice")
    return [list(ports).index(name) for name in names]


class NetworkState:
    """Runs a network on one window after another. Each of a window's `runs` has its own state."""

    def __init__(self, network: Network, feedback: Mapping[int, int], runs: int) -> None:
        self._network, self._feedback, self._runs = network, feedback, runs
        self._targets, self._sources = list(network.inputs.values()), list(network.outputs.values())
        self._held: dict[int, Array] = {}

    def run(self, windows: Array, fed: Mapping[int, Array], *, in_float: bool) -> Sequence[Array]:
        """`fed` has the other inputs by their places, with a row for each run of each window."""
        network = self._network.run_float if in_float else self._network.run_integer
        if not self._feedback:
            return network(list(fed.values()))
        results = []
        for index, restarted in enumerate(windows["restarted"]):
            if restarted or not self._held:
                self._held = {place: self._zeros(place, in_float) for place in self._feedback}
            rows = slice(index * self._runs, (index + 1) * self._runs)
            inputs = self._held | {place: values[rows] for place, values in fed.items()}
            results.append(network([inputs[place] for place in sorted(inputs)]))
            for place, source in self._feedback.items():
                state = results[-1][source]
                ports = self._sources[source], self._targets[place]
                self._held[place] = state if in_float else requantised(state, *ports)
        return [np.concatenate(parts) for parts in zip(*results, strict=True)]

    def _zeros(self, place: int, in_float: bool) -> Array:
        port = self._targets[place]
        return np.full((self._runs, port.size), 0.0 if in_float else port.zero_point)

    def c_members(self) -> list[str]:
        ports = {place: self._targets[place] for place in self._feedback}
        return [
            f"{c_type(port.dtype)} input_{place}[{self._runs}][{port.size}];"
            for place, port in ports.items()
        ]

    def loading_code(self, calls: NetworkCalls) -> list[str]:
        """Statements for one run of the network `net`, as are those of `storing_code`."""
        statements = []
        for place in self._feedback:
            port, held = self._targets[place], f"held_{place}"
            i = Loop("i", port.size)
            clear = i.around(f"{held}[{i.index}] = {port.zero_point};")
            statements += [
                f"/* Input {place} is an output of the window before, or 0 after a gap. */",
                f"{c_type(port.dtype)} *{held} = state->input_{place}[{calls.run.index}];",
                block("if (result->restarted != 0)", clear),
                f"memcpy({calls.input_at(place)}, {held}, sizeof state->input_{place}[0]);",
            ]
        return statements

    def storing_code(self, site: Site, calls: NetworkCalls) -> list[str]:
        return [self._storing(site, calls, *pair) for pair in self._feedback.items()]

    def _storing(self, site: Site, calls: NetworkCalls, place: int, source: int) -> str:
        given, taken = self._sources[source], self._targets[place]
        held, output = f"held_{place}", calls.output_at(source)
        if len({(port.dtype, port.scale, port.zero_point) for port in (given, taken)}) == 1:
            return f"memcpy({held}, {output}, sizeof state->input_{place}[0]);"
        # A network that arrived quantised may have its state on two scales.
        params, i = feed_params(site, place, given, taken, (1, 1)), Loop("i", taken.size)
        return lines(
            f"const {c_type(given.dtype)} *next_{place} = {output};",
            i.around(
                f"const int32_t value_{place} = next_{place}[{i.index}];",
                f"icc_feed({params}, &value_{place}, {starting_at(held, i.index)});",
            ),
        )
