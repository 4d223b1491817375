"""From a float graph to an integer one: int8, with int16 where the output needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from implantc.core import InputError
from implantc.core._face import Array, suggest
from implantc.export._graph import Graph
from implantc.export._ops import check_graph
from implantc.export._passes.redundancy import name_uniquely, tidy
from implantc.export._quantiser.examples import choose_examples, streamed
from implantc.export._quantiser.groups import group_tensors
from implantc.export._quantiser.remedies import Search
from implantc.export._quantiser.report import (
    announce_changes,
    announce_clipping,
    describe,
    warn_of_shortfall,
)
from implantc.export._quantiser.stream import Stream
from implantc.export._quantiser.widths import always_wide, widen

__all__ = ["Quantised", "quantise", "streamed"]

_MODES = ("auto", "int8", "int16")


@dataclass(frozen=True)
class Quantised:
    graph: Graph
    report: dict[str, Any]


def quantise(
    graph: Graph,
    calibration: Sequence[Array],
    *,
    activations: str = "auto",
    stream: Stream | None = None,
) -> Quantised:
    """`graph` is from `import_model`; `calibration` has (examples, *shape) for each input.

    `stream` says that they are windows in order, and which outputs come back as state.
    The same arguments always give the same graph, and `graph` is left as it is.
    """
    if activations not in _MODES:
        raise InputError(
            f"'{activations}' isn't a kind of activations; {suggest(activations, _MODES)}"
        )
    chosen = choose_examples(graph, calibration, stream)
    grouping = group_tensors(
        graph, chosen.judged.stream.feedback if chosen.judged.stream else {}, {}
    )
    search = Search(grouping, chosen, may_widen=activations != "int8")
    best, split = search.first, list[str]()
    wide = {"auto": always_wide(best.grouping), "int8": [], "int16": best.grouping.groups}[
        activations
    ]
    narrow = best.quality(wide)
    is_mended = activations != "int8" and narrow.needs_widening
    if is_mended:
        best, split = search.most_precise()
        wide = (
            widen(best, always_wide(best.grouping))
            if activations == "auto"
            else best.grouping.groups
        )

    built, quality = best.writer.write(set(wide)), best.quality(wide)
    report = describe(best, built, quality)
    widened = [layer["name"] for layer in report["layers"] if layer["dtype"] == "int16"]
    widened += [group.name for group in wide]
    is_tamed = best.examples is not chosen.whole or chosen.tamed is chosen.whole
    report |= {
        "widened": list(dict.fromkeys(widened)) if activations == "auto" else [],
        "split_weights": split,
        "activations": activations,
        "examples": len(best.examples),
        "outliers": chosen.outliers if is_tamed else 0,
    }
    if is_tamed:
        announce_clipping(chosen)
    announce_changes(report, narrow if is_mended else None, quality)
    warn_of_shortfall(report, quality)
    tidy(built.graph)
    name_uniquely(built.graph)
    check_graph(built.graph, "The quantised model")
    return Quantised(built.graph, report)
