"""Decides whether a detector's network reuses its work on the last window, and says why not."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from implantc.export._bundle.bundle import Options, ReuseReport
from implantc.export._bundle.window_overlap import Slide, sleep_of, slide_of
from implantc.export._codegen import NetworkCode, write_network, write_reusing_network
from implantc.export._compiled import Compiled
from implantc.export._graph import Graph
from implantc.export._passes.reuse import Motion, Schedule, plan_reuse
from implantc.pipeline._face import BoundStage, Detector, Feed, Reuse, spec

_MOST_SHARE = 0.8  # of the network's cycles that may be left, if the RAM and flash are to pay


@dataclass(frozen=True)
class Written:
    code: NetworkCode
    reuse: Mapping[str, Reuse] | None = None  # by stage
    report: ReuseReport | None = None  # where there are windows that overlap


@dataclass(frozen=True)
class _Choice:
    reuse: Mapping[str, Reuse]
    schedule: Schedule
    runs: int
    share: float  # of the network's cycles that are left, over all windows


def write_network_for(compiled: Compiled, graph: Graph, options: Options) -> Written:
    """The C of `graph`, which is the network of `compiled` as its file has it."""
    detector = compiled.detector() if compiled.pipeline else None
    if detector is None or detector.hop_samples >= detector.window_samples:
        return Written(write_network(graph, optimize=options.optimize))
    choice = _choose(detector, graph, options)
    if isinstance(choice, str):
        code = write_network(graph, optimize=options.optimize)
        return Written(code, report=ReuseReport(applied=False, reason=choice))
    code, kept_bytes = write_reusing_network(graph, choice.schedule)
    report = ReuseReport(
        applied=True,
        reason=next(iter(choice.schedule.stops), ""),
        kept_bytes=kept_bytes * choice.runs,
        estimated_share=round(choice.share, 3),
    )
    return Written(code, choice.reuse, report)


def _choose(detector: Detector, graph: Graph, options: Options) -> _Choice | str:
    """The best way to reuse, or the reason why there is none."""
    if not options.reuse:
        return "it is turned off"
    if options.optimize != "speed":
        return f"it takes RAM and flash, which --optimize {options.optimize} spares"
    # A fractional hop is each of two whole ones in turn. The other starts afresh.
    hops = sorted({math.floor(detector.hop_samples), math.ceil(detector.hop_samples)})
    tries = [
        _try(detector, graph, stage, bound, hop)
        for stage, bound in zip(detector.pipeline.stage, detector.stages, strict=True)
        if isinstance(stage, spec.NetworkStage)
        for hop in sorted(hops, key=lambda hop: abs(hop - detector.hop_samples))
        if hop < detector.window_samples
    ]
    choices = [each for each in tries if isinstance(each, _Choice)]
    if choices:
        return min(choices, key=lambda choice: choice.share)
    return next((each for each in tries if isinstance(each, str)), "no stage runs the network")


def _try(
    detector: Detector, graph: Graph, stage: spec.NetworkStage, bound: BoundStage, hop: int
) -> _Choice | str:
    if (sleep := sleep_of(detector, bound)) and not sleep.wake:
        return f"the network runs on only one window in {sleep.every}"
    assert detector.context.network is not None
    feeds = stage.feeds(detector.context.network, [detector.ports[name] for name in bound.inputs])
    fields = dict(zip(feeds, bound.inputs, strict=True))
    found = {place: slide_of(detector, bound, field, hop) for place, field in fields.items()}
    slides = {place: slide for place, slide in found.items() if isinstance(slide, Slide)}
    if not slides:
        return str(next(iter(found.values())))
    motions = {place: _motion(slide, feeds[place]) for place, slide in slides.items()}
    schedule = plan_reuse(graph, motions)
    often = 1 - float(abs(hop - detector.hop_samples))
    share = often * schedule.share + (1 - often)
    if share > _MOST_SHARE or not any(work.recalled for work in schedule.work.values()):
        return _why_too_little(detector, schedule.stops)
    fed = {place: schedule.fed(place, motion) for place, motion in motions.items()}
    reuse = {name: Reuse(hop, each.shift) for each in slides.values() for name in each.scalings}
    reuse[bound.name] = Reuse(hop, fed=fed)
    return _Choice(reuse, schedule, next(iter(feeds.values())).runs, share)


def _motion(slide: Slide, feed: Feed) -> Motion:
    rows = 1 if feed.rows > 1 else math.prod(feed.shape) // slide.columns
    return Motion(rows, slide.columns, slide.shift)


def _why_too_little(detector: Detector, stops: Sequence[str]) -> str:
    reason = f"it would save under {1 - _MOST_SHARE:.0%} of the network's cycles"
    if detector.hop_samples.denominator > 1:
        reason += f" with a hop of {float(detector.hop_samples):g} samples"
    return f"{reason}; {stops[0]}" if stops else reason
