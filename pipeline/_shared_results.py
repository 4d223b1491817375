"""Results that only pass from stage to stage on their way to the network, and so can share RAM."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from implantc.core._face import Settings
from implantc.pipeline._stage import Stage, Step

# These keep nothing in their results from one window to the next.
_FORGETFUL = ("features", "spectrogram", "zscore", "scale")
_FEWEST_VALUES = 64  # a smaller result is worth more in the report than its RAM is


class Passing(Settings):
    """The `[passing]` table, which `export --optimize memory` writes."""

    results: tuple[str, ...] = Field(min_length=1)


@dataclass(frozen=True)
class Link:
    """A stage that is bound, as far as this module needs it."""

    stage: Stage
    inputs: tuple[str, ...]
    output: str
    step: Step
    sleeps: bool


def passing_results(links: Sequence[Link]) -> list[str]:
    """Those that just one stage reads: the network, or a 'scale' stage whose own result passes."""
    networks = [link for link in links if link.stage.kind == "network" and not link.sleeps]
    takers, found = networks[:1], []
    for link in reversed(links):
        readers = [other for other in links for name in other.inputs if name == link.output]
        large = next(iter(link.step.outputs.values())).size >= _FEWEST_VALUES
        forgetful = link.stage.kind in _FORGETFUL and not link.sleeps
        if large and forgetful and len(readers) == 1 and any(readers[0] is t for t in takers):
            found.append(link.output)
            if link.stage.kind == "scale":
                takers.append(link)
    return found[::-1]
