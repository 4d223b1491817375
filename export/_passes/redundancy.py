"""Removes what is unused, repeated or does nothing."""

import hashlib
from collections.abc import Hashable

import numpy as np

from implantc.export._graph import Graph, Node, Tensor


def tidy(graph: Graph) -> None:
    _drop_repeats(graph)
    drop_unused(graph)


def drop_unused(graph: Graph) -> None:
    needed = set(graph.outputs)
    kept = []
    for node in reversed(graph.nodes):
        if needed.intersection(node.outputs):
            kept.append(node)
            needed.update(tensor for tensor in node.inputs if tensor is not None)
    graph.nodes = kept[::-1]


def drop_last_reshapes(graph: Graph) -> None:
    """An output needs no node of its own if an inner tensor of its shape comes just before."""
    producers, readers = graph.producers(), graph.consumers()
    for index, output in enumerate(graph.outputs):
        node = producers[output]
        if node.op != "RESHAPE" or readers[output]:
            continue
        source = node.input(0)
        if source.shape == output.shape and source not in [*graph.inputs, *graph.outputs]:
            graph.outputs[index] = source
    drop_unused(graph)


def _drop_repeats(graph: Graph) -> None:
    """Equal constants and equal nodes become one, and a run of reshapes one or none."""
    same: dict[Tensor, Tensor] = {}
    first: dict[Hashable, Tensor] = {}
    producers: dict[Tensor, Node] = {}
    kept = []
    for node in graph.nodes:
        for tensor in node.inputs:
            if tensor is not None and tensor.data is not None and tensor not in same:
                same[tensor] = first.setdefault(_content(tensor), tensor)
        node.inputs = [None if t is None else same.get(t, t) for t in node.inputs]
        output = node.output
        if node.op == "RESHAPE":
            earlier = producers.get(node.input(0))
            if earlier and earlier.op == "RESHAPE":
                node.inputs[0] = earlier.input(0)
        if output not in graph.outputs:
            if node.op == "RESHAPE" and node.input(0).shape == output.shape:
                same[output] = node.input(0)
                continue
            work = (node.op, *node.inputs, repr(sorted(node.options.items())), _form(output))
            if first.setdefault(work, output) is not output:
                same[output] = first[work]
                continue
        producers[output] = node
        kept.append(node)
    graph.nodes = kept


def _form(tensor: Tensor) -> Hashable:
    return tensor.shape, tensor.dtype, tensor.quantisation


def _content(tensor: Tensor) -> Hashable:
    return _form(tensor), hashlib.sha256(np.ascontiguousarray(tensor.data).data).digest()


def name_uniquely(graph: Graph) -> None:
    """Number the repeats of a name, leaving those of the inputs and outputs as they are."""
    edges = [*graph.inputs, *graph.outputs]
    taken = {tensor.name for tensor in edges}
    counts: dict[str, int] = {}
    for tensor in graph.tensors():
        if tensor in edges:
            continue
        stem = tensor.name
        while tensor.name in taken:
            counts[stem] = counts.get(stem, 0) + 1
            tensor.name = f"{stem}:{counts[stem]}"
        taken.add(tensor.name)
