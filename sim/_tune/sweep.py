"""A whole sweep: its values, their scores, and the one to suggest."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from implantc.core import InputError
from implantc.core._face import Settings, atomic_folder, check_replaceable, validate
from implantc.export._face import Bundle, describe, find_setting, settings_from, to_integer
from implantc.pipeline._face import PatientSettings, Setting
from implantc.recordings import ReadOptions, find_recordings
from implantc.sim._replay.event_scores import Tally
from implantc.sim._replay.task import scored_labels
from implantc.sim._stress.trials import Played, Variant, play_variants
from implantc.sim._stress.verdicts import tally_of
from implantc.sim._tune.plot import draw

_FOLDER_KIND = "tuning"
_STEPS = 11
# Durations count as equally good if they are within this of the best.
_NEARLY_AS_GOOD_S = 2.5


class _Numbers(Settings):
    max_false_alarms: float = Field(ge=0)
    max_seconds: float | None = Field(gt=0)
    jobs: int = Field(ge=1, le=1024)


def tune(
    bundle: str | os.PathLike[str],
    data: Sequence[Any],
    *,
    setting: str | None = None,
    values: Sequence[float] | None = None,
    max_false_alarms: float = 1,
    settings: str | os.PathLike[str] | None = None,
    seizure_marks: bool = False,
    max_seconds: float | None = None,
    jobs: int = 1,
    output: str | os.PathLike[str] | None = None,
    reading: ReadOptions | None = None,
) -> dict[str, Any]:
    """Replay labelled recordings at each value of a setting, and return what `tune --json` prints.

    `suggested` finds the most events within `max_false_alarms` a day. It is None if no value
    does, and `reason` says why. The other settings are those of the blob `settings`, if given.
    """
    numbers = {"max_false_alarms": max_false_alarms, "max_seconds": max_seconds, "jobs": jobs}
    validate(_Numbers, numbers, "Tuning")
    opened = Bundle.open(bundle)
    detector = opened.detector()
    chosen = settings_from(detector, settings)
    swept = find_setting(chosen, setting) if setting else _main_setting(chosen)
    if not (labels := scored_labels(detector)):
        raise InputError(f"{opened.path} gives no events to score; add an 'events' stage.")
    if output is not None:
        check_replaceable(Path(output), _FOLDER_KIND)
    present = describe(swept)
    blobs = {}
    for integer in _integers(swept, values):
        swept.knob.value = integer
        blobs[swept.physical(integer)] = chosen.save()

    sources = find_recordings(data, reading or ReadOptions())
    variants = [Variant(settings=blob) for blob in blobs.values()]
    played = play_variants(
        opened, sources, variants, jobs=jobs, max_seconds=max_seconds, seizure_marks=seizure_marks
    )
    usable = _with_labels(played)
    results = [
        {"value": value, **_figures(tally_of(labels, usable, index))}
        for index, value in enumerate(blobs)
    ]
    suggested, reason = _suggestion(results, present["value"], max_false_alarms)
    result = {
        "bundle": opened.name,
        "setting": present,
        "recordings": len(usable),
        "simulated_recordings": sum(item.simulated for item in usable),
        "unlabelled": [item.name for item in played if not item.error and item.labels is None],
        "unreadable": [item.error for item in played if item.error],
        "seconds": sum(item.seconds for item in usable),
        "max_false_alarms": max_false_alarms,
        "results": results,
        "suggested": suggested,
        "reason": reason,
    }
    if output is not None:
        with atomic_folder(Path(output), _FOLDER_KIND) as draft:
            draw(draft / "tune.png", result)
            if suggested is not None:
                (draft / "settings.bin").write_bytes(blobs[suggested])
    return result


def _main_setting(settings: PatientSettings) -> Setting:
    """The threshold of the decision, or else the first setting of the last stage that has any."""
    stages = [setting.stage for setting in settings.all]
    return settings.all[stages.index("decision" if "decision" in stages else stages[-1])]


def _integers(setting: Setting, values: Sequence[float] | None) -> list[int]:
    """The present value is always among them."""
    if values is None:
        evenly = np.linspace(setting.lowest, setting.highest, _STEPS)
        rounded = [float(f"{value:.3g}") for value in evenly]
        values = np.clip(rounded, setting.lowest, setting.highest).tolist()
    return sorted({setting.knob.value, *(to_integer(setting, value) for value in values)})


def _with_labels(played: Sequence[Played]) -> list[Played]:
    usable = [item for item in played if not item.error and item.labels is not None]
    if usable:
        return usable
    errors = [item.error for item in played if item.error]
    raise InputError(
        errors[0] if errors else "None of the recordings has labels; give some with --events."
    )


def _figures(tally: Tally) -> dict[str, Any]:
    keys = ("labelled", "found", "false_alarms", "false_alarms_per_day", "mean_duration_error_s")
    summary = tally.summary("")
    return {key: summary[key] for key in (*keys, "median_delay_s")}


def _suggestion(
    results: Sequence[dict[str, Any]], present: float, most_a_day: float
) -> tuple[float | None, str]:
    if not results[0]["labelled"]:
        return None, "No event is labelled, so these recordings can't show what a value would miss."
    within = [row for row in results if row["false_alarms_per_day"] <= most_a_day and row["found"]]
    if not within:
        return None, f"No value finds an event with at most {most_a_day:g} false alarms a day."
    best = max((row["found"], -row["false_alarms"]) for row in within)
    equals = [row for row in within if (row["found"], -row["false_alarms"]) == best]
    least_error = min(row["mean_duration_error_s"] for row in equals)
    good = [
        r["value"] for r in equals if r["mean_duration_error_s"] <= least_error + _NEARLY_AS_GOOD_S
    ]
    if present in good:
        return present, "No other value does clearly better than the present one."
    reason = f"It finds the most events with at most {most_a_day:g} false alarms a day"
    # The middle one is furthest from the values that do worse.
    middle = ", and is the middle of the values that do as well" if len(good) > 2 else ""
    return good[len(good) // 2], f"{reason}{middle}."
