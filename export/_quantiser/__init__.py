"""From a float graph to an integer one: int8, with int16 where the output needs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from implantc.core._arrays import Array
from implantc.core._errors import InputError, listed, suggest
from implantc.core._progress import log, progress
from implantc.export._graph import Graph, Tensor
from implantc.export._ops import check_graph
from implantc.export._passes.tidying import name_uniquely, tidy
from implantc.export._quantiser.building import Built, Writer
from implantc.export._quantiser.examples import Examples, choose_examples
from implantc.export._quantiser.groups import Comparison, Group, is_mover, make_plan, name_of
from implantc.export._quantiser.measuring import Bench
from implantc.export._quantiser.norms import normalise_twice
from implantc.export._quantiser.observing import observe
from implantc.export._quantiser.ranges import choose_grids
from implantc.export._quantiser.splitting import split_coarse_weights

__all__ = ["Quantised", "quantise"]

TARGET_DB = 20.0
# New data measures a little worse than the data that chose the ranges. So widening starts a little
# above the target, and aims higher still.
_WIDEN_BELOW_DB = 22.0
_WIDEN_TO_DB = 26.0
_SECOND_LOOKS = 4
# Beyond either of these a trial is slow, so the search is coarse.
_MANY_STEPS = 2000
_MANY_VALUES = 2**27  # computed for one example
_MEASURED_EXAMPLES = 512
_MODES = ("auto", "int8", "int16")


@dataclass(frozen=True)
class Quantised:
    graph: Graph
    report: dict[str, Any]


def quantise(graph: Graph, calibration: Sequence[Array], *, activations: str = "auto") -> Quantised:
    """`graph` is from `import_model`; `calibration` has (examples, *shape) for each input.

    The same arguments always give the same graph, and `graph` is left as it is.
    """
    if activations not in _MODES:
        raise InputError(
            f"'{activations}' isn't a kind of activations; {suggest(activations, _MODES)}"
        )
    examples = choose_examples(graph, calibration)
    best = first = _attempt(graph, examples, activations, judge=graph)
    split: list[str] = []

    def falls_short() -> bool:
        was_widened = activations != "int8" and first.decibels_before_widening < _WIDEN_BELOW_DB
        return was_widened and best.decibels < _WIDEN_TO_DB

    def bettered(rewritten: Graph) -> _Attempt:
        if rewritten.nodes == best.writer.plan.graph.nodes:
            return best
        attempt = _attempt(rewritten, examples, activations, judge=graph)
        return attempt if attempt.decibels > best.decibels + 1 else best

    if falls_short():
        best = bettered(normalise_twice(best.writer.plan, best.writer.seen))
    if falls_short():
        finer, names = split_coarse_weights(best.writer.plan, best.writer.seen)
        if (attempt := bettered(finer)) is not best:
            best, split = attempt, names

    report = best.report | {
        "split_weights": split,
        "activations": activations,
        "target_snr_db": TARGET_DB,
        "examples": len(examples),
        "outliers": examples.outliers,
    }
    _announce(report, first.decibels_before_widening)
    tidy(best.graph)
    name_uniquely(best.graph)
    check_graph(best.graph, "The quantised model")
    return Quantised(best.graph, report)


@dataclass(frozen=True)
class _Attempt:
    writer: Writer
    graph: Graph
    report: dict[str, Any]
    decibels: float
    decibels_before_widening: float


def _attempt(graph: Graph, examples: Examples, activations: str, *, judge: Graph) -> _Attempt:
    """`graph` may be a rewriting of `judge`, whose outputs are the ones to match."""
    plan = make_plan(graph)
    seen = observe(plan, examples)
    writer = Writer(plan, seen, choose_grids(plan, seen))
    bench = Bench(graph, judge, examples.first(_MEASURED_EXAMPLES))

    wide = plan.groups if activations == "int16" else []
    if activations == "auto":
        # A forest changes its vote on the smallest error, and wide comparisons cost little.
        wide = [plan.group_of[s.source] for s in plan.steps if isinstance(s, Comparison)]
    built = writer.write(set(wide))
    report = _report(writer, bench, built)
    first_db = report["output_snr_db"]
    if activations == "auto" and first_db < _WIDEN_BELOW_DB:
        wide = _widen(writer, bench, wide, first_db)
        built = writer.write(set(wide))
        report = _report(writer, bench, built)

    widened = [layer["name"] for layer in report["layers"] if layer["dtype"] == "int16"]
    names = [*widened, *(group.name for group in wide)] if activations == "auto" else []
    report["widened"] = list(dict.fromkeys(names))
    return _Attempt(writer, built.graph, report, report["output_snr_db"], first_db)


def _widen(writer: Writer, bench: Bench, wide: list[Group], narrow_db: float) -> list[Group]:
    """The fewest of the noisiest groups that mend the output, found by bisection."""
    rest = [group for group in writer.plan.groups if group not in wide]
    ranked = sorted(rest, key=lambda group: -writer.choices[group].noise_share)
    with progress("Widening", len(ranked).bit_length() + 1 + _SECOND_LOOKS) as advance:

        def decibels(groups: Sequence[Group]) -> float:
            advance(1)
            return min(bench.measure(writer.write({*wide, *groups})).values())

        best = decibels(ranked)
        goal = min(_WIDEN_TO_DB, best - 1)
        if best >= TARGET_DB:
            goal = max(goal, TARGET_DB)
        if narrow_db >= goal:
            return wide
        too_few, enough = 0, len(ranked)
        steps = writer.plan.steps
        is_slow = len(steps) > _MANY_STEPS or sum(s.output.size for s in steps) > _MANY_VALUES
        while enough - too_few > (max(len(ranked) // 4, 1) if is_slow else 1):
            middle = (too_few + enough) // 2
            is_enough = decibels(ranked[:middle]) >= goal
            too_few, enough = (too_few, middle) if is_enough else (middle, enough)

        # The ranking is only an estimate, so those that cost most get a trial of their own.
        chosen = ranked[:enough]
        by_cost = sorted(chosen[:-1], key=lambda group: -sum(t.size for t in group.tensors))
        for costly in by_cost[: 0 if is_slow else _SECOND_LOOKS]:
            fewer = [group for group in chosen if group is not costly]
            chosen = fewer if decibels(fewer) >= goal else chosen
    return [*wide, *chosen]


def _report(writer: Writer, bench: Bench, built: Built) -> dict[str, Any]:
    plan = writer.plan
    # A layer of the source model is judged by the last tensor that it computes.
    layers: dict[str, Tensor] = {tensor.name: tensor for tensor in plan.graph.inputs}
    for step in plan.steps:
        if not is_mover(step) and built.twins[step.output].quantisation:
            layers[name_of(step)] = step.output
    clipped = set()
    for tensor in layers.values():
        group = plan.group_of[tensor]
        is_read = any(tensor is leaving for leaving, _ in group.exits)
        if tensor not in plan.graph.outputs and (writer.choices[group].is_clipped or not is_read):
            clipped.add(tensor)
    decibels = bench.measure(built, list(layers.values()), clipped)
    rows = [
        {"name": name, "snr_db": decibels[tensor], "dtype": built.twins[tensor].dtype.name}
        for name, tensor in layers.items()
    ]
    return {
        "output_snr_db": min(decibels[tensor] for tensor in plan.graph.outputs),
        "outputs": [{"name": t.name, "snr_db": decibels[t]} for t in plan.graph.outputs],
        "layers": rows,
        "worst": min(layers, key=lambda name: decibels[layers[name]]),
    }


def _announce(report: dict[str, Any], first_db: float) -> None:
    reached, widened = report["output_snr_db"], report["widened"]
    if widened:
        shown = listed(widened, 4)
        why = (
            f"In int8 the output's signal-to-noise is {first_db:.1f} dB"
            if first_db < _WIDEN_BELOW_DB
            else "Thresholds, long softmaxes and large vocabularies need more than 256 levels"
        )
        log.info(f"{why}, so these are widened to int16: {shown}. That gives {reached:.1f} dB.")
    if split := report["split_weights"]:
        log.info(
            f"The inputs of {', '.join(split)} differ so much in range that the weights are stored "
            "twice over, for precision; scaling the inputs in training would save that."
        )
    if reached >= TARGET_DB:
        return
    if reached <= -99:
        remedy = "The float output is the same for every example: check the model and the data"
    elif report["activations"] == "int8":
        remedy = "Use --activations auto"
    else:
        remedy = "Scale the inputs to like ranges, and calibrate on data like that of training"
    log.warning(
        f"THE QUANTISED MODEL IS INACCURATE: its output's signal-to-noise is {reached:.1f} dB, "
        f"short of {TARGET_DB:.0f} dB, and its worst layer is '{report['worst']}'. {remedy}."
    )
