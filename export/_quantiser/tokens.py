"""Gives a transformer's class token grids of its own.

The token is a learned row that is joined to the signal's rows, and it may be a hundred times
fainter than they are. On a grid that holds them all it is a few steps tall, and each norm then
blows its rounding up. So its row is added up and normalised apart, and rejoins after each norm.
"""

import dataclasses
import math

import numpy as np

from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops.operator import FUSED
from implantc.export._ops.reference import run_graph
from implantc.export._ops.table import FUNCTIONS
from implantc.export._passes.editor import (
    Editor,
    activations,
    constant,
    indices,
    like,
    make_node,
    reshape_node,
    values_of,
)
from implantc.export._passes.float_crops import crop_floats
from implantc.export._passes.redundancy import tidy

_ROW_WISE = {*FUNCTIONS, "RESHAPE", "MEAN", "SUM", "BATCH_MATMUL"}


def keep_tokens_apart(original: Graph) -> Graph:
    """A new float graph with the same edges, or `original` if it has no class token."""
    joins = (node for node in original.nodes if node.op == "CONCATENATION")
    if all(len(activations(node)) == len(node.inputs) for node in joins):
        return original
    nodes = [dataclasses.replace(node, inputs=list(node.inputs)) for node in original.nodes]
    graph = Graph(original.inputs, original.outputs, nodes)
    editor = Editor(graph)
    tokens = _Tokens(editor)
    for node in graph.nodes:
        if tokens.rewrite_norm(node) or tokens.rewrite_slice(node):
            editor.replace([node], tokens.nodes)
            tokens.nodes = []
    if not editor.finish():
        return original
    # Each norm is written twice over all the rows, and this cuts each copy down to its own.
    crop_floats(graph)
    tidy(graph)
    return graph


class _Tokens:
    """A `span` is a range of a tensor's values, in the order in which they are stored."""

    def __init__(self, editor: Editor) -> None:
        self.editor = editor
        self.nodes: list[Node] = []
        self._found: dict[tuple[Tensor, range], Tensor | None] = {}

    def rewrite_slice(self, node: Node) -> bool:
        span = _moved_from(node, range(node.output.size)) if node.op == "SLICE" else None
        token = self._found.get((self.editor.source(node.input(0)), span)) if span else None
        if token is None or token.data is not None:
            return False
        self.nodes.append(reshape_node(token, node.output, node.name))
        return True

    def rewrite_norm(self, product: Node) -> bool:
        x, path = self._norm_of(product)
        width = product.output.shape[-1]
        rows = x.size // width
        for row in (0, rows - 1) if path and rows > 1 else ():
            if token := self._token(x, range(row * width, (row + 1) * width)):
                self._normalise_apart(x, path, token, row)
                return True
        return False

    def _norm_of(self, product: Node) -> tuple[Tensor, list[Node]]:
        """The input and the nodes of the norm of rows that ends in `product`, if one does."""
        editor, nothing = self.editor, (product.output, list[Node]())
        if product.op != "MUL" or len(activations(product)) != 2:
            return nothing
        x, gain = sorted(activations(product), key=lambda tensor: -tensor.size)
        if x.size != product.output.size or gain.shape != (*x.shape[:-1], 1):
            return nothing
        x = editor.source(x)
        if (centring := editor.producers.get(x)) and centring.op == "SUB":
            x = editor.source(centring.input(0))
        path, pending = {product}, activations(product)
        while pending:
            node = editor.producers.get(tensor := pending.pop())
            if tensor is x or node in path:
                continue
            if node is None or node.op not in _ROW_WISE or tensor.size not in (x.size, gain.size):
                return nothing
            path.add(node)
            pending += activations(node)
        return x, sorted(path, key=editor.graph.nodes.index)

    def _normalise_apart(self, x: Tensor, path: list[Node], token: Tensor, row: int) -> None:
        name, width = path[-1].name, token.size
        rows = x.size // width
        span = range(row * width, (row + 1) * width)
        if token.data is None:
            margins = indices([[row, rows - 1 - row], [0, 0]])
            alone = self._add("PAD", [token, margins], (rows, width), name)
            fine = self._cut(self._copy(path, x, alone), span)
        else:
            repeated = np.tile(token.data, rows).reshape(1, *x.shape)
            (result,) = run_graph(Graph([x], [path[-1].output], path), [repeated]).values()
            fine = self._cut(constant(result), span)
        others = range(0, x.size - width) if row else range(width, x.size)
        coarse = self._reshaped(self._cut(self._copy(path, x, x), others), (rows - 1, width))
        parts = [coarse, fine] if row else [fine, coarse]
        joined = self._add("CONCATENATION", parts, (rows, width), name, axis=0, **{FUSED: "NONE"})
        self.nodes.append(reshape_node(joined, path[-1].output, name))

    def _copy(self, path: list[Node], x: Tensor, given: Tensor) -> Tensor:
        twins = {x: self._reshaped(given, x.shape)}
        for node in path:
            twins[node.output] = like(node.output, node.output.shape)
            inputs = [tensor and twins.get(tensor, tensor) for tensor in node.inputs]
            self.nodes.append(
                dataclasses.replace(node, inputs=inputs, outputs=[twins[node.output]])
            )
        return self.nodes[-1].output

    def _token(self, tensor: Tensor, span: range) -> Tensor | None:
        """As one row, if these values are a constant that was joined on, plus later terms."""
        tensor = self.editor.source(tensor)
        if (tensor, span) not in self._found:
            node = self.editor.producers.get(tensor)
            self._found[tensor, span] = self._made_by(node, span) if node else None
        return self._found[tensor, span]

    def _made_by(self, node: Node, span: range) -> Tensor | None:
        if node.op == "ADD":
            return self._sum(node, span)
        if node.op in ("SLICE", "GATHER") and (source := _moved_from(node, span)):
            return self._token(node.input(0), source)
        if node.op == "CONCATENATION" and math.prod(node.output.shape[: node.options["axis"]]) == 1:
            for part in filter(None, node.inputs):
                if span.start >= 0 and span.stop <= part.size:
                    return self._token(part, span) if part.data is None else self._cut(part, span)
                span = range(span.start - part.size, span.stop - part.size)
        return None

    def _sum(self, node: Node, span: range) -> Tensor | None:
        shape = node.output.shape
        if any(tensor.shape != shape for tensor in activations(node)):
            return None
        terms = [
            constant(np.broadcast_to(tensor.data, shape)) if tensor.data is not None else tensor
            for tensor in (node.input(0), node.input(1))
        ]
        tokens = [self._token(term, span) for term in terms]
        if not any(tokens) or node.options.get(FUSED, "NONE") != "NONE":
            return None
        rows = [token or self._cut(term, span) for token, term in zip(tokens, terms, strict=True)]
        if all(row.data is not None for row in rows):
            return constant(values_of(rows[0]) + values_of(rows[1]))
        return self._add("ADD", rows, (1, len(span)), node.name, **node.options)

    def _cut(self, tensor: Tensor, span: range) -> Tensor:
        """As one row."""
        if tensor.data is not None:
            return constant(tensor.data.ravel()[None, span.start : span.stop])
        width = math.gcd(span.start, span.stop, tensor.size)
        rows, shape = (
            self._reshaped(tensor, (tensor.size // width, width)),
            (len(span) // width, width),
        )
        inputs = [rows, indices([span.start // width, 0]), indices(shape)]
        return self._reshaped(self._add("SLICE", inputs, shape, tensor.name), (1, len(span)))

    def _reshaped(self, tensor: Tensor, shape: tuple[int, ...]) -> Tensor:
        if tensor.shape == shape:
            return tensor
        return self._add("RESHAPE", [tensor, indices(shape)], shape, tensor.name)

    def _add(
        self, op: str, inputs: list[Tensor], shape: tuple[int, ...], name: str, **options: object
    ) -> Tensor:
        self.nodes.append(make_node(op, inputs, shape, name, **options))
        return self.nodes[-1].output


def _moved_from(node: Node, span: range) -> range | None:
    """Where a slice or a look-up takes these values from, if they lie together there too."""
    x, chosen = node.input(0), node.input(1).data
    if chosen is None:
        return None
    places = np.arange(x.size).reshape(x.shape)
    if node.op == "GATHER":
        places = np.take(places, chosen, axis=node.options["axis"])
    else:
        places = places[tuple(map(slice, chosen, chosen + np.array(node.output.shape)))]
    taken = places.ravel()[span.start : span.stop]
    return range(int(taken[0]), int(taken[-1]) + 1) if (np.diff(taken) == 1).all() else None
