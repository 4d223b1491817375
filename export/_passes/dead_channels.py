"""Removes the channels between two layers that are constant, or that the second doesn't use.

The layers are int8 dense layers or ungrouped convolutions, with any number of depthwise layers
between them. A constant's share of the second layer's sums moves into its biases.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from implantc.core._face import Integers
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.matrix.constant_channels import constant_outputs
from implantc.export._kernels.matrix.filter_nodes import convolution_of
from implantc.export._ops.matrix import bias_of
from implantc.export._requantise import requantise

_BLOCK = 4  # the kernels take so many filters at a time


def drop_dead_channels(graph: Graph) -> None:
    readers = graph.consumers()
    for node in graph.nodes:
        if not _mixes_channels(node):
            continue
        chain = [node]
        while chain[-1].output not in graph.outputs and len(readers[chain[-1].output]) == 1:
            (reader,) = readers[chain[-1].output]
            if _mixes_channels(reader) and reader.input(1).shape[-1] == node.output.shape[-1]:
                _prune(chain, reader)
            if not _keeps_channels(reader):
                break
            chain.append(reader)


def _mixes_channels(node: Node) -> bool:
    return (
        node.op in ("FULLY_CONNECTED", "CONV_2D")
        and node.output.dtype == np.int8
        and node.input(0).shape[-1] == node.input(1).shape[-1]
        and node.output.shape[-1] == node.input(1).shape[0]
    )


def _keeps_channels(node: Node) -> bool:
    return node.op == "DEPTHWISE_CONV_2D" and node.input(0).shape[-1] == node.output.shape[-1]


def _prune(chain: list[Node], last: Node) -> None:
    is_constant, values = constant_outputs(convolution_of(chain[0]))
    for node in chain[1:]:
        is_constant, values = _through_depthwise(node, is_constant, values)

    conv = convolution_of(last)
    levels = values - conv.input_zero_point
    # Padding stands for zero, so beside it only a constant of zero adds the same everywhere.
    is_folded = is_constant & ((levels == 0) | (not conv.is_padded))
    is_used = conv.weights[~constant_outputs(conv)[0]].any(axis=(0, 1, 2))
    is_kept = is_used & ~is_folded
    # Kernels work in whole blocks, so the last is filled up with channels that could have gone.
    spare = -int(is_kept.sum()) % _BLOCK if is_kept.any() else _BLOCK
    is_kept[np.flatnonzero(~is_kept)[:spare]] = True
    if is_kept.all():
        return

    kept = np.flatnonzero(is_kept)
    for node in chain:
        _set_parameters(node, 0 if node is chain[0] else 3, kept, bias_of(node)[kept])
        node.output.shape = (*node.output.shape[:-1], len(kept))
    shares = conv.weights.sum(axis=(1, 2), dtype=np.int64) @ (levels * (is_folded & ~is_kept))
    _set_parameters(last, len(last.input(1).shape) - 1, kept, conv.biases + shares)


def _set_parameters(node: Node, axis: int, kept: NDArray[np.intp], biases: Integers) -> None:
    """Keep only these indices of one axis of its weights, and replace its biases."""
    bias = Tensor("bias", biases.shape, np.dtype(np.int32), data=biases.astype(np.int32))
    node.inputs[1:] = [_slice(node.input(1), axis, kept), bias]


def _through_depthwise(
    node: Node, is_constant: NDArray[np.bool_], values: Integers
) -> tuple[NDArray[np.bool_], Integers]:
    """Which channels of its output are constant, and their values, given those of its input."""
    conv = convolution_of(node)
    levels = values - conv.input_zero_point
    stays = is_constant & ((levels == 0) | (not conv.is_padded))
    rescaled = requantise(
        conv.biases + levels * conv.rows().sum(axis=1), conv.multipliers, conv.shifts
    )
    results = np.clip(rescaled + conv.output_zero_point, conv.lowest, conv.highest)
    becomes, own = constant_outputs(conv)
    return stays | becomes, np.where(stays, results, own)


def _slice(tensor: Tensor, axis: int, kept: NDArray[np.intp]) -> Tensor:
    data, quantisation = np.take(np.asarray(tensor.data), kept, axis), tensor.quantisation
    if quantisation and len(quantisation.scales) > 1 and quantisation.axis == axis:
        quantisation = replace(
            quantisation,
            scales=tuple(quantisation.scales[index] for index in kept),
            zero_points=(quantisation.zero_point,) * len(kept),
        )
    return replace(tensor, shape=data.shape, data=data, quantisation=quantisation)
