"""Folds scalings, offsets, activations and transpositions into the layers that have weights."""

import dataclasses
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node, Tensor
from implantc.export._ops.operator import FUSED
from implantc.export._ops.table import WEIGHTED, names_where
from implantc.export._passes.editor import (
    Editor,
    constant,
    constant_operand,
    for_each_channel,
    is_fused,
    like,
    reshape_node,
    values_of,
)

# Without an int16 form, a node may become a table, where an activation costs nothing anyway.
_TAKES_ACTIVATION = names_where(lambda each: each.fuses_activation and "int16" in each.types)
_KEEPS_SCALING = ("RESHAPE", "TRANSPOSE", "SLICE", "BATCH_MATMUL", "MEAN", "SUM")
# Inputs of one output share a weight scale, so unequal gains among them cost precision.
_MOST_GAIN_SPREAD = 8


def weights_and_bias(node: Node) -> tuple[Array, Array]:
    return values_of(node.input(1)), values_of(node.input(len(node.inputs) - 1))


def with_weights(node: Node, weights: Array, bias: Array) -> Node:
    inputs = list(node.inputs)
    inputs[1] = constant(weights, f"{node.name}/weights")
    inputs[-1] = constant(bias, f"{node.name}/bias")
    return dataclasses.replace(node, inputs=inputs)


def along(values: Array, axis: int, rank: int) -> Array:
    return values.reshape([-1 if index == axis else 1 for index in range(rank)])


def _scaled(layer: Node, gain: Array, offset: Array | float = 0.0) -> Node:
    weights, bias = weights_and_bias(layer)
    spread = along(gain, WEIGHTED[layer.op][1], weights.ndim)
    return with_weights(layer, weights * spread, bias * gain + offset)


def _affine(node: Node, *, may_be_fused: bool = False) -> tuple[Tensor, Array] | None:
    """The input and the constant of a plain addition or multiplication that keeps its shape."""
    if node.op not in ("ADD", "MUL") or (is_fused(node) and not may_be_fused):
        return None
    pair = constant_operand(node)
    return pair if pair and pair[0].size == node.output.size else None


def fold_into_previous(editor: Editor, node: Node) -> bool:
    """A bias or a BatchNorm joins the layer before it."""
    if not (pair := _affine(node, may_be_fused=True)):
        return False
    chain = editor.chain(pair[0], ("RESHAPE", "SLICE"))
    if not chain or chain[-1].op not in WEIGHTED or is_fused(chain[-1]):
        return False
    layer = chain[-1]
    channels = layer.output.shape[-1]
    for cut in (link for link in chain if link.op == "SLICE"):
        if not cut.input(0).shape[-1] == cut.output.shape[-1] == channels:
            return False
    values = for_each_channel(pair[1], node.output.shape, channels)
    if values is None:
        return False
    if node.op == "MUL":
        folded = _scaled(layer, values)
    else:
        folded = _scaled(layer, np.ones_like(values), values)
    folded.options = {**layer.options, FUSED: node.options[FUSED]}
    ending = reshape_node(pair[0], node.output, layer.name)
    return editor.replace([node, *chain], [folded, *chain[-2::-1], ending])


def fold_factor_upstream(editor: Editor, node: Node) -> bool:
    """A single factor, such as attention's, passes linear nodes to reach some weights."""
    pair = _affine(node)
    if not pair or node.op != "MUL" or pair[1].size != 1:
        return False
    chain = editor.chain(pair[0], _KEEPS_SCALING)
    if not chain or chain[-1].op not in WEIGHTED or is_fused(chain[-1]):
        return False
    if any(link.op == "BATCH_MATMUL" and _is_square(editor, link) for link in chain):
        return False
    layer = chain[-1]
    folded = _scaled(layer, np.full(layer.output.shape[-1], pair[1].item()))
    ending = reshape_node(pair[0], node.output, node.name)
    return editor.replace([node, *chain], [folded, *chain[-2::-1], ending])


def _is_square(editor: Editor, product: Node) -> bool:
    return editor.source(product.input(0)) is editor.source(product.input(1))


def fold_into_next(editor: Editor, node: Node) -> bool:
    """A norm's gain and offset join the dense layers, or unpadded convolutions, that follow."""
    if not (pair := _affine(node)):
        return False
    layers = _reading_layers(editor, node.output)
    if not layers:
        return False
    folded = []
    for layer in layers:
        weights, bias = weights_and_bias(layer)
        values = for_each_channel(pair[1], node.output.shape, weights.shape[-1])
        if values is None:
            return False
        if node.op == "ADD":
            shift = (weights * values.astype(np.float64)).reshape(len(bias), -1).sum(axis=1)
            folded.append(with_weights(layer, weights, bias + shift))
        elif np.abs(values).max() <= _MOST_GAIN_SPREAD * np.quantile(np.abs(values), 0.1):
            folded.append(with_weights(layer, weights * values, bias))
        else:
            return False
    if not editor.replace([node, *layers], [reshape_node(pair[0], node.output, node.name)]):
        return False
    for layer, new in zip(layers, folded, strict=True):
        editor.restore(layer, new)
    return True


def _reading_layers(editor: Editor, tensor: Tensor) -> list[Node]:
    """Every reader, beyond any reshapes, if all are layers whose inputs can be rescaled."""
    if tensor in editor.graph.outputs:
        return []
    found = []
    for reader in editor.readers[tensor]:
        if reader.op == "RESHAPE" and (further := _reading_layers(editor, reader.output)):
            found += further
        elif reader.op == "FULLY_CONNECTED" or _is_plain_convolution(reader):
            found.append(reader)
        else:
            return []
    return found


def _is_plain_convolution(node: Node) -> bool:
    return (
        node.op == "CONV_2D"
        and node.options["padding"] == "VALID"
        and node.input(1).shape[-1] == node.input(0).shape[-1]
    )


def fold_transpose_into_dense(editor: Editor, node: Node) -> bool:
    """Flattening channels-first data needs no transposition: the weights are reordered."""
    if node.op != "FULLY_CONNECTED":
        return False
    transpose = editor.producers.get(editor.source(node.input(0)))
    if not transpose or transpose.op != "TRANSPOSE":
        return False
    source = transpose.input(0)
    weights, bias = weights_and_bias(node)
    places = np.arange(source.size).reshape(source.shape).transpose(values_of(transpose.input(1)))
    rows = places.reshape(-1, weights.shape[1])
    if not (rows == rows[0] + np.arange(0, source.size, rows.shape[1])[:, None]).all():
        return False
    folded = with_weights(node, weights[:, np.argsort(rows[0])], bias)
    folded.inputs[0] = flat = like(source, node.input(0).shape)
    return editor.replace([node], [reshape_node(source, flat, node.name), folded])


def fuse_activation(editor: Editor, node: Node) -> bool:
    """ReLU, and the ceiling of ReLU6, cost nothing as part of the node before."""
    if node.op == "RELU":
        source, before, after = node.input(0), "NONE", "RELU"
    elif node.op == "MINIMUM" and (pair := constant_operand(node)) and pair[1].size == 1:
        source, before, after = pair[0], "RELU", "RELU6"
        if pair[1].item() != 6:
            return False
    else:
        return False
    chain = editor.chain(source, ("RESHAPE", "MAX_POOL_2D", "TRANSPOSE", "SLICE"))
    if not chain or chain[-1].op not in _TAKES_ACTIVATION:
        return False
    layer = chain[-1]
    if layer.options.get(FUSED, "NONE") != before:
        return False
    fused = dataclasses.replace(layer, options={**layer.options, FUSED: after})
    ending = reshape_node(source, node.output, layer.name)
    return editor.replace([node, *chain], [fused, *chain[-2::-1], ending])


def gain_as_convolution(editor: Editor, node: Node) -> bool:
    """A gain for each channel that joins no layer becomes a layer, with exact weights."""
    pair = _affine(node)
    if not pair or node.op != "MUL" or pair[1].size == 1:
        return False
    channels = pair[1].size
    gain = for_each_channel(pair[1], node.output.shape, channels)
    if gain is None:
        return False
    shape = (1, 1, node.output.size // channels, channels)
    source, result = like(pair[0], shape), like(node.output, shape)
    options: dict[str, Any] = {"padding": "VALID", "depth_multiplier": 1, FUSED: "NONE"}
    options |= {"stride_h": 1, "stride_w": 1, "dilation_h_factor": 1, "dilation_w_factor": 1}
    layer = Node("DEPTHWISE_CONV_2D", [source, None, None], [result], options, node.name)
    return editor.replace(
        [node],
        [
            reshape_node(pair[0], source, node.name),
            with_weights(layer, gain.reshape(1, 1, 1, -1), np.zeros(channels)),
            reshape_node(result, node.output, node.name),
        ],
    )


def join_affines(editor: Editor, node: Node) -> bool:
    """Two factors or two offsets become one, and (x + a) * b becomes x * b + a * b."""
    if not (outer := _affine(node)) or not (chain := editor.chain(outer[0], ())):
        return False
    inner = _affine(chain[0])
    if not inner or inner[0].shape != node.output.shape:
        return False
    if np.broadcast(inner[1], outer[1]).size > max(inner[1].size, outer[1].size):
        return False
    if node.op == chain[0].op:
        joined = inner[1] + outer[1] if node.op == "ADD" else inner[1] * outer[1]
        new = [dataclasses.replace(node, inputs=[inner[0], constant(joined)])]
    elif node.op == "MUL" and outer[1].size >= inner[1].size > 1:
        middle = like(outer[0], node.output.shape)
        new = [
            Node("MUL", [inner[0], constant(outer[1])], [middle], node.options, node.name),
            dataclasses.replace(node, op="ADD", inputs=[middle, constant(inner[1] * outer[1])]),
        ]
    else:
        return False
    return editor.replace([node, chain[0]], new)
