"""Places every tensor in one arena, so that those alive at the same time don't overlap."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from implantc.export._graph import Graph, Tensor
from implantc.export._kernels.aliases import Aliases
from implantc.export._kernels.layer import ALIGNMENT, Layer


@dataclass(frozen=True)
class Arena:
    offsets: dict[Tensor, int]  # in bytes
    size: int  # in bytes, with what C adds to align the arena


@dataclass(eq=False)
class _Buffer:
    size: int
    alignment: int
    first: int  # the layers during which it is alive
    last: int
    partners: list["_Buffer"] = field(default_factory=list)  # may start at the same byte


def plan_memory(
    graph: Graph, layers: Sequence[Layer], aliases: Aliases, outside: Collection[Tensor] = ()
) -> Arena:
    """An input is alive from the start, and an output or a variable to the end.

    The tensors in `outside` lie elsewhere, and take no room.
    """
    homes: dict[Tensor, tuple[_Buffer, int]] = {}

    def touch(tensor: Tensor, time: int) -> None:
        root, offset = aliases.home(tensor)
        if root not in homes:
            alignment = max(ALIGNMENT, root.dtype.itemsize)
            size = 0 if root in outside else _round_up(root.nbytes, alignment)
            homes[root] = _Buffer(size, alignment, time, time), 0
        buffer = homes[root][0]
        buffer.last = max(buffer.last, time)
        homes[tensor] = buffer, offset

    variables = [tensor for tensor in graph.tensors() if tensor.is_variable]
    for tensor in (*graph.inputs, *variables):
        touch(tensor, -1)
    for time, layer in enumerate(layers):
        for parameter in layer.parameters:
            touch(parameter.tensor, time)
    for tensor in (*graph.outputs, *variables):
        touch(tensor, len(layers))

    merged = _work_in_place(layers, homes)
    buffers = list(dict.fromkeys(merged.get(buffer, buffer) for buffer, _ in homes.values()))
    size, starts = min((_place(buffers, order) for order in _ORDERS), key=lambda plan: plan[0])
    offsets = {
        tensor: starts[merged.get(buffer, buffer)] + offset
        for tensor, (buffer, offset) in homes.items()
    }
    return Arena(offsets, _round_up(size, max(buffer.alignment for buffer in buffers)))


def _work_in_place(
    layers: Sequence[Layer], homes: dict[Tensor, tuple[_Buffer, int]]
) -> dict[_Buffer, _Buffer]:
    """Let outputs take over inputs that die. Returns the buffers that became part of another."""
    merged: dict[_Buffer, _Buffer] = {}

    def home(tensor: Tensor) -> _Buffer:
        return merged.get(homes[tensor][0], homes[tensor][0])

    for time, layer in enumerate(layers):
        used = [parameter.tensor for parameter in layer.parameters]
        output = home(layer.node.output)
        if output.first < time or homes[layer.node.output][1]:
            continue  # it is one strip of a larger tensor
        for source in dict.fromkeys(home(tensor) for tensor in used):
            sharers = [tensor for tensor in used if home(tensor) is source]
            if source.last != time or not all(
                tensor in layer.overwritable and homes[tensor][1] == 0 for tensor in sharers
            ):
                continue
            if source.size == output.size:
                source.last, merged[output] = output.last, source
            else:
                # Merging would keep all of the larger one alive for as long as the smaller.
                source.partners.append(output)
                output.partners.append(source)
            break
    return merged


# No one order is best for every network, and each is quick to try.
_ORDERS: Sequence[Callable[[_Buffer], tuple[int, int]]] = (
    lambda buffer: (-buffer.size, buffer.first),
    lambda buffer: (-buffer.size, -buffer.last),
    lambda buffer: (-buffer.size * (buffer.last - buffer.first + 1), buffer.first),
    lambda buffer: (buffer.first, -buffer.size),
)


def _place(
    buffers: Sequence[_Buffer], order: Callable[[_Buffer], tuple[int, int]]
) -> tuple[int, dict[_Buffer, int]]:
    """Put each buffer in turn at the lowest place that is free for its whole life."""
    ordered = sorted(buffers, key=order)
    firsts = np.array([buffer.first for buffer in ordered])
    lasts = np.array([buffer.last for buffer in ordered])
    starts: dict[_Buffer, int] = {}
    for count, buffer in enumerate(ordered):
        meets = (firsts[:count] <= buffer.last) & (lasts[:count] >= buffer.first)
        rivals = sorted((ordered[index] for index in np.flatnonzero(meets)), key=starts.__getitem__)
        shared = [
            starts[partner]
            for partner in buffer.partners
            if partner in starts and _is_free(buffer, starts[partner], rivals, starts)
        ]
        lowest = 0
        for rival in rivals:
            if lowest + buffer.size <= starts[rival]:
                break
            lowest = max(lowest, _round_up(starts[rival] + rival.size, buffer.alignment))
        starts[buffer] = min([lowest, *shared])
    return max(start + buffer.size for buffer, start in starts.items()), starts


def _is_free(
    buffer: _Buffer, start: int, rivals: Sequence[_Buffer], starts: dict[_Buffer, int]
) -> bool:
    return all(
        start + buffer.size <= starts[rival]
        or starts[rival] + rival.size <= start
        or (rival in buffer.partners and starts[rival] == start)
        for rival in rivals
    )


def _round_up(size: int, multiple: int) -> int:
    return size + -size % multiple
