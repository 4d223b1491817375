"""Rewrites that save time or memory on the chip, and leave every output bit unchanged."""

from implantc.export._codegen import matrix
from implantc.export._codegen.passes.cropping import compute_only_what_is_needed
from implantc.export._codegen.passes.fusing import fuse_chains, fuse_sums_of_squares
from implantc.export._codegen.passes.padding import fold_padding
from implantc.export._codegen.passes.strips import run_in_strips
from implantc.export._codegen.passes.tables import tabulate
from implantc.export._codegen.passes.tidying import (
    fold_constants,
    join_views,
    make_views,
    private_copy,
    remove_unused,
)
from implantc.export._graph import Graph


def optimised(graph: Graph, optimize: str, *, strips: bool = False) -> Graph:
    """A new graph, with only the kinds of node that have a writer."""
    graph = prepared(graph, optimize)
    if strips:
        run_in_strips(graph)
    fuse(graph)
    return graph


def prepared(graph: Graph, optimize: str) -> Graph:
    """A new graph, whose nodes can still be cut into parts. `fuse` ends that."""
    graph = private_copy(graph)
    for rewrite in (
        fold_constants,
        make_views,
        fold_padding,
        lambda graph: tabulate(graph, optimize),
        compute_only_what_is_needed,
        join_views,
        lambda graph: matrix.prepare(graph, optimize),
    ):
        remove_unused(graph)
        rewrite(graph)
    remove_unused(graph)
    return graph


def fuse(graph: Graph) -> None:
    for rewrite in (fuse_sums_of_squares, fuse_chains):
        remove_unused(graph)
        rewrite(graph)
