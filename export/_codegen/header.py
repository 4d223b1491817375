"""Writes icc_net.h, the network's C interface."""

from collections.abc import Sequence

from implantc.core._face import c_comment
from implantc.export._codegen.memory import Arena
from implantc.export._graph import Graph, Tensor
from implantc.export._ops.scales import zero_point

_HEADER = """\
/* The network alone, written by implantc.
 *
 *     static icc_net_t net;
 *     icc_net_init(&net);
 *     fill icc_net_input(&net), call icc_net_invoke(&net), read icc_net_output(&net)
 *
 * A value stands for SCALE * (value - ZERO_POINT). The code uses no scale, and so no float. */
#ifndef ICC_NET_H
#define ICC_NET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

{inputs}

{outputs}

/* All the RAM that the network uses, apart from a little stack. Its members are private. */
typedef union icc_net {{
{members}
}} icc_net_t;

#ifdef __cplusplus
extern "C" {{
#endif

/* Call it once before the first run, and again to clear any state that an LSTM keeps. */
void icc_net_init(icc_net_t *net);

/* The first input. Inputs and outputs share RAM with the layers, so a run destroys the inputs,
 * and writing an input may destroy the outputs. */
{input_type}_t *icc_net_input(icc_net_t *net);

void icc_net_invoke(icc_net_t *net);

/* The first output. */
const {output_type}_t *icc_net_output(const icc_net_t *net);

/* Any input or output, or NULL if there is none with that index. */
void *icc_net_input_at(icc_net_t *net, size_t index);
const void *icc_net_output_at(const icc_net_t *net, size_t index);

/* Whether the weights and tables in flash still match their checksums. */
bool icc_net_constants_intact(void);

#ifdef __cplusplus
}}
#endif

#endif
"""


def arena_member(tensor: Tensor) -> str:
    """The arena is a union of arrays, so that C allows each type to reuse the others' bytes."""
    return f"{tensor.dtype.kind}{8 * tensor.dtype.itemsize}"


def network_header(graph: Graph, plan: Arena) -> str:
    members = {"i32": f"    int32_t i32[{plan.size // 4}];"}  # always, as it aligns the arena
    for tensor in plan.offsets:
        name = arena_member(tensor)
        members[name] = f"    {tensor.dtype}_t {name}[{plan.size // tensor.dtype.itemsize}];"
    return _HEADER.format(
        inputs=_edge_macros("INPUT", graph.inputs),
        outputs=_edge_macros("OUTPUT", graph.outputs),
        members="\n".join(members.values()),
        input_type=graph.inputs[0].dtype,
        output_type=graph.outputs[0].dtype,
    )


def _edge_macros(kind: str, edges: Sequence[Tensor]) -> str:
    prefix = f"#define ICC_NET_{kind}"
    lines = [f"{prefix}S {len(edges)}"]
    for index, tensor in enumerate(edges):
        scale = tensor.quantisation.scale if tensor.quantisation else 1.0
        lines += [
            c_comment(f"{tensor.name[-60:]}: {tensor.dtype}{list(tensor.shape)}"),
            f"{prefix}_{index}_BYTES {tensor.nbytes}",
            f"{prefix}_{index}_SCALE {scale:.8e}f",
            f"{prefix}_{index}_ZERO_POINT ({zero_point(tensor)})",
        ]
    lines += [f"{prefix}_{key} ICC_NET_{kind}_0_{key}" for key in ("BYTES", "SCALE", "ZERO_POINT")]
    return "\n".join(lines)
