"""Every pass, in the order in which it runs.

The float passes run on import. They make a graph cheaper, and kinder to integers. The integer
passes run on the way to C. They save time or memory on the chip, and change no output bit.
"""

from collections.abc import Callable, Sequence

from implantc.export._graph import Graph
from implantc.export._passes import folds, patterns
from implantc.export._passes.chains import fuse_chains, fuse_sums_of_squares
from implantc.export._passes.dead_channels import drop_dead_channels
from implantc.export._passes.editor import Rule, sweep
from implantc.export._passes.float_crops import crop_floats, split_dense
from implantc.export._passes.integer_crops import crop_integers
from implantc.export._passes.padding import fold_padding
from implantc.export._passes.plain_form import fold_constants, join_views, make_views, private_copy
from implantc.export._passes.redundancy import drop_last_reshapes, drop_unused, tidy
from implantc.export._passes.shared_weights import mark_shared_weights
from implantc.export._passes.smaller_kernels import mark_smaller_kernels
from implantc.export._passes.strips import run_in_strips
from implantc.export._passes.tables import tabulate

Pass = Callable[[Graph], object]  # changes the graph in place

_LAYOUT = (
    patterns.join_transposes,
    patterns.join_pads,
    patterns.drop_lone_attention,
    patterns.drop_repeated_rounding,
    patterns.squares_as_product,
    folds.fold_transpose_into_dense,
    split_dense,
)
_BACKWARD = (folds.fold_into_previous, folds.fold_factor_upstream, folds.fuse_activation)
_FORWARD = (folds.fold_into_next, folds.join_affines)


def clean(graph: Graph, more: Sequence[Rule] = ()) -> None:
    """Runs the float passes. `more` are rules to try beside the usual ones."""
    passes: list[Pass] = [
        tidy,
        patterns.name_gelus,
        lambda graph: sweep(graph, [patterns.square_of_root]),
        tidy,
        # Folding backwards loses nothing, so it has the first pick.
        _until_settled(*_BACKWARD, *_LAYOUT, *more),
        _until_settled(*_BACKWARD, *_LAYOUT, *more, *_FORWARD),
        crop_floats,
        tidy,
        _until_settled(*_BACKWARD, *_LAYOUT, *more, *_FORWARD),
        _until_settled(folds.gain_as_convolution, *_BACKWARD),
        drop_last_reshapes,
    ]
    for rewrite in passes:
        rewrite(graph)


def prepared(graph: Graph, optimize: str) -> Graph:
    """A new graph after the first integer passes, whose nodes can still be cut into parts."""
    graph = private_copy(graph)
    passes: list[Pass] = [
        drop_unused,
        fold_constants,
        make_views,
        fold_padding,
        lambda graph: tabulate(graph, optimize),
        crop_integers,
        join_views,
        drop_dead_channels,
        mark_shared_weights,
    ]
    if optimize == "size":
        passes.append(mark_smaller_kernels)
    _run(passes, graph)
    return graph


def fuse(graph: Graph) -> None:
    """Runs the last integer passes, which leave only the kinds of node that have a writer."""
    _run([drop_unused, fuse_sums_of_squares, fuse_chains], graph)


def optimised(graph: Graph, optimize: str, *, strips: bool = False) -> Graph:
    """A new graph after every integer pass. Reuse between windows goes where strips do."""
    graph = prepared(graph, optimize)
    if strips:
        run_in_strips(graph)
    fuse(graph)
    return graph


def _until_settled(*rules: Rule) -> Pass:
    def settle(graph: Graph) -> None:
        while sweep(graph, rules):
            tidy(graph)

    return settle


def _run(passes: Sequence[Pass], graph: Graph) -> None:
    """A pass may leave the nodes that it has replaced, so they are dropped after each."""
    for rewrite in passes:
        rewrite(graph)
        drop_unused(graph)
