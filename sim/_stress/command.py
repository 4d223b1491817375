"""A whole stress test: its options, its doses and its result."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from implantc.core import InputError
from implantc.core._face import Settings, check_replaceable, validate
from implantc.export._face import Bundle
from implantc.pipeline._face import Detector
from implantc.recordings import ReadOptions, find_recordings
from implantc.recordings._face import DISTURBANCES, Disturbance, Dose, find_disturbances
from implantc.sim._replay.task import scored_labels
from implantc.sim._stress.page import FOLDER_KIND, write_page
from implantc.sim._stress.trials import Played, Variant, play_variants
from implantc.sim._stress.verdicts import measure, reasons_broken

_MOST_CLOCK_ERROR = 0.5


class _Numbers(Settings):
    levels: tuple[Annotated[float, Field(gt=0, le=1e6)], ...] | None = Field(min_length=1)
    max_seconds: float | None = Field(gt=0)
    jobs: int = Field(ge=1, le=1024)
    seed: int = Field(ge=0, lt=2**32)


def stress(
    bundle: str | os.PathLike[str],
    data: Sequence[Any],
    *,
    only: Sequence[str] | None = None,
    levels: Sequence[float] | None = None,
    seed: int = 0,
    jobs: int = 1,
    max_seconds: float | None = None,
    output: str | os.PathLike[str] | None = None,
    reading: ReadOptions | None = None,
    seizure_marks: bool = False,
) -> dict[str, Any]:
    """Replay recordings under rising disturbances, and return what `stress --json` prints.

    `only` names some of the disturbances, and `levels` replaces their own. `results` begins with
    the recordings as they are, under the name "none". A detector that breaks raises nothing.
    """
    numbers = {"levels": levels, "max_seconds": max_seconds, "jobs": jobs, "seed": seed}
    validate(_Numbers, numbers, "Stress")
    opened = Bundle.open(bundle)
    detector = opened.detector()
    chosen = find_disturbances([only] if isinstance(only, str) else only or list(DISTURBANCES))
    doses = _doses(chosen, levels)
    if output is not None:
        check_replaceable(Path(output), FOLDER_KIND)
    sources = find_recordings(data, reading or ReadOptions())
    played = play_variants(
        opened,
        sources,
        [Variant(), *map(Variant, doses)],
        jobs=jobs,
        max_seconds=max_seconds,
        seizure_marks=seizure_marks,
        seed=seed,
    )
    result = {"bundle": opened.name, "seed": seed, **_summarise(detector, played, chosen, doses)}
    if output is not None:
        write_page(Path(output), result)
    return result


def _doses(chosen: Sequence[Disturbance], levels: Sequence[float] | None) -> list[Dose]:
    if levels and len({item.unit for item in chosen}) > 1:
        raise InputError("--levels needs disturbances that share a unit; name them with --only.")
    doses = []
    for item in chosen:
        # A lower gain, or a nearer rail, is the worse one.
        falling = item.levels[0] > item.levels[-1]
        for level in sorted(set(levels or item.levels), reverse=falling):
            if abs(item.clock_error) * level > _MOST_CLOCK_ERROR:
                raise InputError(f"A clock can be off by at most {_MOST_CLOCK_ERROR:.0%}.")
            doses.append(Dose(item, level))
    return doses


def _summarise(
    detector: Detector,
    played: Sequence[Played],
    chosen: Sequence[Disturbance],
    doses: Sequence[Dose],
) -> dict[str, Any]:
    usable = [item for item in played if not item.error]
    if not usable:
        raise InputError(played[0].error)
    clean = measure(detector, usable, 0)
    results = [{"disturbance": "none", "level": 0, "unit": "", **clean, "broken": []}]
    for index, dose in enumerate(doses, 1):
        figures = measure(detector, usable, index)
        heading = {"disturbance": dose.disturbance.name, "level": dose.level}
        broken = reasons_broken(figures, clean)
        results.append({**heading, "unit": dose.disturbance.unit, **figures, "broken": broken})
    return {
        "labels": scored_labels(detector),
        "recordings": len(usable),
        "simulated_recordings": sum(item.simulated for item in usable),
        "unlabelled_recordings": sum(item.labels is None for item in usable),
        "seconds": sum(item.seconds for item in usable),
        "unreadable": [item.error for item in played if item.error],
        "results": results,
        "breaks_at": {
            item.name: next(
                (
                    row["level"]
                    for row in results
                    if row["disturbance"] == item.name and row["broken"]
                ),
                None,
            )
            for item in chosen
        },
    }
