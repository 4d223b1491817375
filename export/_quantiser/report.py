"""Tells the user what quantising did, and how well."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from implantc.core._face import listed, log
from implantc.export._graph import Tensor
from implantc.export._quantiser.examples import OUTLIER_RATIO, SPIKE_RATIO, Chosen
from implantc.export._quantiser.groups import is_mover, name_of
from implantc.export._quantiser.integer_graph import Built
from implantc.export._quantiser.quality import (
    MOST_DB,
    TARGET_AGREEMENT,
    TARGET_BAD_DB,
    TARGET_DB,
    Figures,
    Quality,
)
from implantc.export._quantiser.widths import Candidate


def describe(candidate: Candidate, built: Built, quality: Quality) -> dict[str, Any]:
    """The part of the report that is measured."""
    bench = candidate.bench
    worst, layers = _worst(quality.outputs), _layers(candidate, built)
    outputs = [
        {
            "name": output.name,
            **dataclasses.asdict(figures),
            "decision": output.decision.rule if output.decision else None,
        }
        for output, figures in zip(bench.outputs, quality.outputs, strict=True)
    ]
    for row in outputs:
        del row["usual_snr_db"]
    return {
        "output_snr_db": worst.snr_db,
        "median_snr_db": worst.median_snr_db,
        "bad_snr_db": worst.bad_snr_db,
        "bad_example": worst.bad_example,
        "agreement": worst.agreement,
        "held_out": int(bench.judged.is_held_out.sum()),
        "target_snr_db": TARGET_DB,
        "outputs": outputs,
        "layers": layers,
        "worst": min(layers, key=lambda layer: layer["snr_db"])["name"],
    }


def _worst(outputs: Sequence[Figures]) -> Figures:
    bad = min(outputs, key=lambda each: each.bad_snr_db)
    shares = [each.agreement for each in outputs if each.agreement is not None]
    return Figures(
        snr_db=min(each.snr_db for each in outputs),
        usual_snr_db=min(each.usual_snr_db for each in outputs),
        median_snr_db=min(each.median_snr_db for each in outputs),
        bad_snr_db=bad.bad_snr_db,
        bad_example=bad.bad_example,
        agreement=min(shares, default=None),
    )


def _layers(candidate: Candidate, built: Built) -> list[dict[str, Any]]:
    grouping = candidate.grouping
    # A layer of the source model is judged by the last tensor that it computes.
    layers: dict[str, Tensor] = {tensor.name: tensor for tensor in grouping.graph.inputs}
    for step in grouping.steps:
        if not is_mover(step) and built.twins[step.output].quantisation:
            layers[name_of(step)] = step.output
    clipped = set()
    for tensor in layers.values():
        group = grouping.group_of[tensor]
        is_read = any(tensor is leaving for leaving, _ in group.exits)
        is_clipped = candidate.writer.choices[group].is_clipped or not is_read
        if is_clipped and tensor not in grouping.graph.outputs:
            clipped.add(tensor)
    decibels = candidate.bench.measure_layers(grouping, built, list(layers.values()), clipped)
    return [
        {"name": name, "snr_db": decibels[tensor], "dtype": built.twins[tensor].dtype.name}
        for name, tensor in layers.items()
    ]


def announce_clipping(chosen: Chosen) -> None:
    if chosen.outliers:
        log.info(
            f"{chosen.outliers} calibration examples peak at over {OUTLIER_RATIO} times the "
            "others, so they set no range, and inputs that large will be clipped."
        )
    if chosen.spikes:
        log.info(
            f"{chosen.spikes} calibration values are spikes of over {SPIKE_RATIO} times the "
            "others, so they set no range, and inputs that large will be clipped."
        )


def announce_changes(report: dict[str, Any], narrow: Quality | None, final: Quality) -> None:
    """`narrow` is the quality that called for widening, if one did."""
    if widened := report["widened"]:
        why = (
            f"In int8 {_in_words(narrow)}"
            if narrow
            else "Thresholds, powers, long softmaxes and large vocabularies need over 256 levels"
        )
        log.info(
            f"{why}, so these are widened to int16: {listed(widened, 4)}. Now {_in_words(final)}."
        )
    if split := report["split_weights"]:
        log.info(
            f"8 bits are too few for the weights of {listed(split, 4)}, so they are stored twice "
            "over, for precision; inputs of like ranges would save that."
        )


def _in_words(quality: Quality) -> str:
    worst = _worst(quality.outputs)
    words = (
        f"the output's signal-to-noise is {worst.snr_db:.1f} dB ({worst.median_snr_db:.1f} on the "
        f"median example, {worst.bad_snr_db:.1f} on a bad one)"
    )
    if worst.agreement is None:
        return words
    return f"{words} and {worst.agreement:.1%} of decisions agree with float"


def warn_of_shortfall(report: dict[str, Any], quality: Quality) -> None:
    worst, pooled = _worst(quality.outputs), _worst(quality.pooled)
    faults = _faults_in_decisions(report, worst, pooled) + _faults_in_signal(worst)
    if faults:
        log.warning(
            f"THE QUANTISED MODEL IS INACCURATE: {'; '.join(faults)}. Its worst layer is "
            f"'{report['worst']}'. {_remedy(report)}."
        )
    elif worst.agreement is not None and worst.agreement < TARGET_AGREEMENT:
        log.warning(
            f"{worst.agreement:.1%} of the decisions on {report['held_out']} held-out examples "
            f"agree with float, short of {TARGET_AGREEMENT:.0%}. That is one example, and with "
            f"the others {pooled.agreement:.1%} agree; calibrate on more, to be sure."
        )
    elif worst.snr_db < TARGET_DB:
        log.warning(
            "The loudest calibration examples are clipped, which brings the output's "
            f"signal-to-noise from {worst.usual_snr_db:.1f} dB down to {worst.snr_db:.1f} dB. "
            "If they are artefacts, leave them out; if they matter, scale each window."
        )


def _faults_in_decisions(report: dict[str, Any], held: Figures, pooled: Figures) -> list[str]:
    """A few held-out examples can all agree by luck, or hold one close call by chance."""
    if held.agreement is None or pooled.agreement is None:
        return []
    is_one = (1 - held.agreement) * report["held_out"] < 1.01
    share = min(held.agreement, pooled.agreement)
    if (pooled.agreement if is_one else share) >= TARGET_AGREEMENT:
        return []
    rules = {row["agreement"]: row["decision"] for row in report["outputs"]}
    return [
        f"only {share:.1%} of its decisions ({rules[held.agreement]}) agree with float, short "
        f"of {TARGET_AGREEMENT:.0%}"
    ]


def _faults_in_signal(worst: Figures) -> list[str]:
    figures = (
        (max(worst.snr_db, worst.usual_snr_db), TARGET_DB, "overall"),
        (worst.median_snr_db, TARGET_DB, "on the median example"),
        (worst.bad_snr_db, TARGET_BAD_DB, f"on example {worst.bad_example}"),
    )
    short = [
        f"{figure:.1f} dB {where} (short of {target:.0f})"
        for figure, target, where in figures
        if figure < target
    ]
    return [f"its signal-to-noise is {', '.join(short)}"] if short else []


def _remedy(report: dict[str, Any]) -> str:
    if report["output_snr_db"] <= -MOST_DB:
        return "The float output is the same for every example: check the model and the data"
    if report["activations"] == "int8":
        return "Use --activations auto"
    return "Scale the inputs to like ranges, and calibrate on data like that of training"
