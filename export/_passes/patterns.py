"""Rewrites what is costly or imprecise in integers into equals that aren't."""

import dataclasses

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.fake_quant import FAKE_QUANT
from implantc.export._ops.operator import FUSED
from implantc.export._ops.table import PADS, compute, names_where
from implantc.export._passes.curves import find_curves
from implantc.export._passes.editor import (
    Editor,
    constant,
    indices,
    is_fused,
    like,
    make_node,
    reshape_node,
    values_of,
)

MASKED = -1e4  # a score this far down has no weight after a softmax
UNBOUNDED = 1e9
# Each value that these give is one of their input's.
MOVES = names_where(lambda each: each.keeps_values and each.has_one_operand) - PADS


def square_of_root(editor: Editor, node: Node) -> bool:
    """The power of a spectrum is often written as the square of its size."""
    if node.op != "MUL" or is_fused(node) or node.input(0) is not node.input(1):
        return False
    root = editor.producers.get(editor.source(node.input(0)))
    if not root or root.op != "SQRT":
        return False
    return editor.replace([node], [reshape_node(root.input(0), node.output, node.name)])


def squares_as_product(editor: Editor, node: Node) -> bool:
    """A sum of products along rows is a dot product, which rounds once and not for each term."""
    if node.op not in ("MEAN", "SUM"):
        return False
    source, axes = node.input(0), values_of(node.input(1))
    if axes.tolist() != [len(source.shape) - 1]:
        return False
    product = editor.producers.get(editor.source(source))
    if not product or product.op != "MUL" or is_fused(product):
        return False
    factors = [product.input(0), product.input(1)]
    if any(factor.data is not None or factor.size != source.size for factor in factors):
        return False
    length = source.shape[-1]
    rows = [like(factor, (source.size // length, 1, length)) for factor in factors]
    new = [reshape_node(factor, row, node.name) for factor, row in zip(factors, rows, strict=True)]
    shape = (node.output.size, 1, 1)
    new.append(make_node("BATCH_MATMUL", rows, shape, node.name, adj_x=False, adj_y=True))
    if node.op == "MEAN":
        share = constant(np.full((1, 1, 1), 1 / length))
        new.append(make_node("MUL", [new[-1].output, share], shape, node.name, **{FUSED: "NONE"}))
    return editor.replace([node], [*new, reshape_node(new[-1].output, node.output, node.name)])


def drop_lone_attention(editor: Editor, node: Node) -> bool:
    """One position that attends only to itself gets its own value, whatever its score."""
    if node.op != "BATCH_MATMUL" or node.input(0).shape[-2:] != (1, 1):
        return False
    weights = editor.producers.get(editor.source(node.input(0)))
    if not weights or weights.op != "SOFTMAX" or weights.output.shape[-1] > 1:
        return False
    if node.input(1).data is not None or node.input(1).size != node.output.size:
        return False
    return editor.replace([node], [reshape_node(node.input(1), node.output, node.name)])


def join_transposes(editor: Editor, node: Node) -> bool:
    """Drop a transposition that moves nothing, alone or with the one before."""
    if node.op != "TRANSPOSE":
        return False
    source = node.input(0)
    places = np.arange(source.size)
    earlier = editor.producers.get(editor.source(source))
    candidates: list[tuple[Tensor, Array]] = [(source, places)]
    if earlier and earlier.op == "TRANSPOSE":
        moved = places.reshape(earlier.input(0).shape).transpose(values_of(earlier.input(1)))
        candidates.append((earlier.input(0), moved))
    for origin, before in candidates:
        after = before.reshape(source.shape).transpose(values_of(node.input(1)))
        if (after.ravel() == places).all():
            return editor.replace([node], [reshape_node(origin, node.output, node.name)])
    return False


def join_pads(editor: Editor, node: Node) -> bool:
    if node.op != "PAD" or not (chain := editor.chain(node.input(0))) or chain[-1].op != "PAD":
        return False
    earlier = chain[-1]
    outer = [axis for axis, size in enumerate(node.input(0).shape) if size > 1]
    inner = [axis for axis, size in enumerate(earlier.output.shape) if size > 1]
    if [node.input(0).shape[a] for a in outer] != [earlier.output.shape[a] for a in inner]:
        return False
    first = np.zeros_like(values_of(node.input(1)))
    first[outer] = values_of(earlier.input(1))[inner]
    source = like(earlier.input(0), np.array(node.input(0).shape) - first.sum(axis=1))
    joined = dataclasses.replace(node, inputs=[source, indices(first + values_of(node.input(1)))])
    return editor.replace(
        [node, *chain], [reshape_node(earlier.input(0), source, node.name), joined]
    )


def drop_repeated_rounding(editor: Editor, node: Node) -> bool:
    """Values that were only moved since they were rounded to a scale are still on it."""
    if node.op != FAKE_QUANT:
        return False
    earlier = editor.producers.get(node.input(0))
    while earlier and earlier.op in (*MOVES, "PAD", "RELU"):
        earlier = editor.producers.get(earlier.input(0))
    if not earlier or (earlier.op, earlier.options) != (node.op, node.options):
        return False
    return editor.replace([node], [reshape_node(node.input(0), node.output, node.name)])


def name_gelus(graph: Graph) -> None:
    """However GELU was spelt out, it is known by its values."""
    editor = Editor(graph)
    far = np.geomspace(8, 1e4, 32)
    probe = np.concatenate([-far, np.linspace(-8, 8, 257), far])
    for curve in find_curves(graph):
        if len(curve.nodes) < 4:
            continue
        for approximate in (False, True):
            options = {"approximate": approximate}
            if np.allclose(curve(probe), compute("GELU", [probe], options), 1e-5, 2e-5):
                name = curve.nodes[-1].name
                new = make_node("GELU", [curve.source], curve.source.shape, name, **options)
                ending = reshape_node(new.output, curve.output, name)
                editor.replace(curve.nodes[::-1], [new, ending])
                break
    editor.finish()
