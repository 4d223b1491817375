"""Adds the calls that reuse columns to the network's C."""

from collections.abc import Sequence

from implantc.core._face import indent
from implantc.export._codegen.header import arena_member
from implantc.export._codegen.network import NetworkCode, NetworkSource, Program, check_network
from implantc.export._graph import Graph, Tensor
from implantc.export._kernels.layer import ALIGNMENT
from implantc.export._passes.order import fuse, optimised
from implantc.export._passes.plain_form import join_views
from implantc.export._passes.reuse.graphs import Kept, first_window, following_window, kept_tensors
from implantc.export._passes.reuse.schedule import Schedule

_HEADER = """\
/* The network on overlapping windows, written by implantc. It is private to the detector.
 *
 * `follows` says that the latest run with this `kept` was on the window one hop before. Then only
 * the ends of the inputs are read. Either way, the outputs are those of icc_net_invoke. */
#ifndef ICC_NET_REUSE_H
#define ICC_NET_REUSE_H

#include "icc_net.h"

/* The columns of the layers' outputs that the next window needs. */
typedef union icc_net_kept {{
{members}
}} icc_net_kept_t;

#ifdef __cplusplus
extern "C" {{
#endif

{input_head};
{invoke_head};
{output_head};

#ifdef __cplusplus
}}
#endif

#endif
"""
_HEADS = {
    "input_head": "void *icc_net_reuse_input_at(icc_net_t *net, bool follows, size_t index)",
    "invoke_head": "void icc_net_reuse_invoke(icc_net_t *net, bool follows, icc_net_kept_t *kept)",
    "output_head": (
        "const void *icc_net_reuse_output_at(const icc_net_t *net, bool follows, size_t index)"
    ),
}


def write_reusing_network(graph: Graph, schedule: Schedule) -> tuple[NetworkCode, int]:
    """As `write_network`, with icc_net_reuse.h too. Also gives sizeof(icc_net_kept_t)."""
    check_network(graph)
    kept = kept_tensors(schedule)
    addresses, size = _lay_out(kept)
    source = NetworkSource("speed")
    plain = source.add(optimised(graph, "speed"))
    first, following = (
        source.add(_finished(write(schedule, kept)), addresses)
        for write in (first_window, following_window)
    )
    count = len(graph.outputs)
    bodies = {
        "input_head": _edges([(each, each.graph.inputs) for each in (following, first)]),
        "invoke_head": _either(*map(_statements, (following, first))),
        "output_head": _edges([(each, each.graph.outputs[:count]) for each in (following, first)]),
    }
    functions = [f"{_HEADS[key]} {{\n{indent(body)}\n}}" for key, body in bodies.items()]
    code = source.finish(plain, functions, includes=["icc_net_reuse.h"])

    members = {"i32": f"    int32_t i32[{size // 4}];"}
    for tensor in addresses:
        name = arena_member(tensor)
        members[name] = f"    {tensor.dtype}_t {name}[{size // tensor.dtype.itemsize}];"
    header = _HEADER.format(members="\n".join(members.values()), **_HEADS)
    return NetworkCode(code.files | {"include/icc_net_reuse.h": header}, code.ram_bytes), size


def _lay_out(kept: Kept) -> tuple[dict[Tensor, str], int]:
    addresses, size = {}, 0
    for recalled, stored in kept.values():
        address = f"&kept->{arena_member(stored)}[{size // stored.dtype.itemsize}]"
        addresses[recalled] = addresses[stored] = address
        size += stored.nbytes + -stored.nbytes % ALIGNMENT
    return addresses, size


def _finished(graph: Graph) -> Graph:
    join_views(graph)
    fuse(graph)
    return graph


def _statements(program: Program) -> str:
    return "\n".join([*program.resets(), program.calls])


def _edges(programs: Sequence[tuple[Program, Sequence[Tensor]]]) -> str:
    return _either(*(program.address_by_index(edges) for program, edges in programs))


def _either(following: str, first: str) -> str:
    return f"if (follows) {{\n{indent(following)}\n}} else {{\n{indent(first)}\n}}"
