"""Puts the layers together as icc_net.c."""

import re
import textwrap
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from implantc.core._ccode import c_comment, c_identifier, indent
from implantc.core._progress import log
from implantc.export._codegen.aliases import Aliases, stays_put
from implantc.export._codegen.header import arena_member, network_header
from implantc.export._codegen.layer import Layer, SharedConstants
from implantc.export._codegen.matrix.lowering import FILTERS
from implantc.export._codegen.memory import Plan, plan_memory
from implantc.export._codegen.nodes import FUSED
from implantc.export._codegen.passes import optimised
from implantc.export._codegen.writers import WRITERS
from implantc.export._graph import Graph, Node, Tensor
from implantc.export._ops import check_graph
from implantc.export._ops.scaling import zero_point


@dataclass(frozen=True)
class NetworkCode:
    files: dict[str, str]  # by their path under firmware/
    ram_bytes: int  # sizeof(icc_net_t)


def write_network(graph: Graph, *, optimize: str = "speed") -> NetworkCode:
    """The C of a quantised graph. The bits are the same whatever it is optimised for."""
    if graph.is_float or optimize not in ("speed", "size", "memory"):
        raise ValueError("write_network needs a quantised graph, and one of speed, size or memory")
    check_graph(graph, "The network")
    if any(node.op == "DIV" for node in graph.nodes):
        log.warning(
            "This model has an int8 DIV, which TFLite Micro gets wrong for quotients under half a "
            "step, so the tflm engine may disagree; export the source model to avoid it."
        )
    if optimize != "memory":
        return _write(optimised(graph, optimize), optimize)
    # Strips are chosen on estimates, so they must show that they save something.
    choices = (_write(optimised(graph, "speed", strips=each), "speed") for each in (False, True))
    return min(choices, key=lambda code: code.ram_bytes)


def _write(graph: Graph, optimize: str) -> NetworkCode:
    shared, aliases = SharedConstants(), Aliases(graph.nodes)
    nodes = [node for node in graph.nodes if node not in aliases.free]
    layers = _write_layers(nodes, optimize, shared)
    plan = plan_memory(graph, layers, aliases)

    includes = {"icc_compiler.h", "icc_crc.h"}.union(*(layer.includes for layer in layers))
    functions, calls = _functions_and_calls(layers, plan)
    sections = [
        '/* The network, written by implantc. */\n#include "icc_net.h"',
        "\n".join(f'#include "{name}"' for name in sorted(includes)),
        shared.constants.definitions(),
        *functions,
        _function("void icc_net_invoke(icc_net_t *net)", calls or "(void)net;"),
        _function("void icc_net_init(icc_net_t *net)", _reset_code(plan)),
        *_edge_functions("input", "", graph.inputs, plan),
        *_edge_functions("output", "const ", graph.outputs, plan),
        _function("bool icc_net_constants_intact(void)", shared.constants.check_statements()),
    ]
    files = {
        "include/icc_net.h": network_header(graph, plan),
        "src/icc_net.c": "\n\n".join(filter(None, sections)) + "\n",
    }
    return NetworkCode(files, plan.size)


def _write_layers(nodes: Sequence[Node], optimize: str, shared: SharedConstants) -> list[Layer]:
    layers: list[Layer] = []
    written: dict[Hashable, Layer] = {}
    for node in nodes:
        # Writing filters takes a search, and an unrolled GRU or strips have many that are alike.
        key = _likeness(node) if node.op in FILTERS else node
        if key in written:
            layers.append(written[key].repeated_for(node, len(layers)))
            continue
        written[key] = Layer(node, len(layers), optimize, shared)
        layers.append(written[key])
        WRITERS[node.op](written[key])
    return layers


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


def _functions_and_calls(layers: Sequence[Layer], plan: Plan) -> tuple[list[str], str]:
    functions, calls = [], []
    names: dict[tuple[str, str], str] = {}
    for layer in layers:
        parameters = ", ".join(parameter.declaration for parameter in layer.parameters)
        body = "\n".join(layer.statements)
        functions += layer.helpers
        if (parameters, body) not in names:
            name = names[parameters, body] = f"icc_layer_{layer.number}_{_short_name(layer.node)}"
            head = _wrapped(f"ICC_NOINLINE static void {name}({parameters})")
            functions.append(f"{c_comment(_describe(layer.node))}\n{_function(head, body)}")
        arguments = ", ".join(_address(parameter.tensor, plan) for parameter in layer.parameters)
        calls.append(_wrapped(f"{names[parameters, body]}({arguments});"))
    return functions, "\n".join(calls)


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


def _address(tensor: Tensor, plan: Plan) -> str:
    return f"&net->{arena_member(tensor)}[{plan.offsets[tensor] // tensor.dtype.itemsize}]"


def _reset_code(plan: Plan) -> str:
    lines = []
    for tensor in plan.offsets:
        if tensor.is_variable:
            zero = zero_point(tensor) if tensor.dtype.itemsize == 1 else 0
            lines.append(f"memset({_address(tensor, plan)}, {zero}, {tensor.nbytes});")
    return "\n".join(lines) or "(void)net; /* it keeps nothing between runs */"


def _edge_functions(kind: str, const: str, edges: Sequence[Tensor], plan: Plan) -> list[str]:
    cases = "".join(
        f"case {index}:\n    return {_address(tensor, plan)};\n"
        for index, tensor in enumerate(edges)
    )
    return [
        _function(
            f"{const}{edges[0].dtype}_t *icc_net_{kind}({const}icc_net_t *net)",
            f"return {_address(edges[0], plan)};",
        ),
        _function(
            f"{const}void *icc_net_{kind}_at({const}icc_net_t *net, size_t index)",
            f"switch (index) {{\n{cases}default:\n    return NULL;\n}}",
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
