"""Attention masks. Adding minus infinity has no scale, but a ceiling has that of the scores.

A term counts as a mask only if each of its values is zero or at most `MASKED`, by proof or on the
calibration data. Whether the scores stay clear of it is for the check against the source to say.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.operator import FUSED
from implantc.export._ops.reference import run_graph
from implantc.export._ops.table import FUNCTIONS, compute
from implantc.export._passes.editor import (
    Editor,
    Rule,
    activations,
    constant,
    constant_operand,
    is_fused,
    like,
    make_node,
    reshape_node,
    sweep,
)
from implantc.export._passes.patterns import MASKED, MOVES, UNBOUNDED
from implantc.export._passes.redundancy import drop_unused, tidy

# In float32 a mask this deep swallows the scores, so a row that is all masked comes out even.
_SWALLOWS = -1e8
_MOST_LEVELS = 16
_PROOF_DEPTH = 16
_UNFUSED = {FUSED: "NONE"}

# Given an addition and one of its terms: the values that the term takes, if it may be a mask.
Evidence = Callable[[Editor, Node, Tensor], Array | None]


def rules_by_proof(truths: Collection[Tensor]) -> list[Rule]:
    """`truths` are the inputs that hold only 0 and 1."""

    def proven(editor: Editor, _: Node, term: Tensor) -> Array | None:
        levels = _levels(editor, term, truths, _PROOF_DEPTH)
        return levels if levels is not None and levels.min() <= MASKED else None

    return [lambda editor, node: _as_ceiling(editor, node, proven), drop_idle_mask]


def with_masks_seen(graph: Graph, examples: Sequence[Array]) -> Graph:
    """A copy in which the masks that only `examples` can show are ceilings too."""
    graph = graph.copy()

    def seen(editor: Editor, addition: Node, term: Tensor) -> Array | None:
        other = addition.input(int(addition.input(0) is term))
        part = Graph(graph.inputs, [other, term], graph.nodes)
        drop_unused(part)
        values = run_graph(part, examples)
        is_used = values[term].min() <= MASKED or _is_amplified(editor, term)
        # Scores that reach this far could show through the mask.
        return values[term] if is_used and np.ptp(values[other]) < -MASKED / 2 else None

    while sweep(graph, [lambda editor, node: _as_ceiling(editor, node, seen)]):
        tidy(graph)
    return graph


def fills_as_ceilings(graph: Graph, ceilings: Mapping[Tensor, Tensor]) -> None:
    """Read a fill's ceiling in place of the fill itself, where only a softmax can tell."""
    readers = graph.consumers()

    def is_hidden(tensor: Tensor) -> bool:
        return tensor not in graph.outputs and all(
            reader.op == "SOFTMAX" or (_keeps_low(reader) and is_hidden(reader.output))
            for reader in readers[tensor]
        )

    chosen = {exact: ceiling for exact, ceiling in ceilings.items() if is_hidden(exact)}
    for node in graph.nodes:
        node.inputs = [chosen.get(tensor, tensor) if tensor else None for tensor in node.inputs]


def _keeps_low(node: Node) -> bool:
    if node.op == "MUL" and (pair := constant_operand(node)):
        return bool(pair[1].min() >= 0.01 or np.isin(pair[1], (0, 1)).all())
    return node.op in ("RESHAPE", "TRANSPOSE", "SLICE", "ADD", "MINIMUM")


def drop_idle_mask(editor: Editor, node: Node) -> bool:
    """Once only the last row of a causal mask is left, it hides nothing."""
    if node.op != "MINIMUM" or not (pair := constant_operand(node)):
        return False
    if pair[1].min() < UNBOUNDED or pair[0].size != node.output.size:
        return False
    return editor.replace([node], [reshape_node(pair[0], node.output, node.name)])


def _as_ceiling(editor: Editor, softmax: Node, evidence: Evidence) -> bool:
    if softmax.op != "SOFTMAX":
        return False
    chain = editor.chain(softmax.input(0), ("RESHAPE", "MINIMUM"))
    if not chain or chain[-1].op != "ADD" or is_fused(chain[-1]):
        return False
    addition, row = chain[-1], softmax.output.shape[-1]
    if addition.output.size != softmax.output.size:
        return False
    if pair := constant_operand(addition):
        is_mask = pair[1].min() <= MASKED
        term = addition.input(int(addition.input(0) is pair[0]))
        if not is_mask or evidence(editor, addition, term) is None:
            return False
        return editor.replace([addition], _fixed_ceiling(addition, *pair, row))
    for scores, mask in (activations(addition), activations(addition)[::-1]):
        values = evidence(editor, addition, mask)
        if values is None or values[values > MASKED].any():
            continue
        shows_through = not values.any() or ((values > _SWALLOWS) & (values < 0)).any()
        if shows_through and mask.shape[-1] % row:
            return False
        new = _computed_ceiling(addition.name, mask, row if shows_through else None)
        capped = Node("MINIMUM", [scores, new[-1].output], addition.outputs, {}, addition.name)
        return editor.replace([addition], [*new, capped])
    return False


def _fixed_ceiling(addition: Node, scores: Tensor, offsets: Array, row: int) -> list[Node]:
    # An offset that a whole row shares changes nothing, so it hides nothing.
    rows = np.broadcast_to(offsets, addition.output.shape).reshape(-1, row)
    peaks = rows.max(axis=1, keepdims=True)
    is_shared = (peaks > _SWALLOWS) & (peaks <= MASKED)
    if is_shared.any():
        offsets = (rows - np.where(is_shared, peaks, 0)).reshape(addition.output.shape)
    masked, new = offsets <= MASKED, []
    if offsets[~masked].any():
        rest = constant(np.where(masked, 0, offsets))
        shape = addition.output.shape
        new.append(make_node("ADD", [scores, rest], shape, addition.name, **_UNFUSED))
        scores = new[0].output
    ceiling = constant(np.where(masked, -UNBOUNDED, UNBOUNDED), "mask")
    return [*new, dataclasses.replace(addition, op="MINIMUM", inputs=[scores, ceiling], options={})]


def _computed_ceiling(name: str, mask: Tensor, row: int | None) -> list[Node]:
    """Given the length of a `row`, one that is all masked is left as it is."""
    new: list[Node] = []

    def add(op: str, x: Tensor, other: Tensor | float) -> Tensor:
        if not isinstance(other, Tensor):
            other = constant(np.full((1,) * len(x.shape), other))
        new.append(make_node(op, [x, other], x.shape, name, **_UNFUSED))
        return new[-1].output

    def reshaped(x: Tensor, shape: tuple[int, ...]) -> Tensor:
        new.append(reshape_node(x, like(x, shape), name))
        return new[-1].output

    raised = add("ADD", mask, -MASKED / 2)
    new.append(make_node("SIGN", [raised], mask.shape, name))
    signs = new[-1].output
    if row:
        rows = reshaped(signs, (1, mask.size // row, row, 1))
        window = {"filter_height": 1, "filter_width": row, "stride_h": 1, "stride_w": 1}
        options = {**window, "padding": "VALID", **_UNFUSED}
        new.append(make_node("MAX_POOL_2D", [rows], (*rows.shape[:2], 1, 1), name, **options))
        signs = add("ADD", reshaped(add("SUB", rows, new[-1].output), mask.shape), 1)
    add("MUL", signs, UNBOUNDED)
    return new


def _levels(editor: Editor, tensor: Tensor, truths: Collection[Tensor], depth: int) -> Array | None:
    """Every value that the tensor can hold, if that is known. For a computed one they are few."""
    if tensor.data is not None:
        return np.unique(tensor.data)
    if tensor in truths:
        return np.array([0.0, 1.0])
    node = editor.producers.get(tensor)
    if node is None or not depth:
        return None
    if node.op == "SIGN":
        return np.array([-1.0, 0.0, 1.0])
    if node.op in MOVES:
        return _levels(editor, node.input(0), truths, depth - 1)
    if node.op not in FUNCTIONS:
        return None
    operands = []
    for operand in filter(None, node.inputs):
        levels = _levels(editor, operand, truths, depth - 1)
        if levels is None or len(levels) > _MOST_LEVELS:
            return None
        operands.append(levels)
    return np.unique(compute(node.op, np.meshgrid(*operands), node.options))


def _is_amplified(editor: Editor, tensor: Tensor) -> bool:
    """A term that is zero in every example is still a mask if it is made as masks are."""
    while (node := editor.producers.get(tensor)) and node.op in (*MOVES, "ADD", "MUL"):
        pair = None if node.op in MOVES else constant_operand(node)
        if pair and node.op == "MUL":
            return bool(np.abs(pair[1]).min() >= -MASKED)
        tensor = pair[0] if pair else node.input(0)
    return False
