"""Learns what a pipeline leaves open, stage by stage, from recordings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array
from implantc.pipeline._detector import Detector
from implantc.pipeline._pipeline import Pipeline
from implantc.pipeline._playback import Player
from implantc.pipeline._stage import SAMPLE_FIELDS, Network, Port, Stage
from implantc.pipeline._stages.network import NetworkStage
from implantc.pipeline._table import join_within

_MOST_BYTES = 2**28


@dataclass(frozen=True)
class Compiler:
    """A network that is still to be quantised."""

    edges: Network  # only the names and shapes of its inputs and outputs are read
    # Takes examples of each input that isn't state. For a network with state, also its
    # `NetworkStage.feedback`, and whether each example starts afresh or follows the one before.
    compile: Callable[[Sequence[Array], Mapping[int, int], Array], Network]


def fit_pipeline(
    pipeline: Pipeline, player: Player, compiler: Compiler | None = None, *, source: str
) -> Detector:
    """Play the recordings once, through the stages before the first that is open.

    Each later stage is then fitted to what those before it give, and run on that in turn.
    """
    pipeline = pipeline.model_copy(update={"passing": None})  # export decides that anew
    stages = list(pipeline.stage)
    ready = next((i for i, stage in enumerate(stages) if _is_open(stage)), len(stages))
    later = stages[ready:]
    wanted = {name for stage in later for name in stage.wiring("")}
    raw = "raw" in wanted
    detector = Detector(pipeline.with_stages(*stages[:ready]), source=source, raw=raw)
    if not later:
        return detector
    # The first stage of all reads the window without naming it.
    keep_window = not ready or not wanted.isdisjoint(SAMPLE_FIELDS)
    table = join_within(player(detector, keep_window), _MOST_BYTES)
    if not len(table):
        raise InputError(
            f"The calibration recordings hold no whole window of {pipeline.window.seconds:g} s; "
            "give longer ones."
        )

    network = None
    for stage in later:
        names = detector.inputs_of(stage)
        ports = [detector.ports[name] for name in names]
        with detector.blaming(stage):
            if stage.needs_fitting:
                stage = stage.fitted(ports, [table.real(detector, name) for name in names])
            if isinstance(stage, NetworkStage) and network is None and compiler is not None:
                values = [table.real(detector, name) for name in names]
                network = _compile(compiler, stage, ports, values, table.timing["restarted"] != 0)
        grown = pipeline.with_stages(*detector.pipeline.stage, stage)
        detector = Detector(grown, network, source=source, raw=raw)
        if any(_is_open(other) for other in stages[len(grown.stage) :]):
            table = table.extended(detector)
    return detector


def _compile(
    compiler: Compiler,
    stage: NetworkStage,
    ports: Sequence[Port],
    values: Sequence[Array],
    restarted: Array,
) -> Network:
    feeds, feedback = stage.feeds(compiler.edges, ports).values(), stage.feedback(compiler.edges)
    sample = [feed.arrange(each) for feed, each in zip(feeds, values, strict=True)]
    runs = len(sample[0]) // len(restarted)
    if feedback:
        # Each channel has its own state, so its windows must follow one another.
        order = np.arange(len(sample[0])).reshape(-1, runs).T.ravel()
        sample = [array[order] for array in sample]
    return compiler.compile(sample, feedback, np.tile(restarted, runs))


def _is_open(stage: Stage) -> bool:
    return stage.needs_fitting or isinstance(stage, NetworkStage)
