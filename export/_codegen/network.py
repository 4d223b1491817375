"""Puts the layers together as icc_net.c."""

import re
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from implantc.core._face import c_comment, c_identifier, indent, log
from implantc.export._codegen.header import arena_member, network_header
from implantc.export._codegen.memory import Arena, plan_memory
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._kernels.aliases import Aliases, stays_put
from implantc.export._kernels.layer import Layer, SharedConstants
from implantc.export._kernels.matrix.filter_nodes import FILTERS
from implantc.export._kernels.nodes import FUSED
from implantc.export._kernels.writers import WRITERS
from implantc.export._ops import check_graph
from implantc.export._ops.scales import zero_point
from implantc.export._passes.order import optimised


@dataclass(frozen=True)
class NetworkCode:
    files: dict[str, str]  # by their path under firmware/
    ram_bytes: int  # sizeof(icc_net_t)


def write_network(graph: Graph, *, optimize: str = "speed") -> NetworkCode:
    """The C of a quantised graph. The bits are the same whatever it is optimised for."""
    if graph.is_float or optimize not in ("speed", "size", "memory"):
        raise ValueError("write_network needs a quantised graph, and one of speed, size or memory")
    check_network(graph)
    if optimize != "memory":
        return _write(optimised(graph, optimize), optimize)
    # Strips are chosen on estimates, so they must show that they save something.
    choices = (_write(optimised(graph, "speed", strips=each), "speed") for each in (False, True))
    return min(choices, key=lambda code: code.ram_bytes)


def check_network(graph: Graph) -> None:
    check_graph(graph, "The network")
    if any(node.op == "DIV" for node in graph.nodes):
        log.warning(
            "This model has an int8 DIV, which TFLite Micro gets wrong for quotients under half a "
            "step, so the tflm engine may disagree; export the source model to avoid it."
        )


def _write(graph: Graph, optimize: str) -> NetworkCode:
    source = NetworkSource(optimize)
    return source.finish(source.add(graph))


@dataclass(frozen=True)
class Program:
    """The C that runs one graph in the arena `net`."""

    graph: Graph
    calls: str
    addresses: Mapping[Tensor, str]

    def resets(self) -> list[str]:
        """Statements that clear its variables."""
        return [
            f"memset({address}, {zero_point(t) if t.dtype.itemsize == 1 else 0}, {t.nbytes});"
            for t, address in self.addresses.items()
            if t.is_variable
        ]

    def address_by_index(self, edges: Sequence[Tensor]) -> str:
        cases = "".join(
            f"case {index}:\n    return {self.addresses[tensor]};\n"
            for index, tensor in enumerate(edges)
        )
        return f"switch (index) {{\n{cases}default:\n    return NULL;\n}}"


class NetworkSource:
    """Collects graphs that share an arena, and whatever constants and functions are alike."""

    def __init__(self, optimize: str) -> None:
        self._optimize = optimize
        self._shared = SharedConstants()
        self._layers: list[Layer] = []
        self._written: dict[Hashable, Layer] = {}
        self._names: dict[tuple[str, str], str] = {}
        self._functions: list[str] = []
        self._arena = Arena({}, 0)

    def add(self, graph: Graph, outside: Mapping[Tensor, str] | None = None) -> Program:
        """`outside` has the address of each tensor that isn't in the arena."""
        aliases, outside = Aliases(graph.nodes), outside or {}
        layers = [self._layer(node) for node in graph.nodes if node not in aliases.free]
        plan = plan_memory(graph, layers, aliases, outside)
        self._arena = Arena(self._arena.offsets | plan.offsets, max(self._arena.size, plan.size))
        addresses = {
            tensor: outside.get(tensor) or _address(tensor, plan) for tensor in plan.offsets
        }
        calls = "\n".join(self._call(layer, addresses) for layer in layers)
        return Program(graph, calls or "(void)net;", addresses)

    def finish(
        self, main: Program, functions: Sequence[str] = (), includes: Sequence[str] = ()
    ) -> NetworkCode:
        """The calls of icc_net.h are those of `main`, and `functions` are added to them."""
        headers = {"icc_compiler.h", "icc_crc.h", *includes}
        headers.update(*(layer.includes for layer in self._layers))
        constants = self._shared.constants
        resets = "\n".join(main.resets()) or "(void)net; /* it keeps nothing between runs */"
        sections = [
            '/* The network, written by implantc. */\n#include "icc_net.h"',
            "\n".join(f'#include "{name}"' for name in sorted(headers)),
            constants.definitions(),
            *self._functions,
            _function("void icc_net_invoke(icc_net_t *net)", main.calls),
            _function("void icc_net_init(icc_net_t *net)", resets),
            *_edge_functions("input", "", main.graph.inputs, main),
            *_edge_functions("output", "const ", main.graph.outputs, main),
            _function("bool icc_net_constants_intact(void)", constants.check_statements()),
            *functions,
        ]
        files = {
            "include/icc_net.h": network_header(main.graph, self._arena),
            "src/icc_net.c": "\n\n".join(filter(None, sections)) + "\n",
        }
        return NetworkCode(files, self._arena.size)

    def _layer(self, node: Node) -> Layer:
        # Writing filters takes a search, and an unrolled GRU or strips have many that are alike.
        key = _likeness(node) if node.op in FILTERS else node
        if key in self._written:
            layer = self._written[key].repeated_for(node, len(self._layers))
        else:
            layer = Layer(node, len(self._layers), self._optimize, self._shared)
            self._written[key] = layer
            WRITERS[node.op](layer)
        self._layers.append(layer)
        return layer

    def _call(self, layer: Layer, addresses: Mapping[Tensor, str]) -> str:
        """Defines the layer's function, unless an equal one is there."""
        parameters = ", ".join(parameter.declaration for parameter in layer.parameters)
        body = "\n".join(layer.statements)
        self._functions += layer.helpers
        if (parameters, body) not in self._names:
            name = f"icc_layer_{layer.number}_{_short_name(layer.node)}"
            self._names[parameters, body] = name
            head = _wrapped(f"ICC_NOINLINE static void {name}({parameters})")
            self._functions.append(f"{c_comment(_describe(layer.node))}\n{_function(head, body)}")
        arguments = ", ".join(addresses[parameter.tensor] for parameter in layer.parameters)
        return _wrapped(f"{self._names[parameters, body]}({arguments});")


def _likeness(node: Node) -> Hashable:
    """Equal for two nodes whose C is the same."""
    tensors = [*node.inputs, *node.outputs]
    traits = [
        (
            tensors.index(tensor),
            tensor.shape,
            tensor.dtype,
            tensor.quantisation,
            None if tensor.data is None else tensor.data.tobytes(),
        )
        if tensor
        else None
        for tensor in tensors
    ]
    return (node.op, tuple(node.options.items()), *traits)


def _short_name(node: Node) -> str:
    """The end of the layer's name, which is the part that tells it from the others."""
    words = [
        word for word in c_identifier(node.name or node.op).lower().split("_") if word != "icc"
    ]
    while len(words) > 1 and len("_".join(words)) > 32:
        words.pop(0)
    return "_".join(words)[:32] or "unnamed"


def _describe(node: Node) -> str:
    nodes = [node]
    if node.op == FUSED:
        chain = node.options["chain"]
        nodes = [step for step in (*chain.steps, chain.reduction) if step and step.op != "RESHAPE"]
    inputs = [tensor for tensor in node.inputs if tensor and stays_put(tensor)]
    shapes = ", ".join(_shape(tensor) for tensor in inputs[:3]) or "constants"
    return f"{', '.join(step.op for step in nodes)}: {shapes} -> {_shape(node.output)}"


def _shape(tensor: Tensor) -> str:
    return f"{tensor.dtype}{list(tensor.shape)}"


def _address(tensor: Tensor, plan: Arena) -> str:
    return f"&net->{arena_member(tensor)}[{plan.offsets[tensor] // tensor.dtype.itemsize}]"


def _edge_functions(kind: str, const: str, edges: Sequence[Tensor], main: Program) -> list[str]:
    return [
        _function(
            f"{const}{edges[0].dtype}_t *icc_net_{kind}({const}icc_net_t *net)",
            f"return {main.addresses[edges[0]]};",
        ),
        _function(
            f"{const}void *icc_net_{kind}_at({const}icc_net_t *net, size_t index)",
            main.address_by_index(edges),
        ),
    ]


def _function(head: str, body: str) -> str:
    return f"{head} {{\n{indent(body)}\n}}"


def _wrapped(line: str) -> str:
    """Break a long list after its commas."""
    glued = re.sub(r"(?<!,) ", "\0", line)
    lines = textwrap.wrap(
        glued, 96, subsequent_indent=" " * 8, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines).replace("\0", " ")
