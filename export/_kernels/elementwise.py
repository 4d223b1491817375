"""The C of a chain of element-wise operators, which may end in a reduction."""

from collections.abc import Sequence

import numpy as np

from implantc.core._face import c_integer
from implantc.export._graph import Node, Tensor
from implantc.export._kernels.formulas import FORMULAS, Body, from_total, operands
from implantc.export._kernels.layer import Layer, Writer
from implantc.export._kernels.loops import (
    Loop,
    around,
    broadcast_steps,
    dense_steps,
    nest,
    place,
    pointer,
    repeat,
)
from implantc.export._kernels.nodes import FUSED, Chain
from implantc.export._ops.reductions import reduced_axes, reduced_count
from implantc.export._ops.scales import type_range, zero_point

_HOT_FROM = 64  # elements, from which a loop is worth unrolling
_MOST_UNROLLED_LINES = 24  # a longer body gains little
_WIDEST_LANES = 4  # ICC_LANES with Helium
_SHORTEST_SUMMED_ROW = 16  # for which a call of icc_sum_bytes pays


def leaves(chain: Chain) -> list[Tensor]:
    """The tensors that a chain reads and doesn't make."""
    made = {step.output for step in chain.steps}
    read = [tensor for step in chain.steps for tensor in operands(step)]
    read += [chain.reduction.input(0)] if chain.reduction else []
    return [tensor for tensor in dict.fromkeys(read) if tensor not in made]


def is_scalar(tensor: Tensor) -> bool:
    return tensor.data is not None and tensor.size == 1


class _ChainWriter:
    def __init__(self, layer: Layer) -> None:
        self._layer, self._body = layer, Body(layer)
        self._chain: Chain = layer.node.options["chain"]
        self._arrays = [tensor for tensor in leaves(self._chain) if not is_scalar(tensor)]
        self._names = [layer.read(tensor) for tensor in self._arrays]
        self._output = layer.write(layer.node.output)

        shape, reduction = self._chain.shape, self._chain.reduction
        self._size = int(np.prod(shape))
        reduced = reduced_axes(reduction) if reduction else ()
        kept = tuple(1 if axis in reduced else size for axis, size in enumerate(shape))
        steps = [
            dense_steps(shape)
            if tensor.size == self._size
            else broadcast_steps(tensor.shape, shape)
            for tensor in self._arrays
        ]
        # The output is the last array. Lanes run along the last loop.
        self._loops = nest(shape, [*steps, broadcast_steps(kept, shape)])
        along = self._loops[-1]
        whole = along.count % _WIDEST_LANES == 0
        self._left = "ICC_LANES" if whole else f"{along.count} - {along.index}"

    def write(self) -> None:
        self._layer.include("icc_lanes.h")
        if self._chain.reduction is None:
            self._layer.emit(self._mapping())
            width = self._layer.node.output.dtype.itemsize
            self._layer.may_overwrite(
                *(t for t in self._arrays if t.size == self._size and t.dtype.itemsize == width)
            )
        elif self._loops[-1].steps[-1] == 0:
            self._layer.emit(self._reducing_rows(self._chain.reduction))
        else:
            self._layer.emit(self._reducing_columns(self._chain.reduction))

    def _mapping(self) -> str:
        *outer, along = self._loops
        before, inside, value = self._evaluate()
        inside.append(self._store(self._loops, value, self._left))
        return around(outer, "\n".join([*before, self._along(along, inside)]))

    def _reducing_rows(self, reduction: Node) -> str:
        """The last axis is reduced, so lanes fold into one total."""
        *outer, along = self._loops
        if self._is_plain_sum(reduction):
            self._layer.include("icc_sum.h")
            row = pointer(self._names[0], place(outer, 0))
            inner = f"total += icc_sum_bytes({row}, {along.count});"
        else:
            before, inside, value = self._evaluate()
            inside.append(f"total = icc_fold_{_kind(reduction)}(total, {value}, {self._left});")
            inner = "\n".join([*before, self._along(along, inside)])
        kept = [loop for loop in outer if loop.steps[-1]]
        result = self._result(reduction, "icc_splat(total)")
        lines = [
            f"int32_t total = {_first_total(reduction)};",
            around([loop for loop in outer if loop not in kept], inner),
            *self._body.take(),
            self._store(kept, result, "1"),
        ]
        return around(kept, "\n".join(lines))

    def _reducing_columns(self, reduction: Node) -> str:
        """The last axis is kept, so each lane has a total of its own."""
        *outer, along = self._loops
        before, inside, value = self._evaluate()
        kind = _kind(reduction)
        update = f"total += {value};" if kind == "sum" else f"total = icc_{kind}(total, {value});"
        kept = [loop for loop in outer if loop.steps[-1]]
        reduced = [loop for loop in outer if loop not in kept]
        result = self._result(reduction, "total")
        lines = [
            f"icc_lanes_t total = icc_splat({_first_total(reduction)});",
            around(reduced, "\n".join([*before, *inside, update]), unroll=self._unrolls(inside)),
            *self._body.take(),
            self._store([*kept, along], result, self._left),
        ]
        return around(kept, repeat(along.index, along.count, "\n".join(lines), lanes=True))

    def _evaluate(self) -> tuple[list[str], list[str], str]:
        """The statements before the last loop, those inside it, and the name of the result.

        A store of bytes could change anything, so a compiler can't move loads out by itself.
        """
        body, values = self._body, {}
        for tensor in filter(is_scalar, leaves(self._chain)):
            values[tensor] = body.let(f"icc_splat({c_integer(np.asarray(tensor.data).item())})")
        for index, tensor in enumerate(self._arrays):
            if self._loops[-1].steps[index] == 0:
                element = f"{self._names[index]}[{place(self._loops, index)}]"
                values[tensor] = body.let(f"icc_splat({element})")
        before = body.take()
        for index, tensor in enumerate(self._arrays):
            if tensor not in values:
                address = pointer(self._names[index], place(self._loops, index))
                values[tensor] = body.let(f"icc_load_{tensor.dtype}({address}, {self._left})")
        for step in self._chain.steps:
            values[step.output] = FORMULAS[step.op](body, step, *map(values.get, operands(step)))
        reduction = self._chain.reduction
        last = reduction.input(0) if reduction else self._chain.steps[-1].output
        return before, body.take(), values[last]

    def _result(self, reduction: Node, total: str) -> str:
        is_finished = _kind(reduction) != "sum" or reduction.output.dtype == np.int32
        return total if is_finished else from_total(self._body, reduction, total)

    def _is_plain_sum(self, reduction: Node) -> bool:
        return (
            _kind(reduction) == "sum"
            and all(step.op == "RESHAPE" for step in self._chain.steps)
            and [tensor.dtype for tensor in self._arrays] == [np.int8]
            and self._loops[-1].count >= _SHORTEST_SUMMED_ROW
        )

    def _store(self, loops: Sequence[Loop], value: str, left: str) -> str:
        address = pointer(self._output, place(loops, -1))
        return f"icc_store_{self._layer.node.output.dtype}({address}, {value}, {left});"

    def _along(self, loop: Loop, lines: list[str]) -> str:
        body = "\n".join(lines)
        return repeat(loop.index, loop.count, body, lanes=True, unroll=self._unrolls(lines))

    def _unrolls(self, lines: list[str]) -> bool:
        is_hot = self._layer.optimize == "speed" and self._size >= _HOT_FROM
        return is_hot and len(lines) <= _MOST_UNROLLED_LINES


def _kind(reduction: Node) -> str:
    return {"REDUCE_MAX": "max", "REDUCE_MIN": "min"}.get(reduction.op, "sum")


def _first_total(reduction: Node) -> int:
    source = reduction.input(0)
    lowest, highest = type_range(source)
    offset = -zero_point(source) * reduced_count(reduction)
    return {"max": lowest, "min": highest, "sum": offset}[_kind(reduction)]


def write_chain(layer: Layer) -> None:
    _ChainWriter(layer).write()


WRITERS: dict[str, Writer] = {FUSED: write_chain}
