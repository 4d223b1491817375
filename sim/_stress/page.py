"""Writes stress.html, with a plot for each disturbance, and stress.json."""

import base64
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from implantc.core._face import atomic_folder
from implantc.sim._replay.report.page import page_templates
from implantc.sim._stress import verdicts

FOLDER_KIND = "stress report"
_INK, _BAD, _WASH = "#27486b", "#b02a37", "#fbeef0"
# The key, the title and the least height of each lane of a plot.
_EVENT_LANES = (
    ("found", "events found", 1),
    ("false_alarms", "false alarms", 2),
    ("mean_duration_error_s", "duration error (s)", 10),
)
_WINDOW_LANES = (
    ("changed_window_share", "results changed", 1),
    ("lost_window_share", "windows lost", 1),
)


def write_page(folder: Path, result: dict[str, Any]) -> None:
    clean, *rows = result["results"]
    groups = {
        name: [row for row in rows if row["disturbance"] == name] for name in result["breaks_at"]
    }
    lanes = _EVENT_LANES if result["labels"] else _WINDOW_LANES
    environment = page_templates(Path(__file__).parent / "templates")
    page = environment.get_template("stress.html.jinja").render(
        result,
        clean=clean,
        groups=groups,
        plots={name: _plot([clean, *group], lanes) for name, group in groups.items()},
        rules=verdicts,
    )
    with atomic_folder(folder, FOLDER_KIND) as draft:
        (draft / "stress.html").write_text(page, encoding="utf-8", errors="replace")
        (draft / "stress.json").write_text(json.dumps(result, indent=2, allow_nan=False) + "\n")


def _plot(rows: Sequence[dict[str, Any]], lanes: Sequence[tuple[str, str, int]]) -> str:
    """A PNG in base 64. Levels at which the detector is broken are shaded."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    figure = Figure(figsize=(3.4, 0.95 * len(lanes) + 0.4), dpi=150)
    figure.subplots_adjust(left=0.14, right=0.97, top=0.92, bottom=0.15, hspace=0.55)
    places = range(len(rows))
    for axes, (key, title, least) in zip(
        figure.subplots(len(lanes), sharex=True), lanes, strict=True
    ):
        values = [float("nan") if row[key] is None else row[key] for row in rows]
        top = max(least, *(row[key] or 0 for row in rows), rows[0]["labelled"] * (key == "found"))
        for place in places:
            if rows[place]["broken"]:
                axes.axvspan(place - 0.5, place + 0.5, color=_WASH, linewidth=0)
        axes.plot(places, values, "o-", color=_BAD if key == "false_alarms" else _INK, markersize=3)
        axes.set(xlim=(-0.3, len(rows) - 0.5), ylim=(-0.1 * top, 1.12 * top))
        axes.set_title(title, fontsize=8, loc="left", pad=2)
        axes.tick_params(labelsize=7, length=2)
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=not key.endswith("share")))
        if key.endswith("share"):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.spines[["top", "right"]].set_visible(False)
    axes.set_xticks(places, ["none", *(f"{row['level']:g}" for row in rows[1:])])
    axes.set_xlabel(rows[-1]["unit"], fontsize=8, labelpad=2)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", metadata={"Software": None})
    return base64.b64encode(picture.getvalue()).decode()
