"""Writes the integer graph, given the grids and which groups are wide."""

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.lstm import LSTM
from implantc.export._ops.scales import finest_for_sums
from implantc.export._ops.table import OPERATORS, WEIGHTED
from implantc.export._passes.curves import Curve
from implantc.export._passes.editor import activations, values_of
from implantc.export._passes.folds import along, weights_and_bias
from implantc.export._passes.patterns import MASKED
from implantc.export._quantiser import functions
from implantc.export._quantiser.emitter import Emitter, bias_tensor, weight_scales, weights_tensor
from implantc.export._quantiser.grids import NARROW, WIDE, Grid, coarsely, fixed_grids
from implantc.export._quantiser.groups import (
    BOUNDED,
    JOINERS,
    NATIVE,
    Comparison,
    Group,
    Grouping,
    Operation,
    is_mover,
    name_of,
    sources_of,
)
from implantc.export._quantiser.observations import Observations, mean_key
from implantc.export._quantiser.ranges import Choice
from implantc.export._quantiser.stated_scales import stated_grid, weight_peaks
from implantc.export._quantiser.weights import round_together

_GATE_GRID = Grid(WIDE, 2**-12)  # fixed inside TFLite's LSTM


@dataclass(frozen=True)
class Built:
    graph: Graph
    twins: dict[Tensor, Tensor]  # the integer tensor that stands for each float one


class Writer:
    def __init__(
        self, grouping: Grouping, seen: Observations, choices: dict[Group, Choice]
    ) -> None:
        self.grouping, self.seen, self.choices = grouping, seen, choices
        self._parameters: dict[Hashable, list[Tensor]] = {}
        self._rounded: dict[Hashable, Tensor] = {}
        self._wide: Collection[Group] = ()
        self._twins: dict[Tensor, Tensor] = {}
        self._emitter = Emitter()

    def write(self, wide: Collection[Group]) -> Built:
        """A step runs in int16 if it reads or writes a wide group."""
        graph = self.grouping.graph
        self._wide, self._emitter = wide, Emitter()
        self._twins = {
            t: self._grid(t, self._bits(t)).tensor(t.name, t.shape) for t in graph.inputs
        }
        for step in self.grouping.steps:
            self._emitter.name = name_of(step)
            bits = max(self._bits(tensor) for tensor in [*sources_of(step), step.output])
            self._twins[step.output] = self._step(step, bits)
        inputs, outputs = [self._twins[tensor] for tensor in graph.inputs], []
        fed = {source: inputs[index] for index, source in self.grouping.feedback.items()}
        for place, tensor in enumerate(graph.outputs):
            twin = self._twins[tensor]
            if place in fed:
                twin = self._emitter.converted(twin, Grid.of(fed[place]))
            twin.name = tensor.name
            outputs.append(twin)
        return Built(Graph(inputs, outputs, self._emitter.nodes), self._twins)

    def _bits(self, tensor: Tensor) -> int:
        group = self.grouping.group_of[tensor]
        is_widened = group in self._wide and not self.choices[group].is_stated
        return WIDE if is_widened or group.needs_int16 else NARROW

    def _grid(self, tensor: Tensor, bits: int) -> Grid:
        return self.choices[self.grouping.group_of[tensor]].grids[bits]

    def _read(self, tensor: Tensor, bits: int) -> Tensor:
        if tensor.data is not None:
            return _constant(tensor, bits)
        twin = self._twins[tensor]
        if Grid.of(twin).bits == bits:
            return twin
        return self._emitter.converted(twin, self._grid(tensor, bits))

    def _step(self, step: Operation, bits: int) -> Tensor:
        if isinstance(step, Comparison):
            return self._comparison(step)
        if isinstance(step, Curve):
            return self._curve(step, bits)
        operator = OPERATORS[step.op]
        if "int16" not in operator.types and not operator.keeps_values:
            bits = NARROW
        if is_mover(step):
            return self._mover(step, self._read(step.input(0), bits))
        if grid := stated_grid(step):
            return self._emitter.converted(self._twins[step.input(0)], grid)
        if step.op == "CAST":
            return functions.as_indices(self._emitter, self._twins[step.input(0)])
        if step.op == "GATHER":
            table = _constant(step.input(0), NARROW)
            rows = self._emitter.on(Grid.of(table), step.output.shape)
            return self._emitter.add(
                "GATHER", [table, self._twins[step.input(1)]], rows, **step.options
            )
        result = self._grid(step.output, bits)
        if step.op in WEIGHTED:
            return self._layer(step, result)
        if step.op == LSTM:
            return self._add(step, self._lstm_inputs(step, result), result)
        return self._arithmetic(step, self._twins, result)

    def _add(self, node: Node, inputs: list[Tensor | None], result: Grid) -> Tensor:
        output = result.tensor(node.output.name, node.output.shape)
        return self._emitter.add(node.op, inputs, output, **node.options)

    def _arithmetic(self, node: Node, twins: dict[Tensor, Tensor], result: Grid) -> Tensor:
        """A node as its definition says. `twins` may hold tensors of no group."""
        operator, operands = OPERATORS[node.op], []
        for tensor in operator.operands_of(node):
            if node.op not in JOINERS:
                is_grouped = tensor.data is not None or twins is self._twins
                operands.append(self._read(tensor, result.bits) if is_grouped else twins[tensor])
            elif tensor.data is None:
                operands.append(self._emitter.converted(twins[tensor], result))
            else:
                operands.append(result.constant(tensor.name, tensor.data))
        inputs, scales = list(node.inputs), [Grid.of(tensor).scale for tensor in operands]
        inputs[operator.operands] = operands
        result = result.no_finer_than(operator.finest_scale(node, scales, result.bits))
        options = dict(operator.options_for_scales(node, scales, result.bits))
        return self._add(replace(node, options=options), inputs, result)

    def _mover(self, node: Node, x: Tensor) -> Tensor:
        grid, emitter = Grid.of(x), self._emitter
        if grid.dtype.name in OPERATORS[node.op].types:
            return self._add(node, [x, *node.inputs[1:]], grid)
        # TFLite Micro has it only for bytes, so each value goes as 255 * high + low.
        high = emitter.converted(x, Grid(NARROW, float(np.float32(grid.scale * 255))))
        low = emitter.add("SUB", [x, emitter.converted(high, grid)], emitter.on(grid, x.shape))
        halves = [high, emitter.converted(low, Grid(NARROW, grid.scale))]
        gathered = [emitter.converted(self._mover(node, half), grid) for half in halves]
        return emitter.add("ADD", gathered, emitter.on(grid, node.output.shape))

    def _curve(self, curve: Curve, bits: int) -> Tensor:
        ops = {node.op for node in curve.nodes}
        constants = [t.data for n in curve.nodes for t in n.inputs if t and t.data is not None]
        is_mask = any(c.dtype.kind == "f" and np.abs(c).max() >= -MASKED for c in constants)
        may_jump = any(OPERATORS[op].jumps for op in ops)
        if bits == NARROW or (is_mask and ops <= NATIVE) or (may_jump and self._jumps(curve)):
            x, result = self._read(curve.source, NARROW), self._grid(curve.output, NARROW)
            table = functions.emit_table(self._emitter, curve, x, result)
            return self._emitter.reshaped(table, curve.output.shape)
        x, result = self._read(curve.source, WIDE), self._grid(curve.output, WIDE)
        if ops <= NATIVE:
            return self._chain(curve, x, result)
        inputs, outputs = (
            self.seen.samples[self.grouping.group_of[t]] for t in (curve.source, curve.output)
        )
        bent = functions.emit_hinges(self._emitter, curve, x, result, inputs, outputs.variation)
        return self._emitter.reshaped(bent, curve.output.shape)

    def _jumps(self, curve: Curve) -> bool:
        """Hinges can't follow a jump, so such a curve stays an int8 table."""
        source, result = self._grid(curve.source, WIDE), self._grid(curve.output, WIDE)
        heights = np.nan_to_num(curve(source.real(np.arange(*source.limits))))
        return bool(np.abs(np.diff(np.clip(heights, *result.span))).max() > 500 * result.scale)

    def _chain(self, curve: Curve, x: Tensor, result: Grid) -> Tensor:
        """A curve's own nodes in int16, each on a grid that holds all that it can give."""
        twins = {curve.source: x}
        probe = np.linspace(*Grid.of(x).span, 1025)
        for count, node in enumerate(curve.nodes, 1):
            if node.op == "RESHAPE":
                twins[node.output] = self._mover(node, twins[node.input(0)])
                continue
            peak = float(np.abs(Curve(curve.source, curve.nodes[:count])(probe)).max())
            peak = min(peak, self.grouping.ceilings.get(node.output, peak))
            grid = result if node.output is curve.output else Grid.covering(0, peak, WIDE)
            if node.op in BOUNDED:
                grid = fixed_grids(node.op)[WIDE]
            twins[node.output] = self._arithmetic(node, twins, grid)
        return twins[curve.output]

    def _comparison(self, step: Comparison) -> Tensor:
        """Exact for the quantised input: the thresholds go on its grid, rounded the safe way."""
        emitter, node = self._emitter, step.difference
        x = self._read(step.source, self._bits(step.source))
        grid, is_minuend = Grid.of(x), node.input(0) is step.source
        rounded = (np.floor if is_minuend else np.ceil)(
            values_of(step.thresholds) / np.float64(grid.scale)
        )
        thresholds = grid.constant(f"{node.name}/thresholds", rounded * grid.scale)
        inputs: list[Tensor | None] = [x, thresholds] if is_minuend else [thresholds, x]
        difference = self._add(node, inputs, Grid(grid.bits, grid.scale))
        saturated = emitter.converted(difference, Grid(NARROW, grid.scale))
        table = functions.emit_table(
            emitter, step.curve, saturated, self._grid(step.output, NARROW)
        )
        return emitter.reshaped(table, step.output.shape)

    def _layer(self, node: Node, result: Grid) -> Tensor:
        place, axis = WEIGHTED[node.op]
        x = self._read(node.input(place), result.bits)
        source = Grid.of(x)
        key = (mean_key(self.grouping, node), node.inputs[-1], source, result)
        if key not in self._parameters:
            weights, bias = weights_and_bias(node)
            peaks = weight_peaks(
                np.moveaxis(weights, axis, 0).reshape(len(bias), -1), self.grouping
            )
            scales = weight_scales(peaks, bias, source, result)
            rounded = self._weights(node, scales)
            error = values_of(rounded) * along(scales.astype(float), axis, weights.ndim) - weights
            # Rounding the weights shifts each output's mean, which the bias can take back.
            shift = _mean_response(
                node, error, self.seen.input_means[mean_key(self.grouping, node)]
            )
            offsets = bias_tensor(f"{node.name}/bias", bias - shift, scales, source)
            self._parameters[key] = [rounded, offsets]
        inputs = list(node.inputs)
        inputs[place] = x
        inputs[1], inputs[-1] = rounded, offsets = self._parameters[key]
        assert rounded.quantisation is not None
        products = source.scale * np.array(rounded.quantisation.scales)
        sums = 127 * 2**source.bits * (rounded.size // offsets.size) + np.abs(
            values_of(offsets), dtype=float
        )
        return self._add(node, inputs, result.no_finer_than(finest_for_sums(products, sums)))

    def _weights(self, layer: Node, scales: Array) -> Tensor:
        axis, key = WEIGHTED[layer.op][1], mean_key(self.grouping, layer)
        if (key, scales.tobytes()) not in self._rounded:
            weights = weights_and_bias(layer)[0]
            if key in self.seen.input_rows:
                filters, steps = np.moveaxis(weights, axis, 0), scales.astype(float)[:, None]
                levels = filters.reshape(len(scales), -1) / steps
                levels = round_together(levels, self.seen.input_rows[key])
                weights = np.moveaxis((levels * steps).reshape(filters.shape), 0, axis)
            tensor = weights_tensor(layer.input(1).name, weights, scales, axis)
            self._rounded[key, scales.tobytes()] = tensor
        return self._rounded[key, scales.tobytes()]

    def _lstm_inputs(self, node: Node, result: Grid) -> list[Tensor | None]:
        inputs = list(node.inputs)
        inputs[0] = x = self._read(activations(node)[0], result.bits)
        for gate in range(4):
            bias = values_of(node.input(12 + gate))
            for index, source in ((5 + gate, result), (1 + gate, Grid.of(x))):
                weights = values_of(node.input(index))
                peak = np.abs(weights).max(keepdims=True).ravel()
                scales = weight_scales(peak, np.abs(bias).max(), source, _GATE_GRID)
                inputs[index] = weights_tensor(node.input(index).name, weights, scales, 0)
            inputs[12 + gate] = bias_tensor(f"{node.name}/bias", bias, scales, Grid.of(x))
        power = math.ceil(math.log2(max(2 * self.seen.memory_peaks[node], 8))) - 15
        for index, grid in ((18, result), (19, Grid(WIDE, 2.0**power))):
            state = grid.tensor(node.input(index).name, node.input(index).shape)
            state.is_variable = True
            inputs[index] = state
        return inputs


def _constant(tensor: Tensor, bits: int) -> Tensor:
    values = values_of(tensor)
    grid = Grid.covering(float(values.min()), float(values.max()), bits)
    return grid.constant(tensor.name, values)


def _mean_response(layer: Node, weights: Array, means: Array) -> Array:
    """What a layer with these weights makes of its input's mean, away from any padding."""
    means = np.array([coarsely(mean) for mean in means])
    if layer.op == "DEPTHWISE_CONV_2D":
        return np.asarray(
            weights.sum(axis=(0, 1, 2)) * means.repeat(layer.options["depth_multiplier"])
        )
    groups = means.reshape(-1, weights.shape[-1])
    taps = weights.reshape(len(weights), -1, weights.shape[-1]).sum(axis=1)
    response = (taps * groups.repeat(len(weights) // len(groups), axis=0)).sum(axis=1)
    if layer.op == "TRANSPOSE_CONV":
        response /= layer.options["stride_h"] * layer.options["stride_w"]
    return np.asarray(response)
