"""Makes a float graph cheaper, and kinder to integers, without changing what it computes."""

from collections.abc import Sequence

from implantc.export._graph import Graph
from implantc.export._passes import folding, patterns, pruning
from implantc.export._passes.editing import Rule, sweep
from implantc.export._passes.tidying import drop_last_reshapes, tidy

__all__ = ["clean"]

_LAYOUT = (
    patterns.join_transposes,
    patterns.join_pads,
    patterns.drop_lone_attention,
    patterns.drop_repeated_rounding,
    patterns.squares_as_product,
    folding.fold_transpose_into_dense,
    pruning.split_dense,
)
_BACKWARD = (folding.fold_into_previous, folding.fold_factor_upstream, folding.fuse_activation)
_FORWARD = (folding.fold_into_next, folding.join_affines)


def clean(graph: Graph, more: Sequence[Rule] = ()) -> Graph:
    """Rewrite `graph` in place, and return it. `more` are rules to try beside the usual ones."""
    layout = (*_LAYOUT, *more)
    tidy(graph)
    patterns.name_gelus(graph)
    sweep(graph, [patterns.square_of_root])
    tidy(graph)
    # Folding backwards loses nothing, so it has the first pick.
    _settle(graph, (*_BACKWARD, *layout))
    _settle(graph, (*_BACKWARD, *layout, *_FORWARD))
    pruning.prune(graph)
    tidy(graph)
    _settle(graph, (*_BACKWARD, *layout, *_FORWARD))
    _settle(graph, (folding.gain_as_convolution, *_BACKWARD))
    drop_last_reshapes(graph)
    return graph


def _settle(graph: Graph, rules: Sequence[Rule]) -> None:
    while sweep(graph, rules):
        tidy(graph)
