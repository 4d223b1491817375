"""Renders report.html: one file, with no script and nothing from the network."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from implantc.core._face import counted
from implantc.pipeline._face import Detector
from implantc.sim._replay.report.figures import clock, draw
from implantc.sim._replay.task import Outcome, scored_labels
from implantc.sim._replay.traces import score_field
from implantc.sim._targets import CORE_NAMES

# The files beside the page hold the rest.
_MOST_DRAWN = 12
_MOST_EVENTS = 30


def page_templates(*folders: Path) -> jinja2.Environment:
    """The report's templates and filters, and another page's own templates from `folders`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([*folders, Path(__file__).parent / "templates"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        clock=clock, counted=counted, number=_number, length_of_time=_length_of_time, label=_label
    )
    return environment


def render_page(result: dict[str, Any], detector: Detector, outcomes: Sequence[Outcome]) -> str:
    baseline, *compared = result["parity"]
    labels = scored_labels(detector)
    threshold = score_field(detector)[1]
    drawable = [outcome for outcome in outcomes if outcome.traces]
    drawn = [
        (outcome, [draw(trace, outcome, labels, threshold) for trace in outcome.traces])
        for outcome in sorted(drawable, key=_interest, reverse=True)[:_MOST_DRAWN]
    ]
    environment = page_templates()
    return environment.get_template("report.html.jinja").render(
        result,
        baseline=baseline,
        compared={engine: result["parity"][engine] for engine in compared},
        replayed=[item for item in result["recordings"] if not item["error"]],
        cost_of_recordings=any(outcome.cost for outcome in outcomes),
        core_names=CORE_NAMES,
        drawn=drawn,
        undrawn=len(drawable) - len(drawn),
        days_shown=_days_shown(result["days"]),
        labels=labels,
        threshold=threshold,
        most_events=_MOST_EVENTS,
        stage_names=list(detector.ports),
    )


def _days_shown(days: Sequence[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """Each recording's days, with one row for a run of days that have no signal."""
    shown: dict[str, list[dict[str, Any]]] = {}
    for day in days:
        rows = shown.setdefault(day["recording"], [])
        if rows and not rows[-1]["signal_s"] and not day["signal_s"]:
            rows[-1]["last_day"] = day["day"]
        else:
            rows.append({**day, "last_day": day["day"]})
    return shown


def _length_of_time(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _interest(outcome: Outcome) -> tuple[bool, bool, bool]:
    """Mismatches come first, then errors of detection, then any labelled event."""
    tallies = outcome.tallies.values()
    return (
        outcome.mismatches > 0,
        any(tally.false_alarms or tally.found < tally.labelled for tally in tallies),
        any(tally.labelled for tally in tallies),
    )


def _label(label: str) -> str:
    return "PGES" if label == "pges" else label.replace("_", " ")


def _number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    return "–" if value is None else f"{value:,.{decimals}f}{unit}"
